"""Whether blocks alone, under white noise, explain what a noise model has taken for noise.

Where columns are smooth or alike, the signal that a greedy search misses looks like dependent rows.
"""

import msel
from msel_builtin.noise._fit import NoiseFit
from msel_builtin.noise._statistics import squares

MAX_BLOCKS = 12  # in the search under white noise: a cap on effort
# A rival is worth a warning if its cost is this close, and it leaves this share of the residuals.
CLOSE, MUCH_LESS = 20.0, 0.25


def white_rival(fit: NoiseFit, white: NoiseFit) -> NoiseFit:
    """The best support that a beam search finds near the size of the pilot's, ``white``."""
    from msel_builtin.marginal.likelihood import scores_of
    from msel_builtin.paths.search import Search

    problem, greedy = fit.problem, len(white.residuals.blocks)
    room = (problem.effective_measurements - 1) // int(problem.block_sizes.max(initial=1))
    length = min(greedy + MAX_BLOCKS // 2, MAX_BLOCKS, room, problem.n_blocks)
    searchable = problem.design().at_hand and problem.expansion is None  # a dictionary has searched
    if length < max(len(fit.residuals.blocks), 1) or not searchable:
        return white
    supports = [c.blocks for c in Search().generate(problem, length).candidates]
    return white.on(min(supports, key=scores_of(problem, supports, problem.prior).__getitem__))


def absorbed_signal(
    fit: NoiseFit, starts: list[NoiseFit], rival: NoiseFit | None = None
) -> list[msel.Caveat]:
    """A warning, if some blocks would explain most of what ``fit`` calls dependent noise."""
    if previous := starts[0].residuals.previous:
        return [w for w in previous.warnings if w.code == "absorbed-signal" and fit.mixes]
    limit = MUCH_LESS * squares(fit.values).sum()
    if not fit.mixes or not fit.freedom or squares(starts[-1].values).sum() > limit:
        return []
    rivals = starts[-1], rival or white_rival(fit, starts[-1])
    cost, best = min(((r.cost(fit.freedom), r) for r in rivals), key=lambda pair: pair[0])
    # A dictionary was named for a signal of its kind, which need not be exact to be meant.
    meant = fit.problem.expansion is not None and "ar" in fit.components
    close = meant or cost < fit.cost(fit.freedom) + CLOSE
    if not close or squares(best.values).sum() > limit:
        return []
    message = (
        "What was taken for dependent noise may be signal, since further blocks would explain "
        f"most of it. Compare with {msel.argument('noise', 'white')}."
    )
    return [msel.Caveat("absorbed-signal", message)]
