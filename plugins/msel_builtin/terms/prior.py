"""The prior on sets of terms. All costs are −2 ln of prior odds."""

import math
from collections.abc import Collection

import msel
from msel_builtin.terms.variables import Term

# Judgements. Doubling either of the first two moved the held-out R² of real tables by under 0.01.
NO_MAIN_EFFECT = 3.0  # for an input that matters only through interactions
SURCHARGES = {"codes": 5.0, "missing": 5.0}  # for the less usual readings of a column
MIN_INTERACTION = 0.002  # the share of the noise that an interaction must explain to be listed


class Prices:
    """What a term adds to the cost of some others.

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
        return (
            self._cost(inputs, mains, self._pairs + len(term) - 1) - self._before + surcharge(term)
        )

    def _cost(self, inputs: int, mains: int, pairs: int) -> float:
        problem = self._problem
        return (
            _subset(inputs - len(problem.kept), problem.n_blocks)
            + NO_MAIN_EFFECT * (inputs - mains)
            + _subset(pairs, inputs * (inputs - 1) // 2)
            + MIN_INTERACTION * problem.effective_measurements * pairs
        )


def is_main(term: Term) -> bool:
    return len(term) == 1 and term[0].kind != "missing"


def surcharge(term: Term) -> float:
    return sum(SURCHARGES.get(variable.kind, 0.0) for variable in term)


def _subset(k: int, n: int) -> float:
    """The cost of k given items of n, whose common probability is drawn from Beta(1, n + 1)."""
    log_beta = math.lgamma(k + 1) + math.lgamma(max(2 * n + 1 - k, 1)) - math.lgamma(2 * n + 2)
    return -2 * (log_beta + math.log(n + 1))
