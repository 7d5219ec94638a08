"""CSV and TSV tables, as people save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msel._base.errors import MselError, listing, suggest
from msel._base.extras import require
from msel._data.cells import TextColumn, is_number
from msel._data.frames import encode_frame
from msel._data.limits import check_memory
from msel.io._dataset import Dataset
from msel.io._dialect import CELL, clean, extent, find_decimal, find_layout, read_text, records

TOTALS = frozenset(("total", "totals", "grand total", "sum", "mean", "average"))


@dataclass(frozen=True)
class TableOptions:
    """The arguments of :func:`msel.io.load`. With ``response`` None, only a design is read."""

    response: tuple[str, ...] | None
    weights: str | None = None
    drop: tuple[str, ...] = ()
    factor: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None


def read_table(path: Path, options: TableOptions) -> Dataset:
    """Read a table with a header. Each column is in the design unless an option names it."""
    pandas = require("pandas", "tables", "Reading a table")
    if options.decimal not in (None, ".", ","):
        raise MselError(f"The decimal mark cannot be {options.decimal!r}; use '.' or ','.")
    notes: list[str] = []
    data = read_text(path, options.encoding, notes)
    separator, (top, header) = find_layout(path, data, options.response or ())
    columns = _Columns(path, header, options)
    cells = data.count(separator.encode()) + data.count(b"\n")
    check_memory(str(path), 8 * len(data) + 32 * cells, "save it with numpy.savez")
    body, lines = _body(data, separator, top, columns, notes)
    del data
    decimal = options.decimal or find_decimal(body, lines, separator)
    # By default, pandas before 3.1 counts leading zeros as digits: 0.00000000000000000123 is 0.
    old = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)
    frame = pandas.read_csv(
        io.BytesIO(body.encode()),
        sep=CELL,
        header=None,
        decimal=decimal,
        quoting=csv.QUOTE_NONE,
        lineterminator="\n",
        na_filter=False,
        skip_blank_lines=False,
        low_memory=False,
        **({"float_precision": "round_trip"} if old else {}),
    )
    del body
    frame = frame.iloc[:, 1 : len(columns.parsed) + 1].copy()  # one block a type: quick when wide
    frame.columns = [columns.names[i] for i in columns.parsed]
    frame = _convert(pandas, frame, columns, lines, decimal, notes)

    special = [*columns.responses, *columns.weights]
    for name in special:
        if frame[name].dtype.kind not in "biufc":
            raise MselError(
                f"Column {name!r} holds text, such as {frame[name].iloc[0][:40]!r}, but responses "
                "and weights must be numbers; name another column, or code it as numbers."
            )
    encoded = encode_frame(frame.drop(columns=special))
    Y = encode_frame(frame[columns.responses]).matrix if columns.responses else None
    return Dataset(
        A=encoded.matrix,
        Y=Y[:, 0] if Y is not None and Y.shape[1] == 1 else Y,
        groups=encoded.groups,
        names=encoded.names,
        weights=frame[columns.weights[0]].to_numpy() if columns.weights else None,
        response_names=tuple(columns.responses),
        factors=tuple(encoded.coding.levels),
        notes=tuple(notes),
    )


class _Columns:
    """The header's names, and the part that the options give each column."""

    def __init__(self, path: Path, header: list[str], options: TableOptions) -> None:
        self.path = path
        self.names = ["" if re.fullmatch(r"Unnamed: \d+(\.\d+)?", n) else n for n in header]
        named = [name for name in self.names if name]
        counted = named == [str(i) for i in range(len(named))]  # as pandas names columns
        if all(map(is_number, named)) and not counted:
            raise MselError(f"{path} has no header; add a first row that names its columns.")
        if options.response == ():
            raise MselError(
                f"Name the response of {path} with --response NAME; "
                f"its columns are {listing(named, 30)}."
            )
        self.responses = self._find(options.response or (), "--response")
        self.weights = self._find([options.weights] if options.weights else [], "--weights")
        dropped, factors = (
            self._find(options.drop, "--drop"),
            self._find(options.factor, "--factor"),
        )
        roles = Counter([*self.responses, *self.weights, *set(dropped), *set(factors)])
        if twice := [name for name, count in roles.items() if count > 1]:
            raise MselError(f"The options name the column {twice[0]!r} twice; name it once.")
        self.used = [i for i, name in enumerate(self.names) if name and name not in dropped]
        counts = Counter(self.names[i] for i in self.used)
        if twice := [name for name, count in counts.items() if count > 1]:
            raise MselError(f"{path} has several columns named {twice[0]!r}; rename or drop them.")
        if len(self.used) <= len(self.responses) + len(self.weights):
            raise MselError(f"{path} has no columns left for the design; check it and the options.")
        self.parsed = [i for i in self.used if self.names[i] not in factors]
        self.verbatim: dict[int, list[str]] = {i: [] for i in self.used if self.names[i] in factors}

    def _find(self, wanted: Iterable[str], flag: str) -> list[str]:
        """The header's spelling of each name: the exact one, else the only one in another case."""
        found = []
        for name in map(clean, wanted):
            alike = {n for n in self.names if n and n.casefold() == name.casefold()}
            if name not in alike and len(alike) != 1:
                raise MselError(
                    f"{self.path} has no column {name!r} for {flag}; "
                    + suggest(name, filter(None, self.names))
                )
            found.append(name if name in alike else alike.pop())
        return found


def _body(
    data: bytes, separator: str, top: int, columns: _Columns, notes: list[str]
) -> tuple[str, list[int]]:
    """The cells to parse, unquoted and each between two CELL marks, and each row's line number.

    pandas would pad a short row in silence, and cannot tell which line a row came from.
    """
    names, width = columns.names, columns.used[-1] + 1
    lead = next(i for i, name in enumerate(names) if name)
    unnamed = [i for i, name in enumerate(names) if not name and i > lead]
    rows, lines, labels, title = [], [], Counter[str](), []
    for line, cells in records(data, separator):
        if line <= top:
            title += [line] if line < top else []
            continue
        if len(cells) < width or (len(cells) > len(names) and extent(cells) > len(names)):
            raise MselError(
                f"Line {line} of {columns.path} has {len(cells)} cells, but the header on line "
                f"{top} has {extent(names)}; remove any note there, and quote each cell that "
                f"holds {separator!r}."
            )
        if stray := [i for i in unnamed if i < len(cells) and cells[i].strip()]:
            raise MselError(
                f"Line {line} of {columns.path} has {cells[stray[0]][:40]!r} in cell "
                f"{stray[0] + 1}, whose column has no name on line {top}; name or empty it."
            )
        for i, values in columns.verbatim.items():
            values.append(cells[i])
        row = CELL.join([cells[i] for i in columns.parsed])
        rows.append(CELL + row.replace("\n", " ").replace("\r", " ") + CELL)
        lines.append(line)
        labels[label := cells[0].strip().casefold()] += 1
    if not rows:
        raise MselError(f"{columns.path} has a header on line {top} but no rows; add the data.")
    if label in TOTALS and labels[label] == 1:
        raise MselError(f"Line {line} of {columns.path} is a summary row ({label}); remove it.")
    if title:
        notes.append(f"The header is on line {top}; the text above it was skipped.")
    if lead and any(labels):
        notes.append("The unnamed first column was taken as row labels, and left out.")
    return "\n".join(rows), lines


def _convert(
    pandas: Any, frame: Any, columns: _Columns, lines: list[int], decimal: str, notes: list[str]
) -> Any:
    """Turn what pandas left as text into numbers or categoricals, or name the cell at fault."""

    def text(name: str, values: Any) -> TextColumn:
        codes, distinct = pandas.Series(values, dtype=object).factorize()
        return TextColumn(
            name,
            codes,
            [clean(str(value)) for value in distinct],
            lambda row: f"on line {lines[row]}",
            "leave the column out with --drop",
            "name it with --factor",
        )

    def factor(column: TextColumn, spellings: list[str]) -> Any:
        return pandas.Categorical(np.array(spellings, dtype=object)[column.codes])

    floats = frame.select_dtypes("float")
    infinite = set(floats.columns[~np.isfinite(floats.to_numpy()).all(axis=0)])
    changed, thousands = {}, "," if decimal == "." else "."
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf" or name in infinite:
            column = text(name, frame[name])
            changed[name] = column.numbers(decimal)
            if changed[name] is None:
                spellings = _one_spelling(column, notes)
                column.check_factor(len(set(spellings)))
                changed[name] = factor(column, spellings)
            elif grouped := next((v for v in column.values if thousands in v), None):
                notes.append(f"In column {name!r}, {grouped!r} was read as over a thousand.")
    for i, values in columns.verbatim.items():
        column = text(columns.names[i], values)
        column.refuse_missing([not value for value in column.values])
        changed[column.name] = factor(column, column.values)

    integers = frame.select_dtypes("integer")
    if len(frame) >= 10:
        notes += [
            f"Column {name!r} counts the rows; if it is only an ID, leave it out with --drop."
            for name in integers.columns[(np.diff(integers.to_numpy(), axis=0) == 1).all(axis=0)]
        ]
    if not changed:
        return frame
    parts = [frame.drop(columns=list(changed), errors="ignore"), pandas.DataFrame(changed)]
    return pandas.concat(parts, axis=1)[[columns.names[i] for i in columns.used]]


def _one_spelling(column: TextColumn, notes: list[str]) -> list[str]:
    """Each value in its commonest spelling, where only letter case or a full stop differs."""

    def key(value: str) -> str:
        return value.casefold().removesuffix(".")

    counts, totals = Counter[str](), Counter[str]()
    for value, count in zip(column.values, np.bincount(column.codes).tolist(), strict=True):
        counts[value] += count
        totals[key(value)] += count
    if len(totals) == 1:  # in AA, Aa and aa, the case is all that there is
        return column.values
    usual = {key(value): value for value in sorted(counts, key=lambda v: (counts[v], -len(v), v))}
    if merged := [value for value in counts if usual[key(value)] != value]:
        notes.append(
            f"In column {column.name!r}, {merged[0]!r} was read as {usual[key(merged[0])]!r}; "
            "if the difference matters, name the column with --factor."
        )
    if lone := [repr(usual[level][:40]) for level, total in totals.items() if total == 1]:
        notes.append(
            f"In column {column.name!r}, a level of one row is fitted exactly "
            f"({listing(lone, 3)}); check that it is no typing error."
        )
    return [usual[key(value)] for value in column.values]
