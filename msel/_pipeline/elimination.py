"""Backward elimination: a chosen block may add nothing, or another may do just as well."""

import math

import numpy as np

from msel._base.errors import Caveat, in_shell, listing
from msel._model.problem import Problem
from msel._model.projection import Candidate, Projection
from msel._numerics.arrays import Array, energy
from msel._numerics.linalg import orthonormalizer
from msel._numerics.stacks import adjoint, stack_energies
from msel._numerics.tails import log_chance

LEVEL = 0.05  # a block whose F-test has a larger p-value, or one above 1/p_B, is idle
OVERLAP = 1e-6  # a unit vector that reaches less far into a subspace is orthogonal to it
WELL_POSED = 1e3  # the trace of the inverse Gram matrix up to which a fit needs no refining
MAX_STAND_INS = 20  # the blocks within the chosen ones' span that are tried in their place


class ChosenModel:
    """A candidate, and what each of its blocks contributes given the others."""

    def __init__(self, problem: Problem, candidate: Candidate) -> None:
        self.problem, self.candidate, self.blocks = problem, candidate, candidate.blocks
        design = problem.design()
        columns = design.columns(self.blocks)
        # The columns times this map are an orthonormal basis; its rows give their coefficients.
        self._map = orthonormalizer(columns, design.tolerance(self.blocks))[0]
        self._basis = columns.dot(self._map)
        self._fitted = self._basis.conj().T.dot(problem.Y) * problem.null_rss**-0.5
        self._sizes = design.sizes.take(self.blocks)
        self._starts = self._sizes.cumsum() - self._sizes
        self._dependencies: Array | None = None
        if (rank := self._map.shape[1]) < len(self._map):
            self._dependencies = np.linalg.qr(self._map, "complete")[0][:, rank:]

    @property
    def coef(self) -> Array | None:
        """Least squares on the unit columns, unless they are too nearly dependent for this."""
        if self._dependencies is not None or energy(self._map) > WELL_POSED:
            return None
        return np.asarray(self._map.dot(self._fitted) * self.problem.null_rss**0.5)

    def _own(self, index: int) -> Array:
        """Orthonormal coordinates of the directions that no other chosen block reaches."""
        at = slice(self._starts[index], self._starts[index] + self._sizes[index])
        rows = self._map[at]
        if self._dependencies is not None:
            left, values, _ = np.linalg.svd(self._dependencies[at])
            rows = left[:, np.count_nonzero(values > OVERLAP) :].conj().T @ rows
        return np.asarray(np.linalg.qr(rows.conj().T)[0])

    def _losses(self) -> dict[int, tuple[float, int]]:
        """The share of RSS₀, and the rank, that the fit would lose with each block."""
        losses, ranks = np.empty(len(self.blocks)), self._sizes.copy()
        if self._dependencies is None:  # `_own` of all blocks of one size at once
            for size in set(self._sizes.tolist()):
                which = self._sizes == size
                owns = np.linalg.qr(adjoint(self._map[self._starts[which, None] + np.arange(size)]))
                losses[which] = stack_energies(adjoint(owns[0]) @ self._fitted)
        else:
            for index, own in enumerate(map(self._own, range(len(self.blocks)))):
                losses[index], ranks[index] = energy(adjoint(own) @ self._fitted), own.shape[1]
        return {b: (losses.item(i), ranks.item(i)) for i, b in enumerate(self.blocks)}

    def void(self) -> list[int]:
        """The blocks without which the fit is the same but for rounding, the last first."""
        # Where two ways to count the rank disagree, the dependence is only nearly exact.
        dependent = self._dependencies is not None and len(self._fitted) == self.candidate.rank
        if not (dependent or self.candidate.exact):
            return []
        floor = self.problem.rss_floor / self.problem.null_rss * self.candidate.exact
        return [block for block, (loss, _) in self._losses().items() if loss <= floor][::-1]

    def idle(self, total_blocks: int) -> list[int]:
        """The blocks that add no more than chance would, the least significant first."""
        if len(self.blocks) < 2 or self.candidate.exact:
            return []
        problem, L = self.problem, self.problem.effective_responses
        spare = (problem.effective_measurements - self.candidate.rank) * L
        rss, log_level = self.candidate.rss / problem.null_rss, math.log(LEVEL)
        log_level = min(log_level, -math.log(total_blocks))
        # By Chernoff's bound, a loss of this much for each column is significant in any block.
        surely = rss * math.expm1(min(2 * (L - 2 * log_level) / max(spare - L, 1), 50))
        chances = {
            block: float(log_chance(rss / (rss + loss), spare, rank * L))
            for block, (loss, rank) in self._losses().items()
            if loss <= surely * rank or spare <= 4 * L
        }
        return sorted((b for b in chances if chances[b] > log_level), key=lambda b: -chances[b])

    def stand_ins(self) -> dict[int, list[int]]:
        """For each block that has some, the blocks that give the same span in its place."""
        design, basis = self.problem.design(), self._basis
        # A block within the span is orthogonal to all else, so one patternless vector finds it.
        probe = np.sin(np.arange(1.0, len(basis) + 1) ** 2)[:, None] / math.sqrt(len(basis))
        probe = probe - basis.dot(basis.conj().T.dot(probe))
        inside = (design.energies(probe) < OVERLAP**2 / len(basis)) & design.live
        inside.put(self.blocks, False)
        found: dict[int, list[int]] = {}
        others = inside.nonzero()[0][:MAX_STAND_INS].tolist()
        if not others or len(self._fitted) != self.candidate.rank:
            return found
        owns = [self._own(index) for index in range(len(self.blocks))]
        for other in others:
            columns = design.columns([other])
            within = basis.conj().T @ columns
            if energy(columns - basis @ within) > OVERLAP**2:
                continue
            for block, own in zip(self.blocks, owns, strict=True):
                reach = np.linalg.svd(own.conj().T @ within, compute_uv=False)
                if 0 < own.shape[1] == np.count_nonzero(reach > OVERLAP):
                    found.setdefault(block, []).append(other)
        return found

    def warnings(self, covered: list[str], total_blocks: int) -> list[Caveat]:
        """``idle-block`` and ``ambiguous``, apart from those ``covered``."""
        found = []
        if "idle-block" not in covered and (idle := self.idle(total_blocks)):
            message = (
                f"Given the other chosen blocks, {self._names(idle)} "
                f"{'adds' if len(idle) == 1 else 'each add'} no more than chance would; "
                f"{'msel analyze' if in_shell() else 'msel.analyze'} removes such blocks."
            )
            found.append(Caveat("idle-block", message))
        if "ambiguous" not in covered and (stand_ins := self.stand_ins()):
            block, others = next(iter(stand_ins.items()))
            message = (
                f"The fit is just as good with {self._names([block])} replaced by "
                f"{'any of ' * (len(others) > 1)}{self._names(others)}, so the data cannot tell "
                "which matters; drop the redundant columns, or choose by what you know of them."
            )
            found.append(Caveat("ambiguous", message))
        return found

    def _names(self, blocks: list[int]) -> str:
        labels = map(self.problem.label, self.problem.user_blocks(blocks))
        return listing(map(repr, labels), most=5)


def eliminate(chosen: ChosenModel, least: int, total_blocks: int | None) -> ChosenModel:
    """``chosen`` without its void blocks, and given ``total_blocks`` without its idle ones too."""
    fit = None
    while len(chosen.blocks) > max(least, 1):
        spare = chosen.void() or (chosen.idle(total_blocks) if total_blocks else [])
        if not spare:
            break
        fit = fit or Projection(chosen.problem)
        fit.move_to(block for block in chosen.blocks if block != spare[0])
        if chosen.candidate.exact and not fit.candidate().exact:
            break
        chosen = ChosenModel(chosen.problem, fit.candidate())
    return chosen
