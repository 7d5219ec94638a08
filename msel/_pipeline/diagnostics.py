"""Reasons not to trust a selection, each with what to do next."""

import math
from collections.abc import Collection

import numpy as np
from scipy.special import betainc, gammaincc

from msel._base.arguments import argument, in_shell
from msel._base.errors import Caveat, listing
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.projection import Candidate
from msel._numerics.arrays import Array, column_energies, energy, squares
from msel._numerics.linalg import project_off
from msel._numerics.tails import log_chance, log_choose
from msel._pipeline.rows import counted_once, row_doubts


def _better() -> str:
    both = (" " if in_shell() else ", ").join(
        [argument("path", "search"), argument("criterion", "evidence")]
    )
    return f"the search path with the evidence criterion ({both})"


def diagnose(
    path: ModelPath,
    chosen: Candidate,
    residuals: Array,
    covered: Collection[str],
    total_blocks: int,
) -> list[Caveat]:
    """The warnings for ``chosen``, apart from those ``covered``. ``residuals`` is (rows, L)."""
    problem = path.problem
    found = {"degenerate-columns": _degenerate(problem.plain.base)}
    scales, offset = problem.noise.scales, problem.noise.offset
    if offset is not None and problem.intercept:  # the fit that was scored has none
        residuals = residuals + offset
    weighted = problem.whitening.apply(residuals if scales is None else residuals / scales)
    if energy(weighted) > 1.001 * chosen.rss + 1e-12 * problem.raw_rss:
        found["degenerate-columns"] = (
            "The chosen columns are so nearly dependent that no coefficients reach the fit that "
            "was scored; use a better conditioned basis, or a stricter criterion."
        )
    if not chosen.exact:
        overlap = _overlap(weighted)
        found |= {
            "no-signal": _no_signal(problem, chosen, total_blocks),
            "correlated-noise": _correlated(problem, chosen, overlap),
            "nonzero-mean": _nonzero_mean(problem, chosen, weighted),
            "path-end": _path_end(path, chosen),
        }
        doubts = row_doubts(problem, chosen, weighted, overlap)
        if problem.whitening.redundant:
            doubts["dependent-rows"] = f"{counted_once(problem)} {doubts.get('dependent-rows', '')}"
        found |= {code: text.strip() for code, text in doubts.items()}
    return [Caveat(code, text) for code, text in found.items() if text and code not in covered]


def _degenerate(problem: Problem) -> str | None:
    if (design := problem.design()).scale.all():
        return None
    # A column that a free group shares with a kept one is in the model already.
    dead = np.setdiff1d(design.source[design.scale == 0], problem.block_columns(problem.kept))
    if not len(dead):
        return None
    causes = ["zero"] + ["constant"] * problem.intercept
    causes += ["explained by the kept blocks"] * bool(problem.kept)
    names = listing(map(problem.data.layout.name, dead.tolist()), most=5)
    return (
        f"{len(dead)} {'column is' if len(dead) == 1 else 'columns are'} {' or '.join(causes)} "
        f"and can explain nothing ({names}); check how A was built, or drop them."
    )


def _no_signal(problem: Problem, chosen: Candidate, total_blocks: int) -> str | None:
    N, L, d = problem.effective_measurements, problem.effective_responses, chosen.rank
    k, x = len(chosen.blocks), chosen.rss / problem.null_rss
    if not k or log_chance(x, (N - d) * L, d * L) + log_choose(total_blocks, k) <= math.log(0.05):
        return None
    return (
        f"The best {k} of {total_blocks} blocks could fit pure noise this well, so the selection "
        f"may mean nothing; check it with {_better()}, which weighs it against no signal at all."
    )


def sphericity(R: Array, n: int) -> tuple[float, float]:
    """John's test that the L columns of R, with n degrees of freedom, are white.

    Returns the p-value, and an estimate of L tr(Σ²)/tr(Σ)² − 1, which is 0 for white noise. The
    statistic T = tr(S²)/tr(S)² needs no inverse, so L may exceed n. Its null law is taken as the
    gamma law with T's least value and its exact mean and variance.
    """
    return _sphericity(_overlap(R), n, R.shape[1], R.dtype.kind == "c")


def _overlap(R: Array) -> float:
    """T, which runs from 1/L for white responses to 1 for L copies of one."""
    if R.shape[1] == 1:
        return 1.0
    R = R / math.sqrt(energy(R))
    return energy(R.conj().T.dot(R) if len(R) >= R.shape[1] else R.dot(R.conj().T))


def _sphericity(T: float, n: int, L: int, is_complex: bool) -> tuple[float, float]:
    if min(n, L) < 2:
        return 1.0, 0.0
    m = n * L
    if is_complex:
        mean = (n + L) / (m + 1)
        variance = 2 * (n * n - 1) * (L * L - 1) / ((m + 1) ** 2 * (m + 2) * (m + 3))
    else:
        mean = (n + L + 1) / (m + 2)
        variance = 4 * (n - 1) * (n + 2) * (L - 1) * (L + 2) / ((m + 2) ** 2 * (m + 4) * (m + 6))
    least = 1 / min(n, L)
    rate = (mean - least) / variance
    return float(gammaincc(rate * (mean - least), rate * max(T - least, 0))), L * (T - mean)


def _correlated(problem: Problem, chosen: Candidate, overlap: float) -> str | None:
    n, L = problem.effective_measurements - chosen.rank, problem.Y.shape[1]
    p_value, excess = _sphericity(overlap, n, L, problem.is_complex)
    # Enough rows make any departure significant; a slight one does the criteria no harm.
    if p_value > 0.001 or excess < 0.1:
        return None
    return (
        f"The residuals of the {L} responses are correlated or unequal in variance, which "
        f"makes criteria for white noise select too many blocks; use {_better()}."
    )


def _nonzero_mean(problem: Problem, chosen: Candidate, R: Array) -> str | None:
    if problem.intercept:
        return None
    reduction = problem.reduction
    ones = project_off(reduction.basis, reduction.ones)
    if (left := energy(ones)) <= 1e-20 * energy(reduction.ones):  # kept, or whitened away
        return None
    unit = ones[:, 0].conj() / math.sqrt(left)
    N, each = problem.effective_measurements, 1.0 if problem.is_complex else 0.5
    # Y shows a mean that the chosen blocks stand in for; the residuals, one that they leave.
    for M, n in ((problem.Y, N), (R, N - chosen.rank)):
        share = max((squares(unit.dot(M)) / (column_energies(M) + problem.rss_floor)).tolist())
        if n > 1 and betainc((n - 1) * each, each, max(1 - share, 0)) * M.shape[1] < 1e-4:
            return (
                "The data is not centred and the model has no intercept, so blocks may be chosen "
                f"just to fit a mean; add one ({argument('intercept', True)}) unless the model "
                "must pass through zero."
            )
    return None


def _path_end(path: ModelPath, chosen: Candidate) -> str | None:
    problem, k = path.problem, len(chosen.blocks)
    if not k or any(len(c.blocks) > k for c in path.candidates):
        return None
    unused = problem.design().live.copy()
    unused[list(chosen.blocks)] = False
    if not unused.any():
        return None
    if chosen.rank + problem.block_sizes[unused].min() >= problem.effective_measurements:
        remedy = "the rows allow no longer one, so use a stricter criterion or more data"
    elif k == path.max_blocks:
        remedy = f"raise {argument('max_blocks')} and see whether the choice stays"
    else:
        return None
    return f"The largest model on the path was chosen, so a larger one may score better; {remedy}."
