"""Heteroscedastic noise: rows, and responses, that differ in precision."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import msel
from msel_builtin._arrays import Array, residual, squares, unit
from msel_builtin._fields import ALL
from msel_builtin.noise._fit import MIN_ROWS, NoiseFit, data_rows, has_atoms, report, report_alone
from msel_builtin.noise._search import Stepwise, starts
from msel_builtin.noise._statistics import median, overdispersion

# Rules of thumb, which tests/benchmarks/constants.py halves and doubles.
MAX_COVARIATES = 6  # a cap on effort
CLIP = 12.0  # the most that one row counts for in the fit of the variances: 3.5 deviations
MIN_FREEDOM = 2.5  # numbers in a row, below which it cannot show a variance of its own
WIDEST = 30.0  # ln of the most that a variance may differ from the typical one
FAR_APART = 3.0  # the ratio of two responses' noise at which one has nine tenths of the squares
MAX_FEATURES = 8  # columns, beyond which a block gives one feature, and not one for each
SKETCH = 96  # columns, or half as many random sums, that measure a row of A to within 20 %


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
        return report_alone(self, noise, "The noise has one variance.", sources=[])

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        freedom, energies = fit.freedom, fit.studentised / fit.weights
        used = fit.kept if fit.mixes else fit.studentised > 0
        if used.sum() < 10 or fit.residuals.rows is None:
            return None
        covariates, levels = _variances(fit, energies, used)
        names, penalty = [c.name for c in covariates], sum(c.penalty for c in covariates)
        # Where rows are mixed, a row's error given its neighbours holds their noise too.
        if not fit.mixes and (own := _own_levels(energies / np.exp(levels), used, freedom)):
            names, levels, penalty = [*names, "the row itself"], levels + own[0], penalty + own[1]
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


def with_scales(noise: msel.Noise, fit: NoiseFit) -> msel.Noise:
    """``noise``, with a unit for each response if their noise levels lie far apart."""
    levels = fit.sphering.deviations
    live = levels[levels > 0]
    if len(live) < 2 or fit.spare < MIN_ROWS:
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


@dataclass(frozen=True, eq=False)
class Covariate:
    """Features, (n, count), of the logarithm of the variance, and −2 ln of their prior."""

    name: str
    features: Array
    penalty: float


def _variances(fit: NoiseFit, energies: Array, used: Array) -> tuple[list[Covariate], Array]:
    """Covariates chosen one by one, and the logarithm of the variance that they give each row."""
    covariates, levels, F = list[Covariate](), np.zeros(fit.n), np.ones((fit.n, 1))
    while len(covariates) < MAX_COVARIATES:
        left = energies / np.exp(levels)
        # On this scale neither an outlier nor a residual near zero counts for much.
        target = np.log(left + median(left[used]) / 2 + 1e-300)
        if (best := _best_covariate(fit, target, used, F)) is None:
            break
        covariates.append(best)
        F = np.hstack([F, best.features])
        levels = F @ _gamma_regression(F[used], energies[used])
        levels = np.clip(levels - median(levels), -WIDEST, WIDEST)
    return covariates, levels


def _best_covariate(fit: NoiseFit, target: Array, used: Array, F: Array) -> Covariate | None:
    """The covariate that best explains what ``F`` leaves of ``target``, if one pays its penalty."""
    count, F = int(used.sum()), F * used[:, None]
    Q = np.linalg.qr(F)[0] if F.shape[1] > 1 else F / math.sqrt(count)
    target = residual(target * used, Q)
    if not (total := target @ target) > 0:
        return None
    if not (candidates := list(_candidates(fit, target, math.log(count)))):
        return None
    X = np.hstack([c.features for c in candidates]) * used[:, None]
    ridge = 1e-9 * squares(X).sum(axis=0) + 1e-300
    X = residual(X, Q)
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
    if n >= 3 * MIN_ROWS and not fit.residuals.is_sorted:
        place = np.arange(n)[:, None]
        yield Covariate("the place of the row", 2 * place / n - 1, each + 2)
        sums, ends = target.cumsum(), np.arange(MIN_ROWS, n - MIN_ROWS + 1)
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
    return np.asarray((unit(features - features.sum(axis=0) / n) * math.sqrt(n)).clip(-4, 4))


def _row_sizes(problem: msel.Problem) -> list[Array]:
    """ln of each row's mean square in the scaled columns of A: about their means, and about 0."""
    design, (N, p) = problem.design(), problem.shape
    free, centred, raw = len(design.scale), *np.zeros((2, len(problem.Y)))
    if not free:
        return []
    if free <= SKETCH or (design.at_hand and 2 * design.entries > N * p):
        blocks = np.arange(0, problem.n_blocks, max(free // SKETCH, 1))
        for part in np.array_split(blocks, min(1 + N * SKETCH // 2**19, len(blocks))):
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


def _own_levels(energies: Array, used: Array, freedom: float) -> tuple[Array, float] | None:
    """ln of each row's variance under the best inverse gamma prior, and its penalty, if it pays.

    The penalty is what makes the cost that of Student's t.
    """
    excess, error = overdispersion(energies[used], freedom)
    if freedom < MIN_FREEDOM or excess < error:
        return None
    from scipy.special import gammaln

    typical, half = median(energies[used]), freedom / 2
    e = energies[used] / typical
    white = freedom * len(e) * (math.log(e.mean()) + 1)
    shape = np.array([0.25, 0.5, 1, 2, 4, 8])[:, None]
    rate = shape * np.array([0.12, 0.35, 0.6, 1.0])
    sample = np.sort(e)[:: 1 + len(e) // 2000]
    spread = np.log(rate[:, :, None] + half * sample).mean(axis=2)
    each = (shape + half) * spread - shape * np.log(rate) + gammaln(shape) - gammaln(shape + half)
    i, j = np.unravel_index(each.argmin(), each.shape)
    student = 2 * len(e) * each[i, j] + 2 * math.log(len(e))
    if student >= white:
        return None
    own = np.log((rate[i, j] + half * energies / typical) / (shape[i, 0] + half))
    weighted = freedom * (len(e) * (math.log((e / np.exp(own[used])).mean()) + 1) + own[used].sum())
    return own, float(student - weighted)
