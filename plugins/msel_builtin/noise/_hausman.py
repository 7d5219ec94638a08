"""Hausman's test: whether a noise model moves the fit further than its noise could.

If the linear model is right, weighting the rows changes only the precision of its fit. If it misses
a curve or a group's level, the residuals look heteroscedastic or serial, and weighting them fits
another line, which predicts worse. The null distribution comes from a wild bootstrap.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import gammaincc

from msel_builtin._arrays import Array
from msel_builtin.noise._fit import NoiseFit, has_atoms, report
from msel_builtin.noise._statistics import orthonormal, residual, squares
from msel_builtin.noise.ar import Ar
from msel_builtin.noise.clustered import find_grouping

DRAWS = 64  # enough for the mean and variance of the null distribution
# The test's level is 1/p_B, since false blocks grow with the blocks on offer.
MAX_LEVEL = 0.15
HARMLESS = 0.02  # a smaller share of the residuals' energy is not worth the precision
MAX_ROWS = 20_000  # that are read; with so many, a distortion that matters is plain
MAX_WORK = 1e10  # rows × columns², for the basis of all columns
MAX_RESPONSES = 3
ROOT_BIAS = 5.0  # over the rows: by about this, a fit understates the largest root of a series


def distorts(fit: NoiseFit, excluded: Collection[int]) -> bool:
    """Whether plain least squares could still explain more of the residuals than chance allows."""
    mixing = {name for name, component in fit.components.items() if component.mixing}
    if not fit.freedom or mixing - {"ar", "jumps", "clustered"}:
        return False  # the bootstrap can draw no other dependence between rows
    seen = fit.sphering(fit.values)[:, :MAX_RESPONSES]
    genuine = np.flatnonzero(~fit.gross)
    genuine = genuine[:: 1 + len(genuine) // MAX_ROWS]
    level = np.linalg.qr(fit.problem.fixed_basis[genuine, : int(report(fit).offset is not None)])[0]
    spans = [orthonormal(columns[genuine]) for columns in _column_sets(fit, excluded)]

    def shares(values: Array) -> Array:
        values = residual(values[genuine], level)
        total = squares(values).sum()
        return np.array([squares(Q.conj().T @ values).sum() / total for Q in spans])

    if not spans or (observed := shares(seen)).max() < HARMLESS:
        return False
    null = _odds(np.array([shares(draw) for draw in _draws(fit, seen)]))
    rate = null.mean(axis=0) / np.maximum(null.var(axis=0), 1e-300)  # of a gamma law
    chance = gammaincc(rate * null.mean(axis=0), rate * _odds(observed))
    beyond = chance < min(MAX_LEVEL, 1 / max(fit.problem.n_blocks, 1))
    return bool((beyond & (observed > HARMLESS)).any())


def _column_sets(fit: NoiseFit, excluded: Collection[int]) -> list[Array]:
    """The support's columns, and all columns if they are few: sets that the noise did not pick."""
    problem, basis = fit.problem, fit.residuals.basis
    # The first atoms were tuned under white noise, so any other moves their fit.
    untuned = has_atoms(problem) and problem.base.previous is None
    design, sets = problem.design(), [basis] if basis.shape[1] and not untuned else []
    p, unused = len(design.scale), len(fit.residuals.blocks) < problem.n_blocks
    few = 3 * p <= 2 * fit.n and fit.n * p * p <= MAX_WORK
    built = len(problem.expansion.components) if problem.expansion else 0  # to fit the response
    if unused and few and design.at_hand and built < problem.n_blocks:
        columns = design.columns([j for j in range(built, problem.n_blocks) if j not in excluded])
        sets.append(np.hstack([problem.fixed_basis, columns]))
    return sets


def _odds(shares: Array) -> Array:
    shares = shares.clip(1e-12, 1 - 1e-12)
    return np.asarray(shares / (1 - shares))


def _draws(fit: NoiseFit, seen: Array) -> list[Array]:
    """Residuals that the fitted noise could have left: its own innovations, with random signs."""
    n, L = seen.shape
    root = np.sqrt(fit.weights)[:, None]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n, DRAWS)).repeat(L, axis=1)
    grouping = fit.problem.cached(find_grouping, None) if "clustered" in fit.components else None
    noise = (signs[grouping.codes] if grouping else signs) * np.tile(seen * root, DRAWS)
    if not grouping and (ar := fit.components.get("ar")):
        innovations = signs[fit.kept] * np.tile(fit.before(Ar.stage + 1).apply(seen), DRAWS)
        noise[fit.kept] = _series(ar.parameters["coefficients"], innovations)
    refitted = replace(fit.residuals, values=noise / root).refitted(fit.whitening)
    return np.hsplit(refitted.values, DRAWS)


def _series(coefficients: list[complex], innovations: Array) -> Array:
    from scipy.linalg import solve_banded

    n, taps = len(innovations), np.append(1, -np.array(coefficients))
    stretch = min(math.exp(ROOT_BIAS / n), 1 / max(abs(np.roots(taps)).max(), 1e-9))
    bands = np.tile((taps * stretch ** np.arange(len(taps)))[:, None], n)
    return np.asarray(solve_banded((len(taps) - 1, 0), bands, innovations))
