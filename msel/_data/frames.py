"""A pandas data frame as a design matrix, with each factor as one block of dummies.

Every level gets a dummy. Blocks are charged by rank, so under an intercept a factor of k levels
costs k − 1 parameters, without one it spans all k means, and no result depends on which level
would have been the reference.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msel._base.errors import MselError, listing
from msel._base.extras import require
from msel._data.cells import TextColumn
from msel._data.limits import check_size

__all__: list[str] = []  # used by the core and the table reader, not promised to users


@dataclass(frozen=True)
class Coding:
    """How a frame's ``columns`` became a matrix: the ``levels`` of those that are factors."""

    columns: tuple[str, ...]
    levels: dict[str, tuple[Any, ...]]

    @property
    def widths(self) -> NDArray[np.intp]:
        """How many columns of the matrix each of the frame's became."""
        return np.array([len(self.levels.get(name, (0,))) for name in self.columns], np.intp)

    @property
    def sources(self) -> NDArray[np.intp]:
        """For each column of the matrix, the frame's column that it came from."""
        return np.repeat(np.arange(len(self.columns)), self.widths)

    def transform(self, frame: Any) -> NDArray[Any]:
        """Code new rows in the same way. Columns are found by name, and others are ignored."""
        position = {name: i for i, name in enumerate(_names(frame))}
        if missing := [name for name in self.columns if name not in position]:
            raise MselError(
                f"The data frame lacks the columns {listing(missing)}; "
                "give it every column that the model was fitted on."
            )
        widths = self.widths
        starts = dict(zip(self.columns, np.cumsum(widths) - widths, strict=True))
        plain = [name for name in self.columns if name not in self.levels]
        places = [position[name] for name in plain]
        numbers = _numbers(frame if places == list(position.values()) else frame.iloc[:, places])
        if not self.levels:
            return numbers
        shape, dtype = (len(frame), int(widths.sum())), np.result_type(numbers, float)
        check_size("The design with its dummies", shape, dtype.itemsize, "drop the largest factor")
        matrix = np.zeros(shape, dtype)
        matrix[:, [starts[name] for name in plain]] = numbers
        for name, levels in self.levels.items():
            codes = _level_codes(name, frame.iloc[:, position[name]], levels)
            matrix[np.arange(len(frame)), starts[name] + codes] = 1
        return matrix


@dataclass(frozen=True, eq=False)
class Encoded:
    """An N × p ``matrix``, p ``names``, p ``groups`` (None without factors), and the coding."""

    matrix: NDArray[Any]
    names: tuple[str, ...]
    groups: tuple[str, ...] | None
    coding: Coding


def encode_frame(frame: Any) -> Encoded:
    """Code a frame: numbers and booleans as they are, text and categoricals as dummies."""
    columns = _names(frame)
    levels = {}
    for i, (name, dtype) in enumerate(zip(columns, frame.dtypes, strict=True)):
        if dtype.name == "category":
            levels[name] = tuple(frame.iloc[:, i].cat.remove_unused_categories().cat.categories)
        elif dtype.kind not in "biufc":
            text = _text(name, frame.iloc[:, i])
            if text.numbers() is None:
                text.check_factor(len(text.values))
                levels[name] = tuple(sorted(frame.iloc[:, i].unique(), key=str))
    names, groups = [], []
    for name in columns:
        coded = [f"{name}={level}" for level in levels[name]] if name in levels else [name]
        names += coded
        groups += [name] * len(coded)
    coding = Coding(columns, levels)
    return Encoded(coding.transform(frame), tuple(names), tuple(groups) if levels else None, coding)


def _names(frame: Any) -> tuple[str, ...]:
    names = tuple(map(str, frame.columns))
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise MselError(f"Several columns are named {listing(twice)}; give each its own name.")
    return names


def _text(name: str, column: Any) -> TextColumn:
    codes, values = column.astype(str).mask(column.isna(), "").factorize()
    return TextColumn(
        name,
        codes,
        [value.strip() for value in values],
        lambda row: f"in row {row}",
        "drop the column",
        'convert it with .astype("category")',
    )


def _numbers(frame: Any) -> NDArray[Any]:
    """Numeric columns as a matrix: a view, where the frame is one block of one type."""
    dtypes = list(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in dtypes):
        return np.asarray(frame.to_numpy(np.result_type(*set(dtypes) or [float])))
    columns = []
    for name, column in frame.items():
        if column.dtype.kind in "biufc":
            kind = complex if column.dtype.kind == "c" else float
            columns.append(column.to_numpy(kind, na_value=np.nan))
        elif (numbers := _text(str(name), column).numbers()) is not None:
            columns.append(numbers)
        else:
            raise MselError(f"Column {name!r} holds text, but was numeric in the fit; convert it.")
    return np.column_stack(columns)


def _level_codes(name: str, column: Any, levels: tuple[Any, ...]) -> NDArray[np.intp]:
    if column.isna().any():
        text = _text(name, column)
        text.refuse_missing([not value for value in text.values])
    pandas = require("pandas", "tables", "Reading a data frame")
    codes = np.asarray(pandas.Index(levels, dtype=object).get_indexer(column.astype(object)))
    if (unseen := np.flatnonzero(codes < 0)).size:
        raise MselError(
            f"Column {name!r} has the level {str(column.iloc[unseen[0]])!r} in row {unseen[0]}, "
            f"which the fit never saw (it knows {listing(levels)}); "
            "correct that row, or fit again with such rows."
        )
    return codes
