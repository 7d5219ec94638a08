"""What is given for each row beside A: matching it to A's rows, and leaving rows out."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing
from msel._data import inputs
from msel._data.labels import Labels, label_list
from msel._data.missing import with_nan
from msel._numerics.arrays import Array


@dataclass(eq=False)
class PerRow:
    """Each step of `prepare` replaces some of these. The arrays themselves are never changed."""

    Y: Any
    weights: Any
    offset: Any
    covariance: Any

    def align(self, A: Any, notes: list[str]) -> None:
        """Put the rows of pandas objects in the order of the first of them."""
        given = {"A": A, **vars(self)}
        labelled = [
            n for n, value in given.items() if inputs.is_pandas(value, "DataFrame", "Series")
        ]
        if "covariance" in labelled and (square := self.covariance).ndim == 2:
            order = _order(square.index, square.columns, "covariance", "its columns", notes)
            self.covariance = square if order is None else square.iloc[:, order]
        for name in labelled[1:]:
            value, first = getattr(self, name), labelled[0]
            if value.ndim == 2 and len(value) == 1:  # a row that stands for a column
                continue
            if (order := _order(given[first].index, value.index, first, name, notes)) is not None:
                both = name == "covariance" and value.shape == (len(order), len(order))
                setattr(self, name, value.iloc[order, order] if both else value.iloc[order])
                notes.append(f"The rows of {name} were matched to those of {first} by label.")

    def numbers(self, rows: int) -> Array:
        """Y, weights and offset side by side, with NaN where missing. They stay so converted."""
        parts = [np.zeros((rows, 0))]
        if self.Y is not None:
            Y = with_nan(self.Y, "Y")
            self.Y = Y = Y.T if rows > 1 and Y.shape == (1, rows) else Y
            if Y.ndim in (1, 2) and len(Y) == rows:  # or else `inputs.responses` explains
                parts.append(Y)
        for name in "weights", "offset":
            if (value := getattr(self, name)) is not None:
                parts.append(inputs.vector(with_nan(value, name), name, rows, "row"))
                setattr(self, name, parts[-1])
        return np.column_stack(parts)

    def restrict(self, used: Array | None, shape: tuple[int, ...]) -> None:
        """Keep the rows ``used``, or with None all. A was given in this ``shape``."""
        if used is None:
            return
        if self.Y is not None:
            inputs.responses(np.zeros(self.Y.shape), shape)
            self.Y = self.Y[used]
        if self.weights is not None:
            self.weights = self.weights[used]
        if self.offset is not None:
            self.offset = self.offset[used]
        if self.covariance is not None:
            whole = inputs.row_covariance(self.covariance, np.zeros(shape[0], complex))
            self.covariance = whole[np.ix_(used, used)]

    def weigh_zero(self, lacking: Array) -> None:
        """Leave out the rows ``lacking`` by their weight, so that all shapes stay."""
        self.weights = np.where(lacking, 0.0, 1.0 if self.weights is None else self.weights)
        self.Y = np.where(np.isnan(self.Y), 0.0, self.Y)
        if self.offset is not None:
            self.offset = np.where(lacking, 0.0, self.offset)


def _order(ours: Any, theirs: Any, first: str, second: str, notes: list[str]) -> Array | None:
    """Where each of our labels is among theirs, or None to match the rows by position."""
    if ours.equals(theirs):
        return None
    mine, others = (label_list(index) for index in (ours, theirs))
    places = _places(ours, theirs)
    lacking = [mine[i] for i in np.flatnonzero(places < 0).tolist()]
    extra = [others[i] for i in np.flatnonzero(_places(theirs, ours) < 0).tolist()]
    same_length = len(ours) == len(theirs)
    if mine == others or np.array_equal(places, np.arange(len(theirs))):
        return None
    # pandas numbers the rows of whatever has lost its labels, so 0, 1, 2, … may mean nothing.
    numbered = any(
        index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
        for index in (ours, theirs)
    )
    if not lacking and not extra:
        if not same_length:
            return None  # the shapes are refused later
        if numbered or len(set(places)) < len(places):
            raise MselError(
                f"{first} and {second} have the same row labels in different orders; "
                "align them with .loc, or pass arrays to match rows by position."
            )
        return places
    differences = " and ".join(
        f"only {name} has {listing(map(repr, labels), 3)}"
        for name, labels in ((first, lacking), (second, extra))
        if labels
    )
    if numbered and same_length:
        notes.append(
            f"The rows of {first} and {second} were matched by position, since one of them only "
            f"numbers its rows, and their labels differ: {differences}."
        )
        return None
    raise MselError(
        f"The labels of the rows differ between {first} ({len(ours):,} rows) and {second} "
        f"({len(theirs):,}): {differences}; align them with .loc, or pass arrays to match rows "
        "by position."
    )


def _places(ours: Any, theirs: Any) -> Array:
    """Where pandas finds each of our labels among theirs, else its text (7 for "7"), else −1."""
    first, places = np.flatnonzero(~theirs.duplicated()), np.full(len(ours), -1)
    with suppress(TypeError, ValueError):  # indexes of kinds that pandas cannot compare
        places = np.append(first, -1)[theirs[first].get_indexer(ours)]
    if len(lost := np.flatnonzero(places < 0)):
        found = map(Labels(label_list(theirs)).find, ours[lost])
        places[lost] = [-1 if place is None else place for place in found]
    return places
