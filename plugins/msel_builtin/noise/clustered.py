"""Grouped rows: a random intercept for each value of a column."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._invariances import ALL
from msel_builtin.noise._fit import NoiseFit, data_rows
from msel_builtin.noise._grouping import Grouping, find_grouping
from msel_builtin.noise._random_effects import Shrinkage, variance_ratio
from msel_builtin.noise._report import report
from msel_builtin.noise._stepwise import ALWAYS, Stepwise, starts


@dataclass(frozen=True)
class Clustered:
    """Grouped rows, such as the visits of one subject: a mixed model with a random intercept.

    Row i of group g has the noise u_g + e_i, with the variances h σ² and σ². REML fits h, which all
    responses share. A row whose group is missing is a group of its own.
    """

    name = "clustered"
    invariances = ALL - {"complex-embedding", "response-rotation"}
    joins_auto = True
    covers = ("dependent-rows",)
    stage = 20
    by: str | None = field(
        default=None,
        metadata={"help": "The column that names the groups; by default it is sought."},
    )

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        data_rows(residuals)
        margin = 0.0 if self.by is None else ALWAYS
        search = Stepwise({self.name: self.propose}, margin, excluded=self.replaces(problem))
        noise = report(search.search(starts(problem, residuals)))
        if noise.whitening is None:
            groups = "any column" if self.by is None else repr(self.by)
            noise = replace(
                noise,
                parameters={"by": self.by, "group_share": 0.0},
                findings=[f"Rows with the same value of {groups} have no noise in common."],
            )
        return replace(noise, name=self.name, covers=self.covers)

    def replaces(self, problem: msel.Problem) -> list[int]:
        """The grouping factor's own block, whose fixed effects would leave nothing to model."""
        grouping = self._grouping(problem)
        return [] if grouping is None else np.flatnonzero(problem.free == grouping.block).tolist()

    def _grouping(self, problem: msel.Problem) -> Grouping | None:
        return problem.cached(find_grouping, self.by)

    def propose(self, fit: NoiseFit) -> msel.NoiseComponent | None:
        if fit.residuals.rows is None or (grouping := self._grouping(fit.problem)) is None:
            return None
        groups = partial(_group_axes, grouping.codes, fit.ones)
        axes, sizes = groups(fit.before(self.stage), np.flatnonzero(fit.kept))
        h, gain = variance_ratio(fit, self.stage, axes, sizes)
        if gain <= 0:
            return None

        def mixing(before: msel.Whitening, rows: Array) -> tuple[msel.Whitening, float]:
            axes, sizes = groups(before, rows)
            return GroupShrinkage(axes, h * sizes), -float(np.log1p(h * sizes).sum()) / 2

        penalty = math.log(fit.n) + 2 * math.log(grouping.rivals)
        return msel.NoiseComponent(
            stage=self.stage,
            gain=gain - penalty,
            penalty=penalty,
            parameters={"by": grouping.name, "groups": len(sizes), "group_share": h / (1 + h)},
            finding=f"Rows with the same {grouping.name!r} share {h / (1 + h):.0%} of their noise, "
            f"so each of these {len(sizes)} groups gets a random intercept, which predictions "
            "leave out.",
            mixing=mixing,
        )


def _group_axes(
    codes: Array, ones: Array, before: msel.Whitening, rows: Array
) -> tuple[Any, Array]:
    """Each group's weighted indicator, sparse and of unit length, and its weighted size."""
    from scipy.sparse import csr_array

    roots, groups = (
        before.apply(ones[:, None])[:, 0],
        np.unique(codes[rows], return_inverse=True)[1],
    )
    sizes = np.bincount(groups, abs(roots) ** 2)
    axes = csr_array((roots / np.sqrt(sizes)[groups], groups, np.arange(len(rows) + 1)))
    return axes, sizes * len(rows) / sizes.sum()


class GroupShrinkage(Shrinkage):
    """(I + Σ ratio · axis axisᵀ)^(−1/2), for sparse axes that share no row."""

    def __init__(self, axes: Any, ratios: Array) -> None:
        super().__init__(axes, 1 / np.sqrt(1 + ratios))

    def split(self, held: Array) -> tuple[msel.Whitening, msel.Whitening]:
        from scipy.sparse import identity

        within = self._axes.multiply(self._change.T) @ self._axes.conj().T
        return msel.MatrixMap(identity(self.shape[0]) + within).split(held)
