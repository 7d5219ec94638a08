"""Whether an account of the noise moves the fit further than that noise could. See docs/noise.md.

If the linear model is right, weighting the rows changes only the precision of its fit. If it misses
a curve or a group's level, the residuals look uneven or serial, and weighting them fits another
line, which predicts worse. This is Hausman's test of that, with a wild bootstrap for its null law.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaincc

from msel_builtin.noise._account import Account, Array, squares
from msel_builtin.noise._report import gross, report

DRAWS = 64
# How often a right account may fail: 1/p_B, since false blocks grow with the blocks on offer.
MOST_LEVEL = 0.15
HARMLESS = 0.02  # a smaller share of the residuals' energy is not worth the precision
MOST_ROWS = 20_000  # that are read; with so many, a distortion that matters is plain
MOST_WORK = 1e10  # rows × columns², for the basis of all columns
MOST_RESPONSES = 3
ROOT_BIAS = 5.0  # over the rows: by about this, a fit understates the largest root of a series


def distorts(account: Account) -> bool:
    """Whether plain least squares could still explain more of the residuals than chance allows."""
    if not account.parts or not account.freedom or "background" in account.parts:
        return False  # a background is what all columns explain
    seen = account.sphering(account.values)[:, :MOST_RESPONSES]
    honest = np.flatnonzero(~gross(account))
    honest = honest[:: 1 + len(honest) // MOST_ROWS]
    fixed = account.problem.reduction.basis.T[honest]
    level = np.linalg.qr(fixed[:, : int(report(account).offset is not None)])[0]
    spans = [_orthonormal(columns[honest]) for columns in _column_sets(account)]

    def shares(values: Array) -> Array:
        values = values[honest] - level @ (level.conj().T @ values[honest])
        total = squares(values).sum()
        return np.array([squares(Q.conj().T @ values).sum() / total for Q in spans])

    if not spans or (observed := shares(seen)).max() < HARMLESS:
        return False
    null = _odds(np.array([shares(draw) for draw in _draws(account, seen)]))
    rate = null.mean(axis=0) / np.maximum(null.var(axis=0), 1e-300)  # of a gamma law like theirs
    chance = gammaincc(rate * null.mean(axis=0), rate * _odds(observed))
    beyond = chance < min(MOST_LEVEL, 1 / max(account.problem.n_blocks, 1))
    return bool((beyond & (observed > HARMLESS)).any())


def _column_sets(account: Account) -> list[Array]:
    """The support's columns, and all columns if they are few: sets that the noise did not pick."""
    problem, basis = account.problem, account.residuals.basis
    design, sets = problem.design(), [basis] if basis.shape[1] else []
    p, unused = len(design.scale), len(account.residuals.blocks) < problem.n_blocks
    if unused and design.at_hand and 3 * p <= 2 * account.n and account.n * p * p <= MOST_WORK:
        columns = design.columns(np.arange(problem.n_blocks))
        sets.append(np.hstack([problem.reduction.basis.T, columns]))
    return sets


def _orthonormal(columns: Array) -> Array:
    sizes, axes = np.linalg.eigh(columns.conj().T @ columns)
    live = sizes > 1e-10 * sizes[-1]
    return np.asarray(columns @ (axes[:, live] / np.sqrt(sizes[live])))


def _odds(shares: Array) -> Array:
    shares = shares.clip(1e-12, 1 - 1e-12)
    return np.asarray(shares / (1 - shares))


def _draws(account: Account, seen: Array) -> list[Array]:
    """Residuals that the account could have left: its own innovations, with random signs."""
    n, L = seen.shape
    root = np.sqrt(account.weights)[:, None]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n, DRAWS)).repeat(L, axis=1)
    noise = signs * np.tile(seen * root, DRAWS)
    if ar := account.parts.get("ar"):
        kept = account.kept
        innovations = account.before["jumps"].apply(seen)
        noise[kept] = _series(
            ar.parameters["coefficients"], signs[kept] * np.tile(innovations, DRAWS)
        )
    refitted = replace(account.residuals, values=noise / root).refitted(account.whitening)
    return np.hsplit(refitted.values, DRAWS)


def _series(coefficients: list[complex], innovations: Array) -> Array:
    from scipy.linalg import solve_banded

    n, taps = len(innovations), np.append(1, -np.array(coefficients))
    stretch = min(math.exp(ROOT_BIAS / n), 1 / max(abs(np.roots(taps)).max(), 1e-9))
    bands = np.tile((taps * stretch ** np.arange(len(taps)))[:, None], n)
    return np.asarray(solve_banded((len(taps) - 1, 0), bands, innovations))
