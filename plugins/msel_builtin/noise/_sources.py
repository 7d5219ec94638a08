"""What the size of a row's noise may depend on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin.noise._account import Account, Array, squares

LEAST_RUN = 8  # rows on each side of a step
READ_WHOLE = 1 << 24  # entries of A up to which its rows are measured exactly
WIDE = 8  # columns, beyond which a block gives one feature, and not one for each
PROBES = 48  # random products that measure them otherwise, to within 20 %


@dataclass(frozen=True, eq=False)
class Source:
    """Features, (n, count), of the logarithm of the variance, and −2 ln of their prior."""

    name: str
    features: Array
    price: float


def best_source(account: Account, signal: Array, used: Array, F: Array) -> Source | None:
    """The source that best explains what ``F`` leaves of ``signal``, if one pays its price."""
    count, Q = int(used.sum()), np.linalg.qr(F * used[:, None])[0]
    signal = signal * used
    signal -= Q @ (Q.T @ signal)
    if not (total := signal @ signal) > 0:
        return None
    best, most = None, 0.0
    for source in _candidates(account, signal, math.log(count)):
        X = source.features * used[:, None]
        size = squares(X).sum()
        X -= Q @ (Q.T @ X)
        pull, gram = signal @ X, X.T @ X
        gram[np.diag_indices_from(gram)] += 1e-9 * size + 1e-300
        share = pull @ np.linalg.solve(gram, pull) / total
        if (gain := -count * math.log1p(-min(share, 1 - 1e-12)) - source.price) > most:
            best, most = source, gain
    return best


def _candidates(account: Account, signal: Array, each: float) -> Iterator[Source]:
    problem, n = account.problem, account.n
    if "sizes" not in account.memo:
        account.memo["sizes"] = _row_sizes(account)
    for size in account.memo["sizes"]:
        yield Source("the size of the row of A", size[:, None], each)

    if account.residuals.basis.shape[1]:
        fitted = account.sphering(account.residuals.responses - account.values)
        if problem.weights is not None:
            fitted = fitted / np.sqrt(problem.weights[account.positions])[:, None]
        power = squares(fitted).mean(axis=1)
        if power.std() > 1e-6 * power.mean():
            yield Source("the fitted value", _bounded(np.log(power + power.mean() / 100)), each + 1)
            if fitted.shape[1] == 1 and not problem.is_complex:
                yield Source("the fitted value", _bounded(fitted[:, 0]), each + 1)

    # In a sorted table, weights by place would be weights by the response, which bias the fit.
    if n >= 3 * LEAST_RUN and not account.residuals.is_sorted:
        yield Source("the place of the row", np.linspace(-1, 1, n)[:, None], each + 2)
        sums, ends = signal.cumsum(), np.arange(LEAST_RUN, n - LEAST_RUN + 1)
        end = ends[(sums[ends - 1] ** 2 / (ends * (n - ends))).argmax()]
        yield Source("the place of the row", 1.0 * (np.arange(n) < end)[:, None], 2 * each + 2)

    if problem.n_blocks and not problem.is_complex:
        design = problem.design()
        pulls = design.correlate(signal[:, None] * math.sqrt(n / (signal @ signal)))
        scores = design.block_sums(pulls[:, 0] ** 2)
        block = int((scores - design.sizes * each).argmax())
        price = design.sizes[block] * each + 2 * math.log(problem.n_blocks)
        if scores[block] > price / 2:
            label = problem.label(problem.user_blocks([block])[0])
            yield Source(f"block {label!r}", _bounded(_features(design, block, pulls)), price)


def _features(design: msel.BlockDesign, block: int, pulls: Array) -> Array:
    """The block's columns; for a wide one, such as a factor of many levels, their best blend."""
    if design.sizes[block] <= WIDE:
        return design.columns([block])
    blend, at = np.zeros_like(pulls), design.positions([block])
    blend[at] = pulls[at]
    return design.combine(blend)


def _bounded(features: Array) -> Array:
    """Standardised and clipped, so that a few far rows are given no wild precision."""
    features = features.reshape(len(features), -1)
    features = features - features.mean(axis=0)
    return np.asarray(np.clip(features / (features.std(axis=0) + 1e-300), -4, 4))


def _row_sizes(account: Account) -> list[Array]:
    """ln of each row's mean square in A, with columns of unit size: about 0, and about the mean."""
    problem, rows = account.problem, account.positions
    matrix = problem.data.matrix
    weights = np.zeros(problem.shape[0])
    weights[rows] = 1 if problem.weights is None else problem.weights[rows]
    weights /= weights.sum()
    power, mean = matrix.energies(weights), matrix.left(weights[None])[0]
    found = []
    for centre in (0 * mean, mean)[: 1 + problem.intercept]:
        variance = power - squares(centre)
        precision = (variance > 1e-10 * power) / np.maximum(variance, 1e-300)
        size = _row_energies(problem, np.sqrt(precision))
        if centre.any():
            cross = matrix.right((centre.conj() * precision)[:, None])[:, 0].real
            size = size - 2 * cross + squares(centre) @ precision
        size = np.maximum(size[rows] * weights[rows], 0)
        if size.std() > 1e-6 * size.mean():
            # With few columns a row may be near zero by chance.
            floor = np.median(size[size > 0]) / len(mean) ** 2 + 1e-12 * size.max()
            found.append(np.log((size + floor) / size.mean()))
    return found


def _row_energies(problem: msel.Problem, scale: Array) -> Array:
    """Σⱼ |Aᵢⱼ scaleⱼ|² for each row i."""
    matrix, (N, p) = problem.data.matrix, problem.shape
    if p <= PROBES or (matrix.at_hand and N * p <= READ_WHOLE):
        step = max(2**19 // N, 1)
        parts = (slice(start, start + step) for start in range(0, p, step))
        return np.asarray(sum(squares(matrix.take(part)) @ scale[part] ** 2 for part in parts))
    rng, total = np.random.default_rng(0), np.zeros(N)
    for _ in range(PROBES // 4):
        total += squares(matrix.right(rng.choice([-1, 1], (p, 4)) * scale[:, None])).sum(axis=1)
    return total / PROBES
