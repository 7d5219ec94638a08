"""Rows, and responses, that differ in precision."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

import msel
from msel_builtin._invariances import ALL
from msel_builtin.noise._account import Account, Array, Part, squares
from msel_builtin.noise._explain import Explainer
from msel_builtin.noise._report import report, with_scales
from msel_builtin.noise._sources import Source, best_source

MOST_SOURCES = 6
CLIP = 12.0  # the most that one row counts for in the fit of the variances: 3.5 deviations
LEAST_FREEDOM = 2.5  # numbers in a row, below which it cannot show a variance of its own
WIDEST = 30.0  # ln of the most that a variance may differ from the typical one


@dataclass(frozen=True)
class Spread:
    """Unequal noise: each row is weighted by a fitted precision, and each response by its own.

    The logarithm of a row's variance is linear in a few sources, which BIC chooses: the size of
    the row of A, the fitted value, a block of A, the row's number, and steps along the rows. With
    three responses or more, each row may also have a level of its own.
    """

    name = "spread"
    invariances = ALL - {"row-order", "complex-embedding", "response-rotation"}

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        account = Explainer({"spread": self.propose}).search(problem, residuals)
        noise = with_scales(report(account), account)
        if not noise.findings:
            noise = replace(noise, parameters={"sources": []}, findings=["The noise is even."])
        return replace(noise, name=self.name, covers=("unequal-noise",))

    def propose(self, account: Account) -> Part | None:
        account.positions  # noqa: B018 (it refuses rows that are not the user's)
        freedom, energies = account.freedom, account.surprise / account.weights
        used = account.surprise > 0
        if account.mixes:  # a row's error given its neighbours holds their noise too
            used = account.kept
        if used.sum() < 10:
            return None
        sources, levels = _variances(account, energies, used)
        names, price = [s.name for s in sources], sum(s.price for s in sources)
        if freedom >= LEAST_FREEDOM and not account.mixes:
            own, own_price = _own_levels(energies / np.exp(levels), used, freedom)
            if own is not None:
                names, price, levels = [*names, "the row itself"], price + own_price, levels + own
        if not names:
            return None
        levels = np.clip(levels - np.median(levels), -WIDEST, WIDEST)
        before, after = (
            math.log(_typical(energies[used] / np.exp(v[used]))) + v[used].mean()
            for v in (np.zeros(account.n), levels)
        )
        low, high = np.quantile(levels, [0.05, 0.95])
        ratio, names = math.exp((high - low) / 2), list(dict.fromkeys(names))
        return Part(
            gain=freedom * used.sum() * (before - after) - price,
            price=price,
            parameters={"sources": names, "ratio": ratio},
            finding=f"The noise varies about {ratio:.2g}-fold from row to row, with "
            f"{' and '.join(names)}; noisier rows count less.",
            weights=np.exp(-levels),
        )


def _typical(energies: Array) -> float:
    return float(energies.mean())


def _variances(account: Account, energies: Array, used: Array) -> tuple[list[Source], Array]:
    """Sources chosen one by one, and the logarithm of the variance that they give each row."""
    sources, levels = list[Source](), np.zeros(account.n)
    F = np.ones((account.n, 1))
    while len(sources) < MOST_SOURCES:
        left = energies / np.exp(levels)
        # On this scale neither an outlier nor a residual near zero counts for much.
        signal = np.log(left + np.median(left[used]) / 2 + 1e-300)
        if (source := best_source(account, signal, used, F)) is None:
            break
        sources.append(source)
        F = np.hstack([F, source.features])
        levels = F @ _gamma_regression(F[used], energies[used])
    return sources, levels


def _gamma_regression(F: Array, energies: Array) -> Array:
    """θ such that the mean of ``energies`` is exp(F θ), by Fisher scoring from a fit of logs."""
    solve = np.linalg.pinv(F.T @ F, 1e-12, hermitian=True) @ F.T
    theta = solve @ np.log(energies + 1e-24 * energies.max())
    for _ in range(6):
        ratios = energies / np.exp(np.clip(F @ theta, -600, 600))
        level = np.minimum(ratios, CLIP * np.median(ratios) / 0.45).mean()
        step = solve @ (np.minimum(ratios / level, CLIP) - 1)
        theta += step / max(1, abs(F @ step).max() / 2)
        if squares(F @ step).mean() < 1e-3:
            break
    return np.asarray(theta)


def _own_levels(energies: Array, used: Array, freedom: float) -> tuple[Array | None, float]:
    """ln of each row's variance under the best inverse gamma prior, and its price, if it pays.

    The price is what makes the cost that of Student's t.
    """
    e, half = energies[used] / np.median(energies[used]), freedom / 2
    white = freedom * len(e) * (math.log(e.mean()) + 1)
    shape = np.array([0.25, 0.5, 1, 2, 4, 8])[:, None]
    rate = shape * np.array([0.12, 0.35, 0.6, 1.0])
    sample = np.sort(e)[:: 1 + len(e) // 2000]
    spread = np.log(rate[:, :, None] + half * sample).mean(axis=2)
    each = (shape + half) * spread - shape * np.log(rate) + gammaln(shape) - gammaln(shape + half)
    i, j = np.unravel_index(each.argmin(), each.shape)
    student = 2 * len(e) * each[i, j] + 2 * math.log(len(e))
    if student >= white:
        return None, 0.0
    unit = np.median(energies[used])
    own = np.log((rate[i, j] + half * energies / unit) / (shape[i, 0] + half))
    weighted = freedom * (len(e) * (math.log((e / np.exp(own[used])).mean()) + 1) + own[used].sum())
    return own, float(student - weighted)
