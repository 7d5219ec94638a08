"""The rows of A, Y, the weights and the covariance: matching their labels, and their gaps."""

from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data import gaps, inputs
from msel._data.labels import Labels, as_label
from msel._numerics.arrays import Array


def align_rows(given: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """The arguments, with the rows of pandas objects in the order of the first of them."""
    labelled = [n for n, value in given.items() if inputs.is_pandas(value, "DataFrame", "Series")]
    aligned = dict(given)
    if "covariance" in labelled and given["covariance"].ndim == 2:
        square = given["covariance"]
        order = _order(square.index, square.columns, "covariance", "its columns", notes)
        aligned["covariance"] = square if order is None else square.iloc[:, order]
    for name in labelled[1:]:
        value = aligned[name]
        if value.ndim == 2 and len(value) == 1:  # a row that stands for a column
            continue
        order = _order(given[labelled[0]].index, value.index, labelled[0], name, notes)
        if order is not None:
            square = name == "covariance" and value.shape == (len(order), len(order))
            aligned[name] = value.iloc[order, order] if square else value.iloc[order]
            notes.append(f"The rows of {name} were matched to those of {labelled[0]} by label.")
    return aligned


def _order(ours: Any, theirs: Any, first: str, second: str, notes: list[str]) -> Array | None:
    """Where each of our labels is among theirs, or None to match the rows by position."""
    if ours.equals(theirs):
        return None
    mine, others = (Labels(map(as_label, index)) for index in (ours, theirs))
    places = [others.find(label) for label in mine.labels]
    lacking = [label for label, place in zip(mine.labels, places, strict=True) if place is None]
    extra = [label for label in others.labels if mine.find(label) is None]
    same_length = len(ours) == len(theirs)
    if mine.labels == others.labels or places == list(range(len(theirs))):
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
        return np.array(places)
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


def with_gaps(value: Any, name: str) -> Array:
    """``value`` as numbers, with NaN for whatever is masked, None or NA."""
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufc":
        return np.asarray(np.ma.filled(value.astype(np.result_type(value, float)), np.nan))
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        cells = np.array(value, dtype=object)
        absent = np.array([cell is None or str(cell) == "<NA>" for cell in cells.flat], bool)
        if absent.any():
            value = np.where(absent.reshape(cells.shape), np.nan, cells)
    if inputs.is_pandas(value, "Series", "DataFrame") and value.isna().any(axis=None):
        return with_gaps(value.to_numpy(object, na_value=np.nan), name)
    return inputs.numeric(value, name)


def note_lacking(lacking: Array, what: str, notes: list[str]) -> None:
    if lacking.all():
        raise MselError(f"No row has a {what}; check that the right column is named.")
    if lacking.any():
        notes.append(gaps.rows_note(lacking, f"want of a {what}"))


def mend_array(
    A: Any, used: Array, missing: str, names: Array | None, notes: list[str]
) -> tuple[Any, Array]:
    """A's rows ``used`` with their gaps filled in or left out, and the rows that remain."""
    A = A.tocsr() if inputs.is_sparse(A) else A
    A = A if used.all() else A[used]
    found = gaps.Gaps(A)
    if not len(found.rows):
        return A, used
    if missing == "fill" and found.infinite.any():
        rows, places = np.flatnonzero(used)[found.rows], found.columns
        row, column = min(zip(rows[found.infinite], places[found.infinite], strict=True))
        raise MselError(
            f"A has {count(int(found.infinite.sum()), 'infinite value')}, the first at row {row}, "
            f"column {column} (counting from 0); correct the values, or leave out their rows "
            f"with {argument('missing', 'drop')}."
        )
    counts = found.per_column()
    columns = np.flatnonzero(counts).tolist()
    labels = [str(j) if names is None else as_label(names[j]) for j in columns]
    where = "the columns " + gaps.tally(labels, counts[columns].tolist(), A.shape[0])
    if missing == "fill":
        notes.append(f"Gaps were filled with their column's mean, in {where}.")
        return gaps.filled(A, gaps.column_means(A, found)), used
    incomplete = found.in_row()
    gaps.check_rows_left(~incomplete, where)
    notes.append(gaps.rows_note(incomplete, f"gaps in {where}"))
    remaining = used.copy()
    remaining[used] = ~incomplete
    return A[~incomplete], remaining
