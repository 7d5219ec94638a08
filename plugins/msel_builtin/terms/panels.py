"""The plot's panels: a curve with its band and partial residuals, and an interaction."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.terms.variables import Levels, Term, Variable, bases_of, label, product

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, GREY = "#1f5fa8", "#777777"
MAX_POINTS, MAX_TICKS, MAX_NAME = 1500, 12, 28
Z_95 = 1.96


@dataclass(frozen=True, eq=False)
class Panel:
    """One term's effect on the first response, from the posterior of its coefficients."""

    term: Term
    mean: Array
    covariance: Array

    def __call__(self, axes: "Axes", selection: msel.Selection) -> None:
        several = selection.problem.responses.shape[1] > 1
        title = _short(label(self.term), 2 * MAX_NAME) + ", first response" * several
        axes.set_title(title, parse_math=False)
        x = self.term[0]
        axes.set_xlabel(_short(x.name), parse_math=False)
        axes.set_ylabel("effect")
        if len(self.term) == 1:
            self._draw_one(axes, selection)
        elif x.kind == "number" and not _is_continuous(self.term[1]):
            self._draw_lines(axes, selection)
        else:
            self._draw_surface(axes, selection)
        if x.kind != "number":
            _name_levels(axes.xaxis, x, selection)

    def _functions(self, *values: Array) -> Array:
        return product([basis(x) for basis, x in zip(bases_of(self.term), values, strict=True)])

    def _on_grid(self, x: Array, z: Array) -> Array:
        """The interaction at every z (rows) and x (columns)."""
        effect: Array = self._functions(np.tile(x, len(z)), z.repeat(len(x))) @ self.mean
        return effect.reshape(len(z), len(x))

    def _draw_one(self, axes: "Axes", selection: msel.Selection) -> None:
        x, base = self.term[0], selection.problem.base
        grid, rows = _grid(x), _sample(len(x.values))
        slope = 0.0
        if x.block in base.kept:  # then the curve's line was fitted apart from it
            slope = np.ravel(selection.coef[base.block_columns([x.block])])[0]
        functions, centre = self._functions(grid), np.nanmean(x.values)
        effect = functions @ self.mean + slope * (grid - centre)
        band = Z_95 * np.sqrt(((functions @ self.covariance) * functions).sum(axis=1).clip(0))
        at = x.values[rows]
        partial = self._functions(at) @ self.mean + slope * (at - centre)
        partial += selection.residuals.reshape(len(x.values), -1)[rows, 0]
        if x.kind == "number":
            axes.fill_between(grid, effect - band, effect + band, color=BLUE, alpha=0.3, lw=0)
            axes.plot(grid, effect, color=BLUE)
        else:
            at = np.searchsorted(grid, at)
            partial[at == len(grid)] = np.nan
            axes.errorbar(np.arange(len(grid)), effect, band, fmt="o", ms=4, color=BLUE)
        axes.scatter(at, partial, s=6, color=GREY, alpha=0.4, lw=0, zorder=0)
        axes.set_ylabel("effect, 95% band, partial residuals")

    def _draw_lines(self, axes: "Axes", selection: msel.Selection) -> None:
        x, z = self.term
        grid, levels = _grid(x), np.unique(z.values[np.isfinite(z.values)])
        lines = []
        for level, effect in zip(levels, self._on_grid(grid, levels), strict=True):
            own = x.values[(z.values == level) & np.isfinite(x.values)]
            seen = (grid >= own.min(initial=np.inf)) & (grid <= own.max(initial=-np.inf))
            lines += axes.plot(grid[seen], effect[seen])
        if len(levels) <= MAX_TICKS:
            names = _names(z, levels, selection)
            legend = axes.legend(lines, names, title=_short(z.name), fontsize=8, frameon=False)
            for text in (*legend.get_texts(), legend.get_title()):
                text.set_parse_math(False)

    def _draw_surface(self, axes: "Axes", selection: msel.Selection) -> None:
        """The colours span what the term does in the data's rows, and not in empty corners."""
        x, z = self.term
        rows, effect = _sample(len(x.values)), self._on_grid(_grid(x), _grid(z))
        size = abs(self._functions(x.values[rows], z.values[rows]) @ self.mean).max()
        places = (_grid(v) if v.kind == "number" else np.arange(len(_grid(v))) for v in self.term)
        mesh = axes.pcolormesh(
            *places, effect, cmap="RdBu_r", vmin=-size, vmax=size, rasterized=True
        )
        axes.figure.colorbar(mesh, ax=axes, label="effect")
        axes.set_ylabel(_short(z.name), parse_math=False)
        if z.kind == "number":
            axes.scatter(x.values[rows], z.values[rows], s=3, color="black", alpha=0.3, lw=0)
        else:
            _name_levels(axes.yaxis, z, selection)


def _is_continuous(variable: Variable) -> bool:
    values = variable.values
    return variable.kind == "number" and len(np.unique(values[np.isfinite(values)])) > 5


def _grid(variable: Variable) -> Array:
    if isinstance(variable.basis, Levels):
        return variable.basis.codes
    x = variable.values[np.isfinite(variable.values)]
    return np.union1d(np.linspace(x.min(), x.max(), 80), np.quantile(x, np.linspace(0, 1, 40)))


def _sample(rows: int) -> Array:
    return np.linspace(0, rows - 1, min(rows, MAX_POINTS)).astype(int)


def _names(variable: Variable, codes: Array, selection: msel.Selection) -> list[str]:
    levels = selection.problem.base.inputs[variable.name].levels
    return [_short(levels[int(code)]) if levels else f"{code:.10g}" for code in codes]


def _name_levels(axis: Any, variable: Variable, selection: msel.Selection) -> None:
    codes = _grid(variable)
    at = np.arange(0, len(codes), -(-len(codes) // MAX_TICKS))
    turn = {"rotation": 45, "ha": "right"} if axis.axis_name == "x" else {}
    axis.set_ticks(at, _names(variable, codes[at], selection), parse_math=False, **turn)


def _short(name: str, most: int = MAX_NAME) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= most else name[: most - 1] + "…"
