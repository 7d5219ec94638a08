"""Two panels of the plot: the data with the fit, and the components over the spectrum."""

from typing import TYPE_CHECKING

import numpy as np

from msel._atoms.family import Continuum, atom_at
from msel._base.text import plain
from msel._numerics.arrays import Array, energy
from msel._results.plot.page import BLUE, GREY, ORANGE, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from msel._results.selection import Selection

MAX_DRAWN = 1000  # rows; more would only fill the panel with ink
MAX_PARTS = 8  # components that are drawn one by one


def signal(name: str, axes: "Axes", result: "Selection") -> None:
    """The first response against the column ``name``, with the fit and, if few, its parts."""
    problem = result.problem
    given = problem.base.inputs[name]
    rows = np.argsort(given.values.real, kind="stable")[:MAX_DRAWN]
    x, y = given.values.real[rows], problem.responses[rows, 0]
    if given.kind == "date":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        x = (x * 86_400e3).astype("datetime64[ms]")
        axes.xaxis.set_major_locator(ticks := AutoDateLocator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    coef = np.reshape(result.coef, (problem.shape[1], -1))[:, 0]
    fitted = y - np.reshape(result.residuals, (problem.shape[0], -1))[rows, 0]
    axes.plot(x, y.real, ".", color=GREY, markersize=4, label="data")
    axes.plot(x, fitted.real, color=BLUE, linewidth=1.2, label="fit")
    parts = [b for b, c in zip(result.blocks, result.components, strict=True) if c.parameters]
    waves = problem.is_complex or any(problem.block_columns([b]).size > 1 for b in parts)
    for block in parts if 1 < len(parts) <= MAX_PARTS and not waves else ():
        columns = problem.block_columns([block])
        part = problem.user_columns(columns)[rows] @ coef[columns]
        label = "components" if block == parts[0] else None
        axes.plot(x, part, "--", color=ORANGE, linewidth=0.9, label=label)
    shown = ["real part"] * problem.is_complex + ["first response"] * (problem.Y.shape[1] > 1)
    shown += [f"first {MAX_DRAWN} rows"] * (problem.shape[0] > MAX_DRAWN)
    axes.set_title("Data and fit" + f" ({', '.join(shown)})" * bool(shown))
    axes.set_xlabel("x" if name == "0" else plain(name), parse_math=False)
    legend_below(axes, ncols=3)


def spectrum(axes: "Axes", result: "Selection", continuum: Continuum) -> None:
    """The share of the data's energy along each atom, and what each component holds of it."""
    problem, family, kind = continuum.problem, continuum.family, continuum.dictionary.name
    coef = np.reshape(result.coef, (result.problem.shape[1], -1))
    residual = problem.reduce(np.reshape(result.residuals, (problem.shape[0], -1)))
    line = continuum.lines[0].points  # the other parameters at their lowest: the sharpest atoms
    places, name = family.shown(line)[:, 0], next(iter(family.ranges))

    def decibels(values: Array | float) -> Array:
        return np.asarray(10 * np.log10(np.maximum(values / problem.null_rss, 1e-30)))

    for label, M, colour in (("data", problem.Y, GREY), ("residuals", residual, BLUE)):
        power = decibels(continuum.correlations(M)[: len(line)])
        axes.plot(places, power, color=colour, linewidth=0.9, label=label)
    floor, stems = float(np.median(power)) - 15, []
    for block, component in zip(result.blocks, result.components, strict=True):
        if component.kind == kind and list(component.parameters) == list(family.ranges):
            atom = atom_at(continuum.formula, component.state["point"])
            part = problem.reduce(atom @ coef[result.problem.block_columns([block])])
            stems.append((component.parameters[name], float(decibels(energy(part)))))
    if stems:
        at, heights = np.array(stems).T
        axes.vlines(at, floor, heights, color=ORANGE, linewidth=1)
        axes.plot(at, heights, "o", color=ORANGE, markersize=5, label="components")
    axes.set_title(f"Spectrum: {plain(kind)}", parse_math=False)
    axes.set_xlabel(plain(name), parse_math=False)
    axes.set(ylabel="share of the energy (dB)", ylim=(floor, None))
    legend_below(axes, ncols=3)
