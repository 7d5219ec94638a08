"""The prior on sets of terms. All costs are −2 ln of prior odds."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from msel_builtin.terms.variables import Term

# Judgements. Doubling either of the first two moved the held-out R² of real tables by under 0.01.
NO_MAIN_EFFECT = 3.0  # for an input that matters only through interactions or its being missing
SURCHARGES = {"codes": 5.0, "missing": 2.0}  # for the less usual readings of a column
MIN_INTERACTION = 0.002  # the share of the noise that an interaction must explain to be listed


@dataclass(frozen=True)
class Hierarchy:
    """First the inputs that matter are drawn, then their main effects, then pairs among them.

    So an interaction is cheap where its inputs already matter, and pays for those that do not.

    Attributes
    ----------
    total : int
        The inputs that may be left out.
    kept : frozenset of int
        Those in every model.
    rows : int
    """

    total: int
    kept: frozenset[int]
    rows: int

    def inputs(self, terms: Iterable[Term]) -> frozenset[int]:
        return self.kept.union(variable.block for term in terms for variable in term)

    def cost(self, terms: Collection[Term]) -> float:
        k, pairs = len(self.inputs(terms)), sum(len(term) == 2 for term in terms)
        return (
            _subset(k - len(self.kept), self.total)
            + NO_MAIN_EFFECT * (k - len(self.inputs(filter(is_main, terms))))
            + _subset(pairs, k * (k - 1) // 2)
            + MIN_INTERACTION * self.rows * pairs
            + sum(map(surcharge, terms))
        )

    def price(self, term: Term, others: Collection[Term]) -> float:
        """What ``term`` adds to the cost of ``others``."""
        return self.cost([*others, term]) - self.cost(others)


def is_main(term: Term) -> bool:
    return len(term) == 1 and term[0].kind != "missing"


def surcharge(term: Term) -> float:
    return sum(SURCHARGES.get(variable.kind, 0.0) for variable in term)


def _subset(k: int, n: int) -> float:
    """The cost of k given items of n, whose common probability is drawn from Beta(1, n + 1)."""
    log_beta = math.lgamma(k + 1) + math.lgamma(max(2 * n + 1 - k, 1)) - math.lgamma(2 * n + 2)
    return -2 * (log_beta + math.log(n + 1))
