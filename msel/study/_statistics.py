"""Means, intervals and paired tests over trials."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, stdtr, stdtrit

Z = 1.959963984540054  # the normal quantile of a 95 % interval
Values = NDArray[np.float64]  # (trials, 2): each trial's part and whole; a plain value's whole is 1


def wilson(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95 % interval for a proportion."""
    centre = successes + Z**2 / 2
    half = Z * math.sqrt(successes * (trials - successes) / trials + Z**2 / 4)
    low, high = (centre - half) / (trials + Z**2), (centre + half) / (trials + Z**2)
    return (low if successes else 0.0), (high if successes < trials else 1.0)


def paired(wins: int, losses: int, trials: int) -> dict[str, Any]:
    """A difference of two shares over the same trials, of which ``wins + losses`` disagree.

    The 95 % interval is Agresti and Min's (Wald's, with ½ added to each of the four cells), and
    the p-value that of McNemar's exact test.
    """
    total = trials + 2
    centre = (wins - losses) / total
    half = Z * math.sqrt(wins + losses + 1 - (wins - losses) ** 2 / total) / total
    return {
        "trials": trials,
        "wins": wins,
        "losses": losses,
        "difference": (wins - losses) / trials,
        "difference_low": max(-1.0, centre - half),
        "difference_high": min(1.0, centre + half),
        "p_value": min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5))),
    }


def average(values: Values, share: bool, limits: Any) -> tuple[float | None, ...]:
    """The mean, its standard error, and the ends of its 95 % interval; None where there is none."""
    mean, influence = _ratio(values)
    if mean is None:
        return None, None, None, None
    error = _standard_error(influence)
    if share:
        return mean, error, *wilson(round(mean * len(values)), len(values))
    if error is None:
        return mean, None, None, None
    low, high = _student(mean, error, len(values))
    least, most = limits or (-math.inf, math.inf)
    return mean, error, min(max(low, least), mean), max(min(high, most), mean)


def difference(ours: Values, theirs: Values, share: bool) -> tuple[float | None, ...]:
    """On the same trials: the difference, the ends of its 95 % interval, and a p-value."""
    if share and len(ours):
        a, b = ours[:, 0], theirs[:, 0]
        return tuple(paired(int((a > b).sum()), int((a < b).sum()), len(a)).values())[3:]
    (first, one), (second, other) = _ratio(ours), _ratio(theirs)
    if first is None or second is None or not math.isfinite(gap := first - second):
        return None, None, None, None
    if (error := _standard_error(one - other)) is None:
        return gap, None, None, None
    p_value = 2 * float(stdtr(len(ours) - 1, -abs(gap) / error)) if error else float(gap == 0)
    return gap, *_student(gap, error, len(ours)), p_value


def _ratio(values: Values) -> tuple[float | None, NDArray[np.float64]]:
    """Σ part / Σ whole, and each trial's influence on it (the delta method)."""
    with np.errstate(all="ignore"):
        part, whole = values.sum(axis=0)
        if not whole or np.isnan(mean := part / whole):
            return None, values[:, 0]
        return float(mean), (values[:, 0] - mean * values[:, 1]) * len(values) / whole


def _standard_error(influence: NDArray[np.float64]) -> float | None:
    if (n := len(influence)) < 2:
        return None
    with np.errstate(all="ignore"):
        error = math.sqrt(influence @ influence / (n * (n - 1)))
    return error if math.isfinite(error) else None


def _student(centre: float, error: float, n: int) -> tuple[float, float]:
    half = float(stdtrit(n - 1, 0.975)) * error
    return centre - half, centre + half
