"""The search for a support and the noise's components together.

A greedy pilot gives the supports, and a stepwise search the components for each. Where columns are
smooth or alike, the signal that the pilot misses looks like dependent rows, so a better search
under white noise is their rival.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

import msel
from msel_builtin._arrays import squares
from msel_builtin.noise._fit import MIN_ROWS, NoiseFit

# Rules of thumb, which tests/benchmarks/constants.py halves and doubles.
TALL = 20  # rows for each column, from which fitting them all costs the residuals little
TALL_IF_BUILT = 200  # a dictionary's columns were tuned to the response, and take far more noise
ALWAYS = -1e6  # the margin for a component that the user asked for
# A rival is worth a warning if its cost is this close, which is odds of e¹⁰, and it leaves this
# share of the residuals' energy, which is half their size.
CLOSE, MUCH_LESS = 20.0, 0.25

# Caps on effort.
PATIENCE = 3  # the pilot's steps in a row that may fail to improve its score
MAX_PILOT, MAX_RIVAL = 40, 12  # blocks; the selection proper may take more
MAX_ROUNDS = 4  # of pilots from one start, and of refitting each component in turn
MAX_ENTRIES = 60_000_000  # of a dense copy of all the columns: 480 MB
# In a design of this many entries, steps are taken among so many blocks for as long as they pay.
LARGE, SHORTLIST = 1 << 20, 100
# From this many rows × columns², and rows a column, the components see only the fitted values.
CONDENSE_WORK, CONDENSE_ROWS = 2e8, 100


def pilot(problem: msel.Problem) -> tuple[int, ...]:
    """The blocks of `_pilot_order`, sorted."""
    return tuple(sorted(problem.cached(_pilot_order)))


def _pilot_order(problem: msel.Problem) -> tuple[int, ...]:
    """Orthogonal matching pursuit, cut where an F-test with the prior on supports is strongest.

    Where there are many rows for each column, it takes all the blocks.
    """
    N = problem.effective_measurements
    if _is_tall(problem):
        return tuple(range(problem.n_blocks))
    if problem.null_rss <= problem.rss_floor:
        return ()
    problem = problem.compact()
    design = problem.design()
    fit, unused = msel.Projection(problem), design.live.copy()
    floor = problem.rss_floor / problem.null_rss * squares(problem.Y).sum(axis=0)
    first = sphering = msel.Sphering(problem.Y, N, floor)
    best, least = 0, 0.0
    listed, shortlist = np.arange(0), design
    while unused.any() and len(fit.blocks) < min(best + PATIENCE, MAX_PILOT):
        R = sphering(fit.residual)
        if best == len(fit.blocks) and unused[listed].any():
            scores = np.zeros(len(unused))
            scores[listed] = shortlist.energies(R) / shortlist.widths
        else:
            scores = design.energies(R) / design.widths
            if design.entries > LARGE and design.at_hand and len(scores) > 4 * SHORTLIST:
                listed = np.argpartition(-scores, SHORTLIST)[:SHORTLIST]
                shortlist = design.restrict(listed)
        unused[block := int(np.where(unused, scores, -1).argmax())] = False
        if (prior := problem.prior.cost([*fit.blocks, block])) == math.inf:
            continue
        if not fit.add(block, if_useful=True) or 2 * fit.rank > N:
            break
        if not (sphering := msel.Sphering(fit.residual, N, floor)).freedom:
            return tuple(fit.blocks)
        ratio, L = math.exp(min(sphering.log_variance - first.log_variance, 0)), sphering.freedom
        log_p = msel.log_chance(ratio, round((N - fit.rank) * L), round(fit.rank * L))
        if (cost := 2 * float(log_p) + prior) < least:
            best, least = len(fit.blocks), cost
    return tuple(fit.blocks[:best])


def _is_tall(problem: msel.Problem) -> bool:
    N, p = problem.effective_measurements, len(problem.design().scale)
    rows = TALL if problem.expansion is None else TALL_IF_BUILT
    return rows * p <= N and N * p <= MAX_ENTRIES and problem.design().at_hand


def starts(problem: msel.Problem, residuals: msel.Residuals) -> list[NoiseFit]:
    """Fits under white noise to search from: in the first round two, later the given one.

    A pilot under white noise spends false blocks on hiding the structure, and in the empty
    model's residuals a sparse signal looks like outliers. So neither start is enough. A
    dictionary hides the structure so well that the pilot's stronger half is a third start.
    """
    given = NoiseFit(problem, residuals, {})
    if residuals.blocks or residuals.previous:
        return [given]
    white = given.on(blocks) if (blocks := problem.cached(pilot)) else given
    complete = len(blocks) == problem.n_blocks and not problem.expansion
    if not white.freedom or complete or _is_tall(problem):
        return [white]
    if problem.expansion is None or len(blocks) < 3:
        return [given, white]
    return [given, given.on(problem.cached(_pilot_order)[: (len(blocks) + 1) // 2]), white]


@dataclass(frozen=True)
class Stepwise:
    """A component is taken if it lowers the cost by more than ``margin``.

    A proposer offers a component, in place of the one of its kind that the fit may have. The
    ``costly`` ones are asked only when no other has an offer. No support has ``excluded`` blocks.
    """

    proposers: Mapping[str, Callable[[NoiseFit], msel.NoiseComponent | None]]
    margin: float = 0.0
    costly: Collection[str] = ()
    excluded: Collection[int] = ()

    def search(self, starts: list[NoiseFit]) -> NoiseFit:
        """The best components for the support of a single start, or the best fit near several."""
        starts = [self.allowed(start) for start in starts]
        if len(starts) == 1:
            return self.explain(starts[0])
        problem, fits = starts[0].problem, list[NoiseFit]()

        def fit(residuals: msel.Residuals) -> msel.Noise:
            return record(NoiseFit(problem, residuals, fits[-1].components))

        def record(start: NoiseFit) -> msel.Noise:
            fits.append(found := self.explain(start))
            W, name = found.whitening if found.components else None, " ".join(found.components)
            return msel.Noise(W, name=name)

        def select(noise: msel.Noise) -> tuple[int, ...] | None:
            if noise.whitening is None:
                return None
            return tuple(j for j in pilot(problem.under(noise)) if j not in self.excluded)

        for start in starts:
            if start.residuals.blocks not in (seen := [f.residuals.blocks for f in fits]):
                noise = record(start)
                msel.alternate_noise(problem, noise, start.residuals, fit, select, MAX_ROUNDS, seen)
        if (last := fits[-1]).mixes and not last.kept.all():
            # Dependent noise can imitate blocks that the outliers hid from the pilot.
            plain = {name: c for name, c in last.components.items() if not c.mixing}
            weighted = NoiseFit(problem, last.residuals, plain)
            record(weighted.on(select(msel.Noise(weighted.whitening)) or ()))
        if not any(found.components for found in fits):
            return starts[-1]
        freedom = max(found.freedom for found in (*fits, starts[-1]))
        return min([starts[-1], *fits], key=lambda found: self.cost(found, freedom))

    def allowed(self, fit: NoiseFit) -> NoiseFit:
        blocks = [j for j in fit.residuals.blocks if j not in self.excluded]
        return fit if len(blocks) == len(fit.residuals.blocks) else fit.on(blocks)

    def cost(self, fit: NoiseFit, freedom: float) -> float:
        return fit.cost(freedom) + self.margin * len(fit.components)

    def saving(self, old: NoiseFit, new: NoiseFit) -> float:
        if new.components and new.spare < MIN_ROWS:
            return -np.inf
        freedom = max(old.freedom, new.freedom)
        return self.cost(old, freedom) - self.cost(new, freedom)

    def explain(self, fit: NoiseFit) -> NoiseFit:
        """The best components for the fit's support, starting from those that it has."""
        n, d = (full := fit.residuals).basis.shape
        if n * d * d < CONDENSE_WORK or n < CONDENSE_ROWS * d:
            return self._add_components(fit)
        basis = np.linalg.qr(np.hstack([fit.problem.fixed_basis, full.responses - fit.values]))[0]
        slim = NoiseFit(fit.problem, replace(full, basis=basis, values=fit.values), fit.components)
        return NoiseFit(fit.problem, full, self._add_components(slim).components)

    def _add_components(self, fit: NoiseFit) -> NoiseFit:
        fit = self._backfit(fit)
        untried = sorted(self.proposers, key=lambda name: name in self.costly)
        untried = [name for name in untried if name not in fit.components]
        while fit.freedom and fit.spare >= MIN_ROWS:
            offers: dict[str, msel.NoiseComponent] = {}
            for name in untried:
                if offers and name in self.costly:
                    break
                if (offer := self.proposers[name](fit)) and offer.gain > self.margin:
                    offers[name] = offer
            if not offers:
                break
            untried.remove(name := max(offers, key=lambda name: offers[name].gain))
            if self.saving(fit, new := fit.amended(name, offers[name])) > 0:
                fit = self._backfit(new)
        return fit

    def _backfit(self, fit: NoiseFit) -> NoiseFit:
        """Refit each component given the others, and drop one that no longer pays."""
        for _ in range(MAX_ROUNDS):
            saved = 0.0
            for name in list(fit.components):
                if not (fit.freedom and (offer := self.proposers[name](fit))):
                    continue
                if (saving := self.saving(fit, new := fit.amended(name, offer))) > 0:
                    fit, saved = new, saved + saving
            if saved < 1:  # less than the likelihood's own scatter
                break
        for name in list(fit.components):
            if name in fit.components and self.saving(fit, fewer := fit.amended(name, None)) > 0:
                fit = fewer
        return fit


def white_rival(fit: NoiseFit, white: NoiseFit) -> NoiseFit:
    """The best support that a beam search finds near the size of the pilot's, ``white``."""
    from msel_builtin.marginal.likelihood import scores_of
    from msel_builtin.paths.search import Search

    problem, greedy = fit.problem, len(white.residuals.blocks)
    room = (problem.effective_measurements - 1) // int(problem.block_sizes.max(initial=1))
    length = min(greedy + MAX_RIVAL // 2, MAX_RIVAL, room, problem.n_blocks)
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
