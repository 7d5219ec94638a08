"""From an account to a `msel.Noise`: the responses' units, the intercept, and the words."""

from dataclasses import replace

import numpy as np

import msel
from msel_builtin.noise._account import Account, Array, squares
from msel_builtin.noise._explain import LEAST_SPARE

GAP = 2.0  # a residual this many times the next smaller is no part of a tail
FAR_APART = 3.0  # the ratio of two responses' noise from which each gets its own unit
SHOWN = 10  # rows that a sentence names


def report(account: Account) -> msel.Noise:
    """The account's noise, with an intercept that keeps predictions unbiased."""
    noise, offset = account.noise(), None
    if "background" in account.parts:
        # Related rows are often neighbours, so a series too may be what the columns predict.
        rest = account.amended("background", None).amended("ar", None)
        noise = replace(noise, without_background=report(rest))
    problem = account.problem
    if not problem.intercept or not account.parts or not account.freedom:
        return noise
    honest, ones = ~gross(account), problem.reduction.ones[:, 0]
    mean = ones[honest] @ account.values[honest] / squares(ones[honest]).sum()
    if _skewed(account, honest):
        offset = mean
        finding = "The noise is skewed, so the intercept allows for the tail that was set aside."
        noise = replace(noise, findings=[*noise.findings, finding])
    elif noise.parameters.get("unit_root"):  # which leaves the level to the first and last rows
        offset = mean
    return replace(noise, offset=offset)


def gross(account: Account) -> Array:
    """Which rows are set aside and lie beyond a gap, so that they are errors and not a tail."""
    if account.kept.all():
        return ~account.kept
    energies = account.sphering.energies(account.scaled)
    ordered = np.sort(np.append(energies[~account.kept], energies[account.kept].max()))
    gaps = np.flatnonzero(ordered[1:] > GAP**2 * ordered[:-1])
    return np.asarray(~account.kept & (energies > (ordered[gaps[0]] if len(gaps) else np.inf)))


def _skewed(account: Account, honest: Array) -> bool:
    """Whether the tail that was set aside lies to one side, or continues the skew of the rest."""
    tail, rest = account.scaled[honest & ~account.kept].real, account.scaled[account.kept].real
    rest = (rest - rest.mean(axis=0)) / (rest.std(axis=0) + 1e-300)
    lean = tail.sum(axis=0) / np.sqrt(squares(tail).sum(axis=0) + 1e-300)
    skew = (rest**3).mean(axis=0) * np.sqrt(len(rest) / 6)
    return bool(((abs(lean) > 2) | (skew * np.sign(lean) > 2)).any())


def with_scales(noise: msel.Noise, account: Account) -> msel.Noise:
    """``noise``, with a unit for each response if their noise levels lie far apart."""
    levels = account.sphering.deviations
    live = levels[levels > 0]
    if len(live) < 2 or account.spare < LEAST_SPARE:
        return noise
    # Among many responses of few rows, chance alone sets the extremes far apart.
    chance = np.exp(2 * np.sqrt(np.log(len(live)) / account.spare))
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


def rows_in_words(rows: list[int]) -> str:
    """Such as "Rows 3, 17 (counting from 0)"."""
    more = f" and {len(rows) - SHOWN} more" if len(rows) > SHOWN else ""
    listed = ", ".join(map(str, rows[:SHOWN])) + more
    return f"Row{'s' * (len(rows) > 1)} {listed} (counting from 0)"
