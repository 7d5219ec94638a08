"""Heteroscedastic noise: rows, and responses, that differ in precision."""

import math
from dataclasses import dataclass, replace

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._invariances import ALL
from msel_builtin.noise._fit import NoiseFit, data_rows
from msel_builtin.noise._report import report, with_scales
from msel_builtin.noise._statistics import median, overdispersion, squares
from msel_builtin.noise._stepwise import Stepwise, starts
from msel_builtin.noise._variance import Covariate, best_covariate

MAX_COVARIATES = 6  # a cap on effort
CLIP = 12.0  # the most that one row counts for in the fit of the variances: 3.5 deviations
MIN_FREEDOM = 2.5  # numbers in a row, below which it cannot show a variance of its own
WIDEST = 30.0  # ln of the most that a variance may differ from the typical one


@dataclass(frozen=True)
class Spread:
    """Heteroscedastic noise: each row, and each response, is weighted by a fitted precision.

    The logarithm of a row's variance is linear in a few covariates, which BIC chooses: the size
    of the row of A, the fitted value, a block of A, the row's number, and steps along the rows.
    With three responses or more, each row may also have a level of its own.
    """

    name = "spread"
    invariances = ALL - {"row-order", "complex-embedding", "response-rotation"}
    joins_auto = True
    covers = ("unequal-noise",)

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        data_rows(residuals)
        fit = Stepwise({self.name: self.propose}).search(starts(problem, residuals))
        noise = with_scales(report(fit), fit)
        if not noise.findings:
            noise = replace(
                noise, parameters={"sources": []}, findings=["The noise has one variance."]
            )
        return replace(noise, name=self.name, covers=self.covers)

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        freedom, energies = fit.freedom, fit.studentised / fit.weights
        used = fit.studentised > 0
        if fit.mixes:  # a row's error given its neighbours holds their noise too
            used = fit.kept
        if used.sum() < 10 or fit.residuals.rows is None:
            return None
        covariates, levels = _variances(fit, energies, used)
        names, penalty = [c.name for c in covariates], sum(c.penalty for c in covariates)
        if freedom >= MIN_FREEDOM and not fit.mixes:
            own, own_penalty = _own_levels(energies / np.exp(levels), used, freedom)
            if own is not None:
                names, penalty, levels = (
                    [*names, "the row itself"],
                    penalty + own_penalty,
                    levels + own,
                )
        if not names:
            return None
        levels = np.clip(levels - median(levels), -WIDEST, WIDEST)
        before, after = (
            math.log((energies[used] / np.exp(v[used])).mean()) + v[used].mean()
            for v in (np.zeros(fit.n), levels)
        )
        low, high = np.quantile(levels, [0.05, 0.95])
        ratio, names = math.exp((high - low) / 2), list(dict.fromkeys(names))
        return msel.NoiseComponent(
            stage=0,
            gain=freedom * used.sum() * (before - after) - penalty,
            penalty=penalty,
            parameters={"sources": names, "ratio": ratio},
            finding=f"The noise varies about {ratio:.2g}-fold from row to row, with "
            f"{' and '.join(names)}; noisier rows count less.",
            weights=np.exp(-levels),
        )


def _variances(fit: NoiseFit, energies: Array, used: Array) -> tuple[list[Covariate], Array]:
    """Covariates chosen one by one, and the logarithm of the variance that they give each row."""
    covariates, levels, F = list[Covariate](), np.zeros(fit.n), np.ones((fit.n, 1))
    while len(covariates) < MAX_COVARIATES:
        left = energies / np.exp(levels)
        # On this scale neither an outlier nor a residual near zero counts for much.
        target = np.log(left + median(left[used]) / 2 + 1e-300)
        if (best := best_covariate(fit, target, used, F)) is None:
            break
        covariates.append(best)
        F = np.hstack([F, best.features])
        levels = F @ _gamma_regression(F[used], energies[used])
        levels = np.clip(levels - median(levels), -WIDEST, WIDEST)
    return covariates, levels


def _gamma_regression(F: Array, energies: Array) -> Array:
    """θ such that the mean of ``energies`` is exp(F θ), by Fisher scoring from a fit of logs."""
    solve = np.linalg.pinv(F.T @ F, 1e-12, hermitian=True) @ F.T
    theta = solve @ np.log(energies + 1e-24 * energies.max())
    for _ in range(6):
        ratios = energies / np.exp(np.clip(F @ theta, -600, 600))
        level = np.minimum(ratios, CLIP * median(ratios) / 0.45).mean()
        step = solve @ (np.minimum(ratios / level, CLIP) - 1)
        theta += step / max(1, abs(F @ step).max() / 2)
        if squares(F @ step).mean() < 1e-3:
            break
    return np.asarray(theta)


def _own_levels(energies: Array, used: Array, freedom: float) -> tuple[Array | None, float]:
    """ln of each row's variance under the best inverse gamma prior, and its penalty, if it pays.

    The penalty is what makes the cost that of Student's t.
    """
    excess, error = overdispersion(energies[used], freedom)
    if excess < error:
        return None, 0.0
    from scipy.special import gammaln

    unit, half = median(energies[used]), freedom / 2
    e = energies[used] / unit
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
    own = np.log((rate[i, j] + half * energies / unit) / (shape[i, 0] + half))
    weighted = freedom * (len(e) * (math.log((e / np.exp(own[used])).mean()) + 1) + own[used].sum())
    return own, float(student - weighted)
