"""Counts of true and false blocks. Failed trials are left out."""

import math

from msel.study import Outcome


class _OfBlocks:
    limits: tuple[float, float] = (0, 1)
    better = "higher"
    from_store = True

    def measure(self, outcome: Outcome) -> float | tuple[float, float] | None:
        if outcome.failed:
            return None
        blocks, truth = outcome.blocks, outcome.truth
        return self.of(len(blocks & truth), len(blocks), len(truth))

    def of(self, hits: int, selected: int, true: int) -> float | tuple[float, float] | None:
        raise NotImplementedError


class Fdr(_OfBlocks):
    """False discovery rate: the mean share of selected blocks that are false; 0 with none."""

    name = "fdr"
    title = "False discovery rate"
    better = "lower"

    def of(self, hits: int, selected: int, true: int) -> float:
        return (selected - hits) / max(selected, 1)


class Power(_OfBlocks):
    """The mean share of true blocks that are selected."""

    name = "power"
    title = "Power"

    def of(self, hits: int, selected: int, true: int) -> float | None:
        return hits / true if true else None


class F1(_OfBlocks):
    """The mean of 2 · hits / (selected + true blocks); 1 where there are neither."""

    name = "f1"
    title = "F1 score"

    def of(self, hits: int, selected: int, true: int) -> float:
        return 2 * hits / (selected + true) if selected + true else 1.0


class Precision(_OfBlocks):
    """True blocks selected over all blocks selected, pooled over the trials."""

    name = "precision"
    title = "Precision"

    def of(self, hits: int, selected: int, true: int) -> tuple[float, float]:
        return hits, selected


class Recall(_OfBlocks):
    """True blocks selected over all true blocks, pooled over the trials."""

    name = "recall"
    title = "Recall"

    def of(self, hits: int, selected: int, true: int) -> tuple[float, float]:
        return hits, true


class Size(_OfBlocks):
    """The mean number of blocks selected."""

    name = "size"
    title = "Blocks selected"
    limits = (0, math.inf)
    better = ""

    def of(self, hits: int, selected: int, true: int) -> float:
        return float(selected)
