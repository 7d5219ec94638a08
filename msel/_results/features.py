"""A selection in terms of the features that were given, before any became dummies or terms.

``labels`` name the features of a table, and are empty for an array.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.errors import MselError, listing
from msel._data import inputs
from msel._data.labels import Labels
from msel._data.tables.table import as_table
from msel._numerics.arrays import Array
from msel._results.coefficients import block_effects
from msel._results.components import built

if TYPE_CHECKING:
    from msel._results.selection import Selection


def labels_of(X: Any) -> tuple[str, ...]:
    return tuple(as_table(X).names) if inputs.is_table(X) else ()


def is_recoded(result: Selection, labels: Sequence[str]) -> bool:
    """Whether the design's columns are other than the features, one for one."""
    coding = result.problem.data.coding
    return coding is not None and coding.names != tuple(labels)


def by_feature(result: Selection, labels: Sequence[str]) -> tuple[Array, Array]:
    """Which features the chosen and kept blocks use, and the largest effect of those blocks."""
    problem = result.problem
    place = {label: j for j, label in enumerate(labels or problem.inputs.names)}
    effects = np.full(len(labels) or problem.base.shape[1], -1.0)
    for block, effect in block_effects(result).items():
        at = problem.block_columns([block])
        if component := built(problem, block):
            at = np.array([place[name] for name in component.inputs], int)
        elif is_recoded(result, labels):
            at = np.array([place[name] for name in problem.inputs.behind(at)], int)
        effects[at] = np.maximum(effects[at], effect)
    return effects >= 0, np.maximum(effects, 0)


def as_frame(X: Any, labels: Sequence[str]) -> Any:
    """An array or sparse matrix as a pandas frame."""
    from pandas import DataFrame

    return DataFrame(X.toarray() if inputs.is_sparse(X) else X, columns=labels, copy=False)


def take(X: Any, labels: Sequence[str]) -> Any:
    """The columns ``labels`` of any table, as a pandas frame."""
    table = as_table(X)
    places = list(map(Labels(table.names).find, labels))
    if absent := [label for label, place in zip(labels, places, strict=True) if place is None]:
        raise MselError(
            f"X lacks the selected columns {listing(map(repr, absent))}; give it those of the fit."
        )
    return table.frame.iloc[:, places]


def covariance_of_rows(covariance: Any, X: Any) -> Any:
    """The part of a labelled covariance that belongs to the rows of a pandas frame."""
    if not (inputs.is_pandas(covariance, "DataFrame") and inputs.is_pandas(X, "DataFrame")):
        return covariance
    has_all = all(axis.is_unique and X.index.isin(axis).all() for axis in covariance.axes)
    return covariance.loc[X.index, X.index] if has_all else covariance
