"""Rows that are a time series."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

import msel
from msel_builtin._arrays import Array, squares
from msel_builtin._fields import ALL, check
from msel_builtin.noise._fit import MIN_ROWS, NoiseFit, data_rows, has_atoms, report, report_alone
from msel_builtin.noise._search import ALWAYS, Stepwise, absorbed_signal, starts
from msel_builtin.noise._statistics import autocorrelations

MIN_INNOVATION = 1e-9  # its share of the variance; below this the filter loses its digits
# A trend and one resonance. A higher order imitates the cycles that a dictionary was asked to find.
MAX_ORDER_BESIDE_ATOMS = 3
UNIT_ROOT = 0.95  # a rule of thumb: the sum of the coefficients that counts as a unit root


@dataclass(frozen=True)
class Ar:
    """Autoregressive noise: the rows are equally spaced times, and may wander like a random walk.

    wₜ = φ₁ wₜ₋₁ + … + φ_q wₜ₋q + eₜ, with the same φ for all responses. Burg's method fits φ, BIC
    chooses q, and the whitening is that of the exact stationary likelihood. A row that is left out
    is a missing time step.
    """

    name = "ar"
    invariances = ALL - {"row-order", "complex-embedding", "response-rotation"}
    joins_auto = True
    covers = ("dependent-rows",)
    stage = 30
    order: int | None = field(default=None, metadata={"help": "q; by default BIC chooses it."})
    max_order: int = field(default=26, metadata={"help": "The largest q that BIC may choose."})

    def __post_init__(self) -> None:
        check(self.order is None or self.order >= 0, "order must be 0 or more")
        check(self.max_order >= 1, "max_order must be 1 or more")

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        if self.order and 2 * self.order >= len(residuals.values):
            raise msel.NotApplicable(
                f"{len(residuals.values)} rows are too few for order {self.order}; lower it."
            )
        search = Stepwise({self.name: self._estimate}, ALWAYS if self.order else 0.0)
        fit = search.search(firsts := starts(problem, residuals))
        noise = replace(report(fit), warnings=absorbed_signal(fit, firsts))
        nothing = "The noise of a row does not depend on the rows before it."
        return report_alone(self, noise, nothing, order=0, coefficients=[])

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        if fit.residuals.rows is None:
            return None
        if fit.residuals.is_sorted:
            raise msel.NotApplicable("the rows are sorted by the response, and so not by time.")
        if has_atoms(fit.problem):
            return replace(self, max_order=MAX_ORDER_BESIDE_ATOMS)._estimate(fit)
        return self._estimate(fit)

    def _estimate(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        times = data_rows(fit.residuals)
        Z, at = fit.sphering(fit.before(self.stage).apply(fit.values)), times[fit.kept]
        most = min(self.max_order, len(Z) // MIN_ROWS) if self.order is None else self.order
        series, seen = np.zeros((at[-1] - at[0] + 1, Z.shape[1]), Z.dtype), at - at[0]
        # Weighted residuals need not have mean zero, and a mean would pass for a unit root.
        series[seen] = Z - Z.mean(axis=0)
        each = math.log(len(Z) * fit.freedom) * (2 if Z.dtype.kind == "c" else 1)
        if not most or not (self.order or _worth_fitting(series, most, fit.freedom, each)):
            return None
        present = np.zeros(len(series), bool)
        present[seen] = True
        reflections, counts = _burg(series, present, most)
        gains = np.cumsum(-fit.freedom * counts * np.log1p(-squares(reflections)) - each)
        if not len(gains):
            return None
        q = len(gains) if self.order else int(gains.argmax()) + 1
        phi, lags = _levinson(reflections[:q])
        finding = f"The rows are a series: each row's noise depends on the {q} before it"
        if q == 1:
            finding = finding.replace("the 1", "the one") + f" (correlation {phi[0]:.2f})"
        wanders = bool(phi.sum().real >= UNIT_ROOT)
        return msel.NoiseComponent(
            stage=self.stage,
            gain=gains[q - 1],
            penalty=q * each,
            parameters={"order": q, "coefficients": phi.tolist(), "unit_root": wanders},
            finding=finding + (", and wanders like a random walk." if wanders else "."),
            mixing=partial(_filter, phi, lags, times),
        )


def _worth_fitting(series: Array, most: int, freedom: float, each: float) -> bool:
    """Whether the autocorrelations up to some lag pay half of their penalty."""
    gains = freedom * len(series) * autocorrelations(series, most) ** 2
    return bool(np.cumsum(gains - each / 2).max() > 0)


def _burg(series: Array, present: Array, most: int) -> tuple[Array, Array]:
    """Reflection coefficients from the unbroken stretches, and the rows behind each."""
    ahead, behind, whole, left = series, series, present, 1.0
    unbroken, reflections, counts = present.all(), [], []
    for _ in range(most):
        ahead, behind, whole = ahead[1:], behind[:-1], whole[1:] & whole[:-1]
        if not unbroken:
            ahead, behind = ahead * whole[:, None], behind * whole[:, None]
        total, count = (np.vdot(ahead, ahead) + np.vdot(behind, behind)).real, whole.sum()
        if count < min(MIN_ROWS, len(series) // 2) or not total > 0:
            break
        k = 2 * np.vdot(behind, ahead) / total
        reach = math.sqrt(max(1 - MIN_INNOVATION / left, 0))
        k *= min(1, reach / max(abs(k), 1e-300))
        ahead, behind = ahead - k * behind, behind - k.conjugate() * ahead
        left *= 1 - abs(k) ** 2
        reflections.append(k)
        counts.append(count)
    return np.array(reflections), np.array(counts)


def _levinson(reflections: Array) -> tuple[Array, Array]:
    """φ, and the autocovariances at lags 0 … q for innovations of variance 1."""
    phi, lags, left = reflections[:0], [1.0], 1.0
    for k in reflections:
        lags.append(k * left + phi @ np.array(lags[:0:-1]))
        phi, left = np.append(phi - k * phi[::-1].conj(), k), left * (1 - abs(k) ** 2)
    return phi, np.array(lags) / left


def _filter(
    phi: Array, lags: Array, times: Array, _: msel.Whitening, rows: Array
) -> tuple[msel.Whitening, float]:
    """Each row less its prediction from the q rows before it, over the deviation of that error.

    This is exact if no time step is missing, and for q = 1. Otherwise older rows add a little.
    """
    from scipy.sparse import csr_array

    t, q = times[rows], len(phi)
    window = np.arange(len(t))[:, None] + np.arange(-q, 1)
    taps = np.tile(np.append(-phi[::-1], 1), (len(t), 1))
    odd = np.flatnonzero((window[:, 0] < 0) | (t - t[np.maximum(window[:, 0], 0)] > q))
    ages = np.where(window[odd] < 0, -1, t[odd, None] - t[np.maximum(window[odd], 0)])
    lags = np.append(lags, np.zeros(ages.max()))
    for lag in range(q + 1, ages.max() + 1):  # the Yule-Walker equations give the longer ones
        lags[lag] = lags[lag - q : lag] @ phi[::-1]
    for part in np.array_split(np.arange(len(odd)), 1 + len(odd) * q * q // 500_000):
        age = ages[part]
        apart, real = age[:, None, :] - age[:, :, None], age >= 0
        C = lags[np.minimum(abs(apart), len(lags) - 1)]
        C = np.where(real[:, None, :] & real[:, :, None], C, np.eye(q + 1))
        last = np.linalg.inv(np.where(apart < 0, C.conj(), C))[:, -1]
        taps[odd[part]] = last / np.sqrt(abs(last[:, -1:]))
    inside = window >= 0
    starts = np.append(0, inside.sum(axis=1).cumsum())
    W = csr_array((taps[inside], window[inside], starts), shape=(len(t), len(t)))
    return msel.MatrixMap(W), float(np.log(abs(taps[:, -1])).sum())
