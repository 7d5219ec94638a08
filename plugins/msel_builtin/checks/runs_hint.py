"""The hint that single columns would be better selected in runs."""

import math
from collections.abc import Iterator

import numpy as np

import msel

LEVEL = 1e-3  # of each test: the order of a table's columns is often no accident
WINDOW_LEVEL = 1e-2  # the same for the best window, whose Bonferroni bound is loose
WINDOWS = (4, 8, 16, 32)  # lengths
MIN_COLUMNS = 30  # fewer are found one by one about as well


def check(selection: msel.Selection) -> Iterator[str]:
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    single = problem.expansion is None and problem.block_sizes.max(initial=1) == 1
    if not single or problem.n_blocks < MIN_COLUMNS or chosen.exact or problem.family:
        return
    if _log_chance_of_runs(chosen.blocks, problem.n_blocks) < math.log(LEVEL):
        cause = "The selected columns lie next to each other more often than chance would have it."
    elif window := _significant_window(problem.compact(), chosen):
        first, last = map(problem.label, problem.user_blocks([window[0], window[-1]]))
        cause = f"The adjacent columns {first} to {last} together explain what was left over."
    else:
        return
    yield f"{cause} To select runs of columns, use {msel.argument('block_size', 'auto')}."


def _log_chance_of_runs(columns: tuple[int, ...], p: int) -> float:
    """The Wald-Wolfowitz test: ln P(as many random columns of p form so few runs)."""
    k = len(columns)
    runs = k - int((np.diff(columns) == 1).sum())
    if runs == k:
        return 0.0
    ways = [msel.log_choose(k - 1, r) + msel.log_choose(p - k + 1, r + 1) for r in range(runs)]
    return float(np.logaddexp.reduce(ways) - msel.log_choose(p, k))


def _significant_window(problem: msel.Problem, chosen: msel.Candidate) -> range | None:
    """The window of columns most correlated with the residual, if its F-test says that it matters.

    Runs of many weak columns hide from a search that takes one column at a time.
    """
    N, L, p = problem.effective_measurements, problem.effective_responses, problem.n_blocks
    lengths = [length for length in WINDOWS if 3 * length <= min(N - chosen.rank, p)]
    if not lengths or not problem.design().at_hand:
        return None
    fit = msel.Projection(problem)
    fit.move_to(chosen.blocks)
    rss = fit.candidate().rss
    energies = problem.design().energies(fit.residual / rss**0.5)
    sums = np.append(0, np.cumsum(energies - energies.mean()))
    excess = {length: (sums[length:] - sums[:-length]) / length**0.5 for length in lengths}
    length = max(lengths, key=lambda length: excess[length].max())
    window = range(start := int(excess[length].argmax()), start + length)
    fit.move_to({*chosen.blocks, *window})
    if not (added := fit.rank - chosen.rank):
        return None
    chance = msel.log_chance(min(fit.candidate().rss / rss, 1), (N - fit.rank) * L, added * L)
    return window if chance + math.log(p * len(lengths)) < math.log(WINDOW_LEVEL) else None
