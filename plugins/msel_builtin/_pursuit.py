"""Greedy steps: picking the best blocks, and the path of B-OMP.

On a large design a step waits for memory. So the pursuit runs ahead on a shortlist of promising
blocks, and one pass over A then checks all those steps.
"""

import math
from collections.abc import Sequence

import numpy as np

import msel
from msel_builtin._arrays import Array

TIE = 1e-10  # scores this close, relatively, are equal but for rounding
CACHED = 1 << 19  # a design with fewer entries is read from cache, and needs no shortlist
SHARE = 0.02  # of the blocks, on a shortlist
LISTED = 300  # columns: a shorter list costs little less, and is out of date sooner
STEPS_PER_LIST = 6  # where shortlists last for fewer, guesses are too often wrong to pile up
STEPS_PER_GRAM = 0.04  # per block of a tall design: timed, these cost as much as compressing it


def first_best(scores: Array) -> int:
    """The lowest index among the highest scores."""
    best = scores.item(scores.argmax())  # several times as fast as max on a short array
    return int((scores >= best - TIE * abs(best)).argmax())


def highest(scores: Array, count: int) -> Array:
    """The sorted indices of the ``count`` highest scores, or of all if there are fewer."""
    count = min(len(scores), count)
    cutoff = np.partition(scores, -count)[-count]
    sure = np.flatnonzero(scores > cutoff + TIE * abs(cutoff))
    # A tie at the edge goes to the lower index, as it does everywhere.
    tied = np.flatnonzero(abs(scores - cutoff) <= TIE * abs(cutoff))
    return np.union1d(sure, tied[: count - len(sure)])


def shortlist(scores: Array, min_count: int) -> Array:
    """The sorted indices of the highest scores: a fixed share of all, or ``min_count``."""
    return highest(scores, max(min_count, int(SHARE * len(scores))))


def add_best(fit: msel.Projection, scores: Array, unused: Array) -> bool:
    """Add the best ``unused`` block that adds rank, if any. Each block is struck off once tried."""
    while unused[block := first_best(np.where(unused, scores, -1))]:
        unused[block] = False
        if fit.add(block, if_useful=True):
            return True
    return False


def steps_per_pass(problem: msel.Problem, design: msel.BlockDesign) -> int:
    """How many residuals to check at once; below 2, running ahead does not pay.

    Their products with A must stay small beside A itself, which rules out very sparse designs.
    """
    if design.entries < CACHED:
        return 1
    return max(1, design.entries // (16 * len(design.scale) * problem.effective_responses))


def pursue(
    problem: msel.Problem,
    first: Sequence[int],
    max_blocks: int,
    normalize: msel.Normalize = "columns",
) -> msel.ModelPath:
    """The greedy path that starts with the blocks ``first``."""
    design = problem.design()
    dense = design.at_hand and CACHED <= design.entries == math.prod(problem.shape)
    long = STEPS_PER_GRAM * problem.n_blocks <= max_blocks * problem.effective_responses
    small = problem.compact() if dense and long else problem
    pursuit = _Pursuit(small, design := small.design(normalize), max_blocks)
    for block in first:
        pursuit.add(block)
    depth = steps_per_pass(problem, design) if small is problem and not design.overlaps else 1
    fit = pursuit.fit
    if depth > 1:
        scores = pursuit.scores(fit.residual, design)
        while pursuit.step(scores) and not pursuit.done:
            scores = pursuit.run_ahead(scores, depth)
            msel.report_progress(len(fit.blocks), max_blocks)
    else:
        quick_look = None if design.overlaps else design.quick_look()
        while not pursuit.done:
            leader = quick_look(fit.residual, pursuit.unused) if quick_look else None
            added = leader is not None and pursuit.add(leader)
            if not added and not pursuit.step(pursuit.scores(fit.residual, design)):
                break
            msel.report_progress(len(fit.blocks), max_blocks)
    return msel.ModelPath(problem, pursuit.candidates)


class _Pursuit:
    def __init__(self, problem: msel.Problem, design: msel.BlockDesign, max_blocks: int) -> None:
        self.design, self.max_blocks = design, max_blocks
        self.fit = msel.Projection(problem)
        self.candidates = [self.fit.candidate()]
        self.unused = design.live.copy()
        self.unit = problem.null_rss**-0.5  # keeps the scores' squares within floating point
        # BLAS multiplies by one vector in a third of the time that it takes for two.
        self.looks_cheaply = design.at_hand and problem.effective_responses == 1

    @property
    def done(self) -> bool:
        return len(self.fit.blocks) >= self.max_blocks or self.candidates[-1].exact

    def scores(self, R: Array, design: msel.BlockDesign) -> Array:
        result = design.energies(R * self.unit)
        result /= design.added_widths(self.fit.blocks) if design.overlaps else design.widths
        return result

    def add(self, block: int) -> bool:
        """Add ``block`` if it is useful. Either way, it is not tried again."""
        self.unused[block] = False
        if added := self.fit.add(block, if_useful=True):
            self.candidates.append(self.fit.candidate())
        return added

    def step(self, scores: Array) -> bool:
        """Add the best useful block, given every block's score for the present residual."""
        if added := not self.done and add_best(self.fit, scores, self.unused):
            self.candidates.append(self.fit.candidate())
        return added

    def run_ahead(self, stale: Array, depth: int) -> Array:
        """Take steps on shortlists, keep those that all of A confirms, and return fresh scores."""
        start, residuals = len(self.fit.blocks), [self.fit.residual]
        # The last step needs no guess: the scores that come back decide it.
        depth = min(depth, self.max_blocks - start)
        lists = 1 + depth // STEPS_PER_LIST if self.looks_cheaply else 1
        least = max(depth, int(len(stale) * min(LISTED / len(self.design.scale), 1 / 16)))
        while len(residuals) < depth:
            pending = np.array(self.fit.blocks[start:], int)
            listed = np.union1d(shortlist(np.where(self.unused, stale, -1), least), pending)
            design, stale[pending] = self.design.restrict(listed), np.inf
            if len(pending):  # a block that the last list lacked is most likely on this one
                scores = self.scores(np.array(residuals[:-1]), design)
                del residuals[self.keep_confirmed(start, scores, listed) + 1 :]
            guesses = self.guess(depth - len(residuals), design, listed, stale[listed])
            residuals, lists = residuals + guesses, lists - 1
            if self.done or not lists or not guesses or len(residuals) == depth:
                break
            stale = self.scores(self.fit.residual, self.design)
        scores = self.scores(np.array(residuals), self.design)
        return np.asarray(scores[self.keep_confirmed(start, scores, np.arange(len(stale)))])

    def guess(self, count: int, design: msel.BlockDesign, listed: Array, old: Array) -> list[Array]:
        """The residuals of steps among ``listed``, until their ``old`` scores are out of date."""
        residuals, leaders, upsets = list[Array](), np.sort(old)[3 * len(old) // 4], 0
        while len(residuals) < count and upsets < 2 and self.unused[listed].any() and not self.done:
            scores = np.where(self.unused[listed], self.scores(self.fit.residual, design), -1)
            if not self.add(listed[at := first_best(scores)]):
                self.unused[listed[at]] = True  # it may be useless only beside a wrong guess
                break
            residuals.append(self.fit.residual)
            # Winners from far down the list mean that it will soon miss.
            upsets += old[at] < leaders
        return residuals

    def keep_confirmed(self, start: int, scores: Array, listed: Array) -> int:
        """Undo the guesses from the first that its row of ``scores`` refutes; count the others."""
        self.unused[self.fit.blocks[start:]], confirmed = True, 0
        unused = self.unused[listed]
        for block, row in zip(self.fit.blocks[start:], scores, strict=False):
            if listed[at := first_best(np.where(unused, row, -1))] != block:
                break
            unused[at] = self.unused[block] = False
            confirmed += 1
        self.fit.truncate(start + confirmed)
        del self.candidates[start + confirmed + 1 :]
        return confirmed
