"""Whether the fit beats chance, and leaves white noise of mean zero. See docs/warnings.md."""

import math
from collections.abc import Iterator

import numpy as np

import msel
from msel_builtin._arrays import Array, squares
from msel_builtin.noise._statistics import (
    MIN_BLOCKS,
    autocorrelations,
    outliers,
    overdispersion,
    relatedness,
    sample_columns,
)

MIN_SPARE = 12  # degrees of freedom, below which residuals say nothing about their rows
ROUNDING = 1e-10  # the share of RSS₀ that may be the data's own rounding
WORSE = 2.0  # times the squared error of the empty model; a right fit to random walks is seldom so
ABOUT_ROWS = {"dependent-rows", "outliers", "unequal-noise", "background"}
LAGS = 13  # a year of months, and one more
STRETCH = 4096  # numbers whose autocorrelation is measured
SERIAL, SEASONAL = 3.3, 3.9  # standard errors that chance exceeds in 0.001: at lag 1, at any other
MIN_CORRELATION = 0.2  # a weaker one does no harm, however significant
OVERDISPERSED = 4.5  # standard errors of the variance of the rows' energies, which has a long tail
FEW = 0.1  # the share of the rows up to which those far out are called outliers
GLANCE, LOOK = 16, 48  # columns that are read to see whether they share factors, and to find those
RELATED = 1.7  # their mean squared correlation over that of chance: four standard errors
UNEQUAL_SIZES = 6.0  # the variance of a Gaussian row's size is 2 on this scale


def check(selection: msel.Selection) -> Iterator[msel.Caveat]:
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    if chosen.exact or problem.family is not None:
        return
    R, noise, covered = selection.refit.residuals, problem.noise, selection.covered
    if noise.offset is not None and problem.intercept:  # the fit that was scored has none
        R = R + noise.offset
    R = problem.whitening.apply(R if noise.scales is None else R / noise.scales)
    unit = R / math.sqrt(np.vdot(R, R).real + problem.rss_floor)
    spare, T = problem.effective_measurements - chosen.rank, overlap(unit)
    if "no-signal" not in covered:
        yield from _no_signal(selection, chosen)
    if "correlated-noise" not in covered:
        yield from _correlated(problem, spare, T)
    if chosen.blocks and noise.whitening is not None and not noise.whitening.is_diagonal:
        yield from _poor_fit(problem.plain, selection.refit.residuals)
    if not problem.intercept:
        yield from _nonzero_mean(problem, spare, R)
    if spare >= MIN_SPARE and chosen.rss >= ROUNDING * problem.null_rss and ABOUT_ROWS - covered:
        yield from _row_warnings(selection, unit, T)


def _poor_fit(plain: msel.Problem, residuals: Array) -> Iterator[msel.Caveat]:
    """A series' fit follows the changes from row to row, and can be far from the values."""
    left, whole = (np.quantile(squares(M), 0.75) for M in (plain.reduce(residuals), plain.Y))
    if left > WORSE * whole:
        yield msel.Caveat(
            "poor-fit",
            "The blocks fit the measured values far worse than no blocks do, as happens when "
            f"several series are stacked. Compare with {msel.argument('noise', 'white')}.",
        )


def _better() -> str:
    path, criterion = msel.argument("path", "search"), msel.argument("criterion", "evidence")
    return f"{path}{' ' if path.startswith('--') else ', '}{criterion}"


def _no_signal(selection: msel.Selection, chosen: msel.Candidate) -> Iterator[msel.Caveat]:
    problem, k, d = selection.problem, len(chosen.blocks), chosen.rank
    N, L = problem.effective_measurements, problem.effective_responses
    total = max(getattr(selection.criterion, "total_blocks", None) or 0, problem.total_blocks)
    log_p = msel.log_chance(chosen.rss / problem.null_rss, (N - d) * L, d * L)
    if k and log_p + msel.log_choose(total, k) > math.log(0.05):
        yield msel.Caveat(
            "no-signal",
            f"The best {k} of {total} blocks could fit pure noise this well, so the selection may "
            f"mean nothing. Check it with {_better()}, which weighs it against no signal at all.",
        )


def overlap(R: Array) -> float:
    """T = tr(S²)/tr(S)² for S = RᴴR. It is 1/L for white responses, and 1 for L copies of one."""
    if R.shape[1] == 1:
        return 1.0
    S = R.conj().T.dot(R) if len(R) >= R.shape[1] else R.dot(R.conj().T)
    return float(np.vdot(S, S).real / S.trace().real ** 2)


def sphericity(T: float, n: int, L: int, is_complex: bool) -> tuple[float, float]:
    """John's test that L responses with n degrees of freedom and the `overlap` T are white.

    Returns the p-value, and an estimate of L tr(Σ²)/tr(Σ)² − 1, which is 0 for white noise. T needs
    no inverse, so L may exceed n. Its null distribution is taken as the gamma distribution with T's
    least value and its exact mean and variance.
    """
    if min(n, L) < 2:
        return 1.0, 0.0
    m = n * L
    if is_complex:
        mean = (n + L) / (m + 1)
        variance = 2 * (n * n - 1) * (L * L - 1) / ((m + 1) ** 2 * (m + 2) * (m + 3))
    else:
        mean = (n + L + 1) / (m + 2)
        variance = 4 * (n - 1) * (n + 2) * (L - 1) * (L + 2) / ((m + 2) ** 2 * (m + 4) * (m + 6))
    if mean + variance**0.5 > T:  # a p-value above 0.1 is not worth importing SciPy for
        return 1.0, L * (T - mean)
    from scipy.special import gammaincc

    least = 1 / min(n, L)
    rate = (mean - least) / variance
    return float(gammaincc(rate * (mean - least), rate * max(T - least, 0))), L * (T - mean)


def _correlated(problem: msel.Problem, spare: int, T: float) -> Iterator[msel.Caveat]:
    L = problem.Y.shape[1]
    p_value, excess = sphericity(T, spare, L, problem.is_complex)
    # Enough rows make any departure significant; a slight one does the criteria no harm.
    if p_value <= 0.001 and excess >= 0.1:
        yield msel.Caveat(
            "correlated-noise",
            f"The residuals of the {L} responses are correlated or unequal in variance, which "
            f"makes criteria for white noise select too many blocks. Use {_better()}.",
        )


def _nonzero_mean(problem: msel.Problem, spare: int, R: Array) -> Iterator[msel.Caveat]:
    ones, gains = problem.reduce(np.ones((problem.shape[0], 1)))[:, 0], problem.whitening.gains
    left, whole = np.vdot(ones, ones).real, problem.shape[0] if gains is None else gains.sum()
    if left <= 1e-12 * whole:  # the constant is kept, or whitened away
        return
    unit, parts = ones.conj() / math.sqrt(left), 2 if problem.is_complex else 1
    # Y shows a mean that the chosen blocks stand in for; the residuals, one that they leave.
    # A dictionary's blocks, such as peaks, are meant to have a mean.
    tested = ((problem.Y, problem.effective_measurements), (R, spare))
    for M, n in tested[problem.expansion is not None :]:
        share = (squares(unit.dot(M)) / (squares(M).sum(axis=0) + problem.rss_floor)).max().item()
        ratio = max(1 - share, 1e-300)
        # A t-statistic below 3 cannot reach that level, and spares importing SciPy's functions.
        if (
            n * share > 9 * ratio
            and n > 1
            and msel.log_chance(ratio, (n - 1) * parts, parts) < math.log(1e-4 / M.shape[1])
        ):
            yield msel.Caveat(
                "nonzero-mean",
                "The data is not centred and the model has no intercept, so blocks may be chosen "
                f"just to fit a mean. Add one with {msel.argument('intercept', True)}, unless the "
                "model must pass through zero.",
            )
            return


def _row_warnings(selection: msel.Selection, R: Array, T: float) -> Iterator[msel.Caveat]:
    """Whether the rows look white. R is the residual, of unit length, and T its `overlap`."""
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    freedom = (2 if problem.is_complex else 1) / T  # the real numbers that a row is worth
    energies, serial, wild = squares(R).sum(axis=1), "", False
    # A mean has a warning of its own, so it takes both tests.
    if problem.whitening.is_diagonal and serial_correlation(R, T):
        serial = serial_correlation(R - R.mean(axis=0), T)
    if serial and not msel.Residuals.of(problem).is_sorted:
        yield _warning("dependent-rows", serial, "ar")
    # The rows of a rare class are no outliers.
    unequal = _overdispersed(energies, freedom) and len(np.unique(problem.responses[:, 0])) > 2
    if unequal:
        far = outliers(energies, int(FEW * len(R)), freedom)[0]
        if len(far) and not (unequal := _overdispersed(np.delete(energies, far), freedom)):
            wild = True
            yield _warning("outliers", _name(problem, far[np.argsort(-energies[far])]), "robust")
    if chosen.blocks and problem.n_blocks >= MIN_BLOCKS and problem.design().at_hand:
        S = sample_columns(problem, GLANCE)
        if _follows_sizes(S, energies, problem, chosen):
            unequal = True
        elif (
            not (serial or wild)
            and relatedness(S, problem.effective_measurements) > RELATED
            and _stand_in(problem, chosen)
        ):
            cause = "The columns share hidden factors, for which chosen blocks may only stand in"
            yield _warning("background", cause, "background")
    if unequal:
        cause = (
            "The residuals are far larger in some rows than in others, so blocks may be chosen "
            "just to fit the noisy rows"
        )
        yield _warning("unequal-noise", cause, "spread")


def _warning(code: str, cause: str, model: str) -> msel.Caveat:
    noise = msel.argument("noise", model)
    command = "msel analyze" if noise.startswith("--") else "msel.analyze"
    return msel.Caveat(code, f"{cause}. Use {command}, or {noise}.")


def serial_correlation(R: Array, T: float) -> str:
    """A sentence if the rows of R, whose `overlap` is T, are serially correlated."""
    R = R[: max(STRETCH // R.shape[1], 8 * LAGS)]
    n, error = len(R), math.sqrt(T / len(R))
    sizes = autocorrelations(R, min(LAGS, n // 8))
    sizes[0] *= sizes[0] > SERIAL * error + 1 / n
    sizes[1:] *= sizes[1:] > SEASONAL * error
    if (size := sizes[lag := sizes.argmax()]) < MIN_CORRELATION:
        return ""
    return (
        f"The residuals of rows {lag + 1} apart are correlated ({size:.2f} in size), as in a time "
        "series, which makes unrelated blocks look real"
    )


def _overdispersed(energies: Array, freedom: float) -> bool:
    excess, error = overdispersion(energies, freedom)
    return excess > max(1, OVERDISPERSED * error)


def _name(problem: msel.Problem, far: Array) -> str:
    which = ""
    if (rows := problem.whitening.rows) is not None:
        named = ", ".join(map(str, problem.row_numbers[rows[far[:5]]]))
        which = f" ({named}{', …' * (len(far) > 5)}, counting from 0)"
    return (
        f"{'One row fits' if len(far) == 1 else f'{len(far)} rows fit'} far worse than the "
        f"rest{which}, which can hide true blocks and bring in false ones"
    )


def _follows_sizes(
    S: Array, energies: Array, problem: msel.Problem, chosen: msel.Candidate
) -> bool:
    """Whether the residuals grow with the rows of A. False blocks hide their tail, but not this."""
    (n, m), sizes = S.shape, squares(S).sum(axis=1)
    if n * sizes.dot(sizes) < (1 + UNEQUAL_SIZES / m) * m * m:
        return False
    if problem.whitening.is_diagonal and 100 * chosen.rank > n:
        # They also pull the fit to the large rows, which dividing by 1 − leverage undoes.
        leverage = squares(np.linalg.qr(problem.design().columns(chosen.blocks))[0]).sum(axis=1)
        energies = energies / np.maximum(1 - leverage, 1e-5) ** 2
    x, y = (np.log(values + values.sum() / (100 * n)) for values in (sizes, energies))
    x, y = x - x.sum() / n, y - y.sum() / n
    least = max(SERIAL / math.sqrt(n), MIN_CORRELATION)
    return bool(x.dot(y) > least * math.sqrt(x.dot(x) * y.dot(y)))


def _stand_in(problem: msel.Problem, chosen: msel.Candidate) -> bool:
    """Whether a chosen block owes its place to the leading factors of the columns."""
    from scipy.special import chdtri

    S, n, design = sample_columns(problem, LOOK), problem.effective_measurements, problem.design()
    M = np.hstack([design.columns(chosen.blocks), problem.Y * problem.null_rss**-0.5])
    gram, along, L = M.conj().T.dot(M), S.conj().T.dot(M), problem.Y.shape[1]
    # A soft projection on the directions above the largest that chance gives. An exact one would
    # need eigenvectors, which take three times as long.
    edge = (1 + math.sqrt(S.shape[1] / n)) ** 2
    G = S.conj().T.dot(S) / edge
    cube = G.dot(G).dot(G)
    rest = np.linalg.inv(cube.dot(G) + np.eye(len(G)))
    taken = along.conj().T.dot(cube.dot(rest.dot(along))) / edge
    spare, sizes = n - chosen.rank, design.sizes[list(chosen.blocks)]
    before = _strengths(gram, sizes, L) * spare
    after = _strengths(gram - taken, sizes, L) * spare * (1 - (len(G) - rest.trace().real) / n)
    parts = problem.effective_responses
    needed = chdtri(sizes * parts, 0.05 / problem.n_blocks) / parts  # by Bonferroni's rule
    fallen = (after < needed) & (after < 0.7 * before)
    # A sample of columns sees only part of weak factors, such as many clusters.
    shaken = (after < 2 * needed) & (after < 0.93 * before)
    return bool(fallen.any() or np.count_nonzero(shaken) > 1)


def _strengths(gram: Array, sizes: Array, L: int) -> Array:
    """About what dropping each block adds to the RSS, as a share, from the Gram matrix of [A Y]."""
    inverse = np.linalg.inv(gram[:-L, :-L] + 1e-10 * np.eye(len(gram) - L))
    coef = inverse.dot(gram[:-L, -L:])
    rss = gram[-L:, -L:].trace().real - np.vdot(gram[:-L, -L:], coef).real
    each = squares(coef).sum(axis=1) / inverse.diagonal().real
    return np.asarray(np.add.reduceat(each, sizes.cumsum() - sizes) / max(rss, 1e-300))
