"""From a fit to a `msel.Noise`: the responses' units, the intercept, and the words."""

from dataclasses import replace

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.noise._fit import MIN_SPARE, NoiseFit
from msel_builtin.noise._statistics import squares

JUMP = 2.0  # a residual this many times the next smaller one is no part of a tail
FAR_APART = 3.0  # the ratio of two responses' noise from which each gets its own unit
MAX_SHOWN = 10  # rows or blocks that a sentence names


def report(fit: NoiseFit) -> msel.Noise:
    """The fit's noise, with an intercept that keeps predictions unbiased."""
    components = fit.components.values()
    names = {"robust" if name == "jumps" else name for name in fit.components}
    noise = msel.Noise(
        fit.whitening if components else None,
        parameters={key: value for c in components for key, value in c.parameters.items()},
        findings=[c.finding for c in components if c.finding],
        name="+".join(sorted(names)) or "white",
        blocks=fit.residuals.blocks,
    )
    if "background" in names:
        # Related rows are often neighbours, so a series too may be what the columns predict.
        rest = fit.amended("background", None).amended("ar", None)
        noise = replace(noise, without_background=report(rest))
    if not fit.problem.intercept or not components or not fit.freedom:
        return noise
    genuine, ones = ~gross_errors(fit), fit.ones
    mean = ones[genuine] @ fit.values[genuine] / squares(ones[genuine]).sum()
    if _skewed(fit, genuine):
        finding = "The noise is skewed, so the intercept allows for the tail that was set aside."
        return replace(noise, findings=[*noise.findings, finding], offset=mean)
    # A unit root would leave the level to the first and last rows.
    return replace(noise, offset=mean) if noise.parameters.get("unit_root") else noise


def gross_errors(fit: NoiseFit) -> Array:
    """Which rows are set aside and lie well apart from the rest, so that they are no tail."""
    if fit.kept.all():
        return ~fit.kept
    energies = fit.sphering.energies(fit.scaled)
    ordered = np.sort(np.append(energies[~fit.kept], energies[fit.kept].max()))
    jumps = np.flatnonzero(ordered[1:] > JUMP**2 * ordered[:-1])
    return np.asarray(~fit.kept & (energies > (ordered[jumps[0]] if len(jumps) else np.inf)))


def _skewed(fit: NoiseFit, genuine: Array) -> bool:
    """Whether the tail that was set aside lies to one side, or continues the skew of the rest."""
    tail, rest = fit.scaled[genuine & ~fit.kept].real, fit.scaled[fit.kept].real
    rest = (rest - rest.mean(axis=0)) / (rest.std(axis=0) + 1e-300)
    lean = tail.sum(axis=0) / np.sqrt(squares(tail).sum(axis=0) + 1e-300)
    skew = (rest**3).mean(axis=0) * np.sqrt(len(rest) / 6)
    return bool(((abs(lean) > 2) | (skew * np.sign(lean) > 2)).any())


def with_scales(noise: msel.Noise, fit: NoiseFit) -> msel.Noise:
    """``noise``, with a unit for each response if their noise levels lie far apart."""
    levels = fit.sphering.deviations
    live = levels[levels > 0]
    if len(live) < 2 or fit.spare < MIN_SPARE:
        return noise
    # Among many responses of few rows, chance alone sets the extremes far apart.
    chance = np.exp(2 * np.sqrt(np.log(len(live)) / fit.spare))
    if live.max() < FAR_APART * chance * live.min():
        return noise
    scales = np.where(levels > 0, levels, live.max()) / np.exp(np.log(live).mean())
    finding = (
        f"The responses' noise levels differ {live.max() / live.min():.2g}-fold, so each is "
        "measured against its own."
    )
    return replace(
        noise,
        name="+".join(sorted({*noise.name.split("+"), "spread"} - {"white"})),
        scales=scales,
        without_background=(other := noise.without_background) and replace(other, scales=scales),
        parameters={**noise.parameters, "response_scales": scales},
        findings=[*noise.findings, finding],
    )


def listed(noun: str, items: list[int] | list[str]) -> str:
    """Such as "rows 3, 17" or "block 'age'"."""
    more = f" and {len(items) - MAX_SHOWN} more" if len(items) > MAX_SHOWN else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(repr, items[:MAX_SHOWN]))}{more}"
