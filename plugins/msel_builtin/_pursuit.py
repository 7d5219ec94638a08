"""The greedy steps of B-OMP, which the generator `bomp` and the evidence share."""

import math
from collections.abc import Sequence

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._shortlist import CACHED, first_best, shortlist, steps_per_pass

STEPS_PER_LIST = 6  # where shortlists last for fewer, guesses are too often wrong to pile up
STEPS_PER_GRAM = 0.04  # per block of a tall design: timed, these cost as much as compressing it
LISTED = 300  # columns: a shorter list costs little less, and is out of date sooner


def pursue(
    problem: msel.Problem,
    first: Sequence[int],
    max_blocks: int,
    normalize: msel.Normalize = "columns",
) -> msel.ModelPath:
    """The greedy path that starts with the blocks ``first``."""
    small = problem.compact() if _repays_compressing(problem, max_blocks) else problem
    pursuit = _Pursuit(small, small.design(normalize), max_blocks)
    for block in first:
        pursuit.use(block)
    depth = steps_per_pass(problem, pursuit.design) if small is problem else 1
    if pursuit.design.overlaps:
        while not pursuit.done and pursuit.step(pursuit.scores_beside_chosen()):
            msel.report_progress(len(pursuit.fit.blocks), max_blocks)
    elif depth > 1:
        scores = pursuit.scores(pursuit.fit.residual)
        while pursuit.step(scores) and not pursuit.done:
            scores = pursuit.run_ahead(scores, depth)
            msel.report_progress(len(pursuit.fit.blocks), max_blocks)
    else:
        leader = pursuit.design.quick_look()
        while not pursuit.done and pursuit.take(leader(pursuit.fit.residual, pursuit.unused)):
            msel.report_progress(len(pursuit.fit.blocks), max_blocks)
    return msel.ModelPath(problem, pursuit.candidates)


def _repays_compressing(problem: msel.Problem, steps: int) -> bool:
    design = problem.design()
    dense = design.at_hand and CACHED <= design.entries == math.prod(problem.shape)
    return dense and STEPS_PER_GRAM * problem.n_blocks <= steps * problem.effective_responses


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

    def scores(self, R: Array, design: msel.BlockDesign | None = None) -> Array:
        design = design or self.design
        result = design.energies(R * self.unit)
        result /= design.widths
        return result

    def scores_beside_chosen(self) -> Array:
        energies = self.design.energies(self.fit.residual * self.unit)
        return np.asarray(energies / self.design.added_widths(self.fit.blocks))

    def add(self, block: int) -> bool:
        if added := self.fit.add(block, if_useful=True):
            self.candidates.append(self.fit.candidate())
        return added

    def use(self, block: int) -> bool:
        """`add` a block that is known to be the best. Useful or not, it is not tried again."""
        self.unused[block] = False
        return self.add(block)

    def step(self, scores: Array) -> bool:
        """Add the best useful block, given every block's score for the present residual."""
        while not self.done and self.unused[block := first_best(np.where(self.unused, scores, -1))]:
            if self.use(block):
                return True
        return False

    def take(self, block: int | None) -> bool:
        """Add the block known to be best; if there is none, or it is useless, take a full step."""
        return (block is not None and self.use(block)) or self.step(self.scores(self.fit.residual))

    def run_ahead(self, stale: Array, depth: int) -> Array:
        """Take steps on a shortlist, keep those that all of A confirms, and return fresh scores.

        The plain loop reads A once a step and waits for memory. One product checks all of these.
        """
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
            known, lists = len(residuals), lists - 1
            self.guess(residuals, depth, design, listed, stale[listed])
            if self.done or not lists or len(residuals) in (known, depth):
                break
            stale = self.scores(self.fit.residual)
        scores = self.scores(np.array(residuals))
        confirmed = self.keep_confirmed(start, scores, np.arange(len(stale)))
        self.unused[self.fit.blocks[start:]] = False
        return np.asarray(scores[confirmed])

    def guess(
        self,
        residuals: list[Array],
        depth: int,
        design: msel.BlockDesign,
        listed: Array,
        old: Array,
    ) -> None:
        """Take steps among ``listed``, whose scores were ``old``, until the list is out of date."""
        unused = self.unused.copy()
        unused[self.fit.blocks] = False
        unused = unused[listed]
        leaders, upsets = np.sort(old)[3 * len(old) // 4], 0
        while len(residuals) < depth and upsets < 2 and unused.any() and not self.done:
            at = first_best(np.where(unused, self.scores(self.fit.residual, design), -1))
            unused[at] = False
            if not self.add(listed[at]):
                break
            residuals.append(self.fit.residual)
            # Winners from far down the list mean that it will soon miss.
            upsets += old[at] < leaders

    def keep_confirmed(self, start: int, scores: Array, listed: Array) -> int:
        """Undo the guesses from the first that its row of ``scores`` refutes; count the others."""
        unused, confirmed = self.unused[listed], 0
        for block, row in zip(self.fit.blocks[start:], scores, strict=False):
            if listed[at := first_best(np.where(unused, row, -1))] != block:
                break
            unused[at] = False
            confirmed += 1
        self.fit.truncate(start + confirmed)
        del self.candidates[start + confirmed + 1 :]
        return confirmed
