"""Whether the fit beats chance, and leaves white noise of mean zero. See docs/warnings.md."""

import math
from collections.abc import Iterator

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.checks._rows import row_warnings
from msel_builtin.noise._statistics import squares

MIN_SPARE = 12  # degrees of freedom, below which residuals say nothing about their rows
ROUNDING = 1e-10  # the share of RSS₀ that may be the data's own rounding
WORSE = 2.0  # times the squared error of the empty model; a right fit to random walks is seldom so
ABOUT_ROWS = {"dependent-rows", "outliers", "unequal-noise", "background"}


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
        yield from row_warnings(selection, unit, T)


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
