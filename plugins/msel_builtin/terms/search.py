"""The prior on sets of terms, and the stepwise search for the most probable set."""

import heapq
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import msel
from msel_builtin.terms.model import Gram, Model, TermFit
from msel_builtin.terms.screen import Screen
from msel_builtin.terms.variables import MARGIN, Term, Variable, is_main

# Judgements. Doubling either of the first two moved the held-out R² of real tables by under 0.01.
NO_MAIN_EFFECT = 3.0  # for an input that matters only through interactions
SURCHARGES = {"codes": 5.0, "missing": 5.0}  # for the less usual readings of a column
MIN_INTERACTION = 0.002  # the share of the noise that an interaction must explain to be listed
# Caps on effort.
MAX_ROUNDS = 20
SINGLES, PAIRS = 16, 12  # the terms that are built in a round
MAX_PAIRED_LEVELS = 24  # a factor with more is in no interaction
MAX_PAIR_WIDTH = 150  # columns
MAX_STRANGERS = 2000  # unused variables, the best on their own, that are paired with each other
MIN_PROFIT = -8.0  # of a term that is offered though the search left it: odds of 1 to 55
MIN_CORRELATION = 0.7  # of a column that is tried in the place of a chosen one


class Prices:
    """What a term adds to the cost of some others, which is −2 ln of their prior probability.

    First the inputs that matter are drawn, then their main effects, then pairs among them. So an
    interaction is cheap where its inputs already matter, and pays for those that do not. That
    a column's being missing matters says nothing of its values, so that term stands apart.

    Attributes
    ----------
    inputs : set of int
        The user's blocks that are kept, or in one of the other terms.
    """

    def __init__(self, problem: msel.Problem, others: Collection[Term]) -> None:
        self._problem, kept = problem, {*problem.kept}
        others = [term for term in others if term[0].kind != "missing"]
        self.inputs = kept | {variable.block for term in others for variable in term}
        self._mains = kept | {term[0].block for term in others if is_main(term)}
        self._pairs = sum(len(term) == 2 for term in others)
        self._before = self._cost(len(self.inputs), len(self._mains), self._pairs)

    def __call__(self, term: Term) -> float:
        if term[0].kind == "missing":
            return surcharge(term) + 2 * math.log(len(self._problem.inputs.incomplete) or 1)
        inputs = len(self.inputs) + sum(variable.block not in self.inputs for variable in term)
        mains = len(self._mains) + (is_main(term) and term[0].block not in self._mains)
        after = self._cost(inputs, mains, self._pairs + len(term) - 1)
        return after - self._before + surcharge(term)

    def _cost(self, inputs: int, mains: int, pairs: int) -> float:
        problem = self._problem
        return (
            _subset(inputs - len(problem.kept), problem.n_blocks)
            + NO_MAIN_EFFECT * (inputs - mains)
            + _subset(pairs, inputs * (inputs - 1) // 2)
            + MIN_INTERACTION * problem.effective_measurements * pairs
        )


def surcharge(term: Term) -> float:
    return sum(SURCHARGES.get(variable.kind, 0.0) for variable in term)


def _subset(k: int, n: int) -> float:
    """The cost of k given items of n, whose common probability is drawn from Beta(1, n + 1)."""
    log_beta = math.lgamma(k + 1) + math.lgamma(max(2 * n + 1 - k, 1)) - math.lgamma(2 * n + 2)
    return -2 * (log_beta + math.log(n + 1))


class Move(NamedTuple):
    """Adding a term in place of ``replaced``. Its ``profit`` is 2 ln of the posterior odds."""

    trial: TermFit
    replaced: Term | None
    profit: float


class TermSearch:
    """Adds, exchanges and drops terms while that raises the posterior probability.

    Each round builds only the terms that a `Screen` ranks first.
    """

    def __init__(self, problem: msel.Problem, variables: Sequence[Variable]) -> None:
        self.problem, self.variables, self.gram = problem, variables, Gram(problem)
        self.chosen: dict[Term, TermFit] = {}
        self._models: dict[Term | None, Model] = {}
        numbers = [v.values for v in variables if v.kind == "number"]
        others = [v.basis(v.values).T for v in variables[len(numbers) :]]
        others = [rows - rows.mean(axis=1, keepdims=True) for rows in others]
        self._screen = Screen(np.reshape(numbers, (len(numbers), problem.shape[0])), others)
        self._blocks = np.array([variable.block for variable in variables])
        self._widths = np.array([MARGIN] * len(numbers) + [len(rows) for rows in others])
        pairable = [variable.kind not in ("missing", "block") for variable in variables]
        self._pairable = (self._widths <= MAX_PAIRED_LEVELS) & pairable
        self._surcharges = np.array([surcharge((variable,)) for variable in variables])

    def run(self) -> list[Move]:
        """Search, and return the moves that brought in the chosen terms, then the near misses."""
        seen = []
        for done in range(MAX_ROUNDS):
            msel.report_progress(done, MAX_ROUNDS)
            # Before any main effect is fitted, a pair's score means little.
            shortlist, rivals = self._shortlist(PAIRS if done else 2), dict(self._rivals())
            self.gram.hold([*self.chosen, *shortlist, *rivals])
            self._models = {}
            left = self._forward({term: self._twin(term) for term in shortlist} | rivals)
            self._backward()
            state = {(term, trial.straight) for term, trial in self.chosen.items()}
            if state in seen:
                break
            seen.append(state)
        taken = [Move(trial, term, math.inf) for term, trial in self.chosen.items()]
        near = (m for m in left if m.profit > MIN_PROFIT and m.trial.gain > 0)
        return taken + [move for move in near if not self._twin(move.trial.term)]

    def model(self, without: Term | None = None) -> Model:
        """The likelihood of the chosen terms, or of all but one."""
        if without not in self._models:
            variances = {t: trial.variances for t, trial in self.chosen.items() if t != without}
            self._models[without] = Model(self.gram, variances)
        return self._models[without]

    def prices(self, without: Term | None = None) -> Prices:
        return Prices(self.problem, self.chosen.keys() - {without})

    def _attempt(self, term: Term, without: Term | None) -> Move:
        """The odds of the model with ``term`` against that with neither it nor ``without``."""
        trial = self.model(without).try_term(term)
        # A kept column already has its line or its dummies.
        idle = trial.is_given and term[0].block in self.problem.kept
        return Move(trial, without, -math.inf if idle else trial.gain - self.prices(without)(term))

    def _move(self, term: Term, replaced: Term | None) -> Move:
        """The better of adding ``term`` and exchanging it for ``replaced``, if that is chosen."""
        if twin := self._twin(term):
            replaced = twin
        if replaced not in self.chosen:
            return self._attempt(term, None)
        new, old = self._attempt(term, replaced), self._attempt(replaced, replaced)
        exchange = Move(new.trial, replaced, new.profit - old.profit)
        moves = [exchange] if twin else [exchange, self._attempt(term, None)]
        return max(moves, key=lambda move: move.profit)

    def _twin(self, term: Term) -> Term | None:
        """The chosen term that reads the same columns in another way."""
        blocks = {variable.block for variable in term}
        others = (other for other in self.chosen if other[0].block in blocks)
        return next((other for other in others if _role(other) == _role(term)), None)

    def _rivals(self) -> Iterator[tuple[Term, Term]]:
        """For each chosen curve or line, the unchosen number that is most like its own."""
        lines = self._screen.lines
        taken = [j for j in range(len(lines)) if (self.variables[j],) in self.chosen]
        likeness = abs(lines[taken] @ lines.T) / lines.shape[1]
        likeness[:, taken] = 0
        for j, row in zip(taken, likeness, strict=True):
            if row.max() > MIN_CORRELATION:
                yield (self.variables[row.argmax()],), (self.variables[j],)

    def _shortlist(self, pairs: int) -> list[Term]:
        R = self.problem.reduce_adjoint(self.model().residuals())
        R = R / np.linalg.norm(R, axis=0).clip(1e-300)
        ranked = np.argsort(self._surcharges - self._screen.singles(R, degree=8))
        singles = [(self.variables[j],) for j in ranked[: SINGLES + len(self.chosen)]]

        inputs = self.prices().inputs
        used = np.isin(self._blocks, [*inputs])
        entry = 2 * math.log(1 + 2 * self.problem.n_blocks / (1 + len(inputs))) + NO_MAIN_EFFECT
        rules = self._surcharges + entry * ~used, self._blocks, pairs + len(self.chosen)
        every = np.flatnonzero(self._pairable)
        strangers = np.sort(ranked[(self._pairable & ~used)[ranked]][:MAX_STRANGERS])
        degree = 2 if len(strangers) < 100 else 1
        scores = self._screen.best_pairs(R, every[used[every]], every, 3, *rules)
        scores |= self._screen.best_pairs(R, strangers, strangers, degree, *rules)
        doubles = [
            (self.variables[i], self.variables[j])
            for i, j in sorted(scores, key=scores.__getitem__, reverse=True)
            if self._widths[i] * self._widths[j] <= MAX_PAIR_WIDTH
        ]
        new: list[Term] = [term for term in singles if term not in self.chosen]
        return new[:SINGLES] + [term for term in doubles if term not in self.chosen][:pairs]

    def _forward(self, candidates: Mapping[Term, Term | None]) -> list[Move]:
        """Make the best move while there is one, and return those that are left.

        Only the move that seems best is scored again after a change.
        """
        moves = [self._move(term, replaced) for term, replaced in candidates.items()]
        queue = sorted((-move.profit, i) for i, move in enumerate(moves))
        while queue and queue[0][0] < 0:
            i = heapq.heappop(queue)[1]
            term = moves[i].trial.term
            moves[i] = move = self._move(term, candidates[term])
            if move.profit <= 0 or (queue and move.profit < -queue[0][0]):
                heapq.heappush(queue, (-move.profit, i))
                continue
            self.chosen.pop(move.replaced or (), None)
            self.chosen[term], self._models = move.trial, {}
        return [moves[i] for _, i in sorted(queue)]

    def _backward(self) -> None:
        """Fit each term's smoothness again, given the others, and drop those that do not pay."""
        for term in reversed([*self.chosen]):
            move = self._attempt(term, term)
            self.chosen[term], self._models = move.trial, {}
            if move.profit <= 0:
                del self.chosen[term]


def _role(term: Term) -> set[tuple[int, bool]]:
    return {(variable.block, variable.kind == "missing") for variable in term}
