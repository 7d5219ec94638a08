"""The covariates of a row's noise variance, and the choice among them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.noise._fit import NoiseFit, has_atoms
from msel_builtin.noise._statistics import median, squares

MIN_RUN = 8  # rows on each side of a step in the variance
MAX_FEATURES = 8  # columns, beyond which a block gives one feature, and not one for each
SKETCH = 96  # columns, or half as many random sums, that measure a row of A to within 20 %


@dataclass(frozen=True, eq=False)
class Covariate:
    """Features, (n, count), of the logarithm of the variance, and −2 ln of their prior."""

    name: str
    features: Array
    penalty: float


def best_covariate(fit: NoiseFit, target: Array, used: Array, F: Array) -> Covariate | None:
    """The covariate that best explains what ``F`` leaves of ``target``, if one pays its penalty."""
    count, F = int(used.sum()), F * used[:, None]
    Q = np.linalg.qr(F)[0] if F.shape[1] > 1 else F / math.sqrt(count)
    target = target * used
    target -= Q @ (Q.T @ target)
    if not (total := target @ target) > 0:
        return None
    if not (candidates := list(_candidates(fit, target, math.log(count)))):
        return None
    X = np.hstack([c.features for c in candidates]) * used[:, None]
    ridge = 1e-9 * squares(X).sum(axis=0) + 1e-300
    X -= Q @ (Q.T @ X)
    owners = np.repeat(np.arange(len(candidates)), [c.features.shape[1] for c in candidates])
    # A block-diagonal system fits every candidate on its own.
    gram, products = (X.T @ X) * (owners[:, None] == owners) + np.diag(ridge), target @ X
    shares = np.bincount(owners, products * np.linalg.solve(gram, products)) / total
    gains = -count * np.log1p(-np.minimum(shares, 1 - 1e-12)) - [c.penalty for c in candidates]
    return candidates[gains.argmax()] if gains.max() > 0 else None


def _candidates(fit: NoiseFit, target: Array, each: float) -> Iterator[Covariate]:
    """``each`` is BIC's penalty for one parameter."""
    problem, n = fit.problem, fit.n
    for sizes in () if has_atoms(problem) else problem.cached(_row_sizes):
        yield Covariate("the size of the row of A", sizes, each)

    if fit.residuals.basis.shape[1] > problem.intercept:
        fitted = fit.sphering(fit.residuals.responses - fit.values) / fit.ones[:, None]
        power = squares(fitted).sum(axis=1)
        if np.ptp(power) > 1e-6 * (mean := power.sum() / n):
            yield Covariate("the fitted value", _bounded(np.log(power + mean / 100)), each + 1)
            if fitted.shape[1] == 1 and not problem.is_complex:
                yield Covariate("the fitted value", _bounded(fitted), each + 1)

    # In a sorted table, weights by place would be weights by the response, which bias the fit.
    if n >= 3 * MIN_RUN and not fit.residuals.is_sorted:
        place = np.arange(n)[:, None]
        yield Covariate("the place of the row", 2 * place / n - 1, each + 2)
        sums, ends = target.cumsum(), np.arange(MIN_RUN, n - MIN_RUN + 1)
        end = ends[(sums[ends - 1] ** 2 / (ends * (n - ends))).argmax()]
        yield Covariate("the place of the row", 1.0 * (place < end), 2 * each + 2)

    if problem.n_blocks and not problem.is_complex:
        design = problem.design()
        products = design.correlate(target[:, None] * math.sqrt(n / (target @ target)))
        scores = design.block_sums(products[:, 0] ** 2)
        if problem.expansion is not None and has_atoms(problem):  # some were fitted to the noise
            scores[: len(problem.expansion.components)] = 0
        block = int((scores - design.sizes * each).argmax())
        penalty = design.sizes[block] * each + 2 * math.log(problem.n_blocks)
        if scores[block] > penalty / 2:
            label = problem.label(problem.user_blocks([block])[0])
            yield Covariate(f"block {label!r}", _bounded(_of(design, block, products)), penalty)


def _of(design: msel.BlockDesign, block: int, products: Array) -> Array:
    """The block's columns; for a wide one, such as a factor of many levels, their best blend."""
    if design.sizes[block] <= MAX_FEATURES:
        return design.columns([block])
    blend, at = np.zeros_like(products), design.positions([block])
    blend[at] = products[at]
    return design.combine(blend)


def _bounded(features: Array) -> Array:
    """Standardised and clipped, so that a few far rows are given no wild precision."""
    features = features.reshape(n := len(features), -1)
    features = features - features.sum(axis=0) / n
    return np.asarray((features / np.sqrt(squares(features).sum(axis=0) / n + 1e-300)).clip(-4, 4))


def _row_sizes(problem: msel.Problem) -> list[Array]:
    """ln of each row's mean square in the scaled columns of A: about their means, and about 0."""
    design, (N, p) = problem.design(), problem.shape
    free, centred, raw = len(design.scale), *np.zeros((2, len(problem.Y)))
    if free <= SKETCH or (design.at_hand and 2 * design.entries > N * p):
        blocks = np.arange(0, problem.n_blocks, max(free // SKETCH, 1))
        for part in (
            np.array_split(blocks, min(1 + N * SKETCH // 2**19, len(blocks))) if free else ()
        ):
            S = problem.user_columns(design.source[at := design.positions(part)]) * design.scale[at]
            centred += squares(problem.reduce(S)).sum(axis=1)
            raw += problem.intercept * squares(problem.whitening.apply(S)).sum(axis=1)
    else:  # a sample of sparse columns would miss most rows' entries
        rng = np.random.default_rng(0)
        for _ in range(SKETCH // 8):
            centred += squares(design.combine(rng.choice([-1, 1], (free, 4)))).sum(axis=1)
    # The floors are for rows that are near zero by chance, as they may be with few columns.
    return [
        np.log(sizes + median(sizes[sizes > 0]) / free**2 + 1e-12 * sizes.max())[:, None]
        for sizes in (each / (each.mean() or 1) for each in (raw, centred))
        if np.ptp(sizes) > 1e-6
    ]
