"""From a table to a design: reading its columns, leaving some out, and treating what is missing."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._data.columns import Columns, Levels, Numbers, side_by_side
from msel._data.labels import Labels
from msel._data.missing import Treated, check_policy, column_sums, lacked, note_lacking, treat
from msel._data.sentinels import describe, find_sentinels, is_code
from msel._data.tables.coding import Coding
from msel._data.tables.dates import read_days
from msel._data.tables.faults import MAX_NAMED, Faults
from msel._data.tables.formula import Formula, parse_formula
from msel._data.tables.notes import Notes
from msel._data.tables.reading import Unusable, read_column, read_factor, read_somehow
from msel._data.tables.screen import numbered_rows
from msel._data.tables.table import Table
from msel._data.tables.targets import classes_of, read_separately, read_targets
from msel._data.tables.terms import Term
from msel._data.tables.unfilled import Unfilled
from msel._numerics.arrays import Array

EMPTY = "is empty"


@dataclass(frozen=True, kw_only=True)
class Roles:
    """What the user says of a table's columns. Names are as it spells them, but for those in
    ``keep``, ``readmit`` and ``na``."""

    responses: Sequence[str] = ()
    weights: str | None = None
    offset: str | None = None
    drop: Sequence[str] = ()
    factor: Sequence[str] = ()
    keep: Sequence[str] = ()
    readmit: Sequence[str] = ()
    na: Sequence[str] = ()  # further spellings of a missing value, each TEXT or COLUMN=TEXT
    formula: str | None = None
    missing: str = "refuse"
    screen: bool = False
    dates: bool = False  # whether dates are in the design, as numbers of days
    separate: bool = False  # each response is a problem of its own, and keeps its NaN


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A coded table. ``used`` marks the table's rows that are in ``matrix``, Y and ``weights``."""

    matrix: Any
    coding: Coding
    Y: Array | None
    response_names: tuple[str, ...]
    classes: tuple[Any, ...] | None
    weights: Array | None
    offset: Array | None
    offset_name: str | None
    unfilled: Unfilled
    used: Array
    intercept: bool | None
    notes: tuple[str, ...]

    @property
    def groups(self) -> tuple[str, ...] | None:
        """Each column's block, or None if every column is its own."""
        if not self.coding.levels and self.coding.terms is None:
            return None
        blocks = self.coding.blocks
        return tuple(blocks[source] for source in self.coding.sources.tolist())

    @property
    def known(self) -> dict[str, Any]:
        """The fields of `Data` that only the table can tell."""
        rows = None if self.used.all() else np.flatnonzero(self.used)
        known: dict[str, Any] = {"coding": self.coding, "rows": rows, "intercept": self.intercept}
        known |= {"unfilled": self.unfilled, "offset_name": self.offset_name}
        if self.Y is not None:
            known |= {"response_names": self.response_names, "classes": self.classes}
        return known


def encode(table: Table, roles: Roles, outside: Array | None = None) -> Design:
    """Code a table. ``outside`` has the columns of a Y and weights that come from elsewhere."""
    check_policy(roles.missing)
    if not len(table):
        raise MselError(f"{table.source or 'The table'} has no rows; add the data.")
    names, responses, formula = _cast(table, roles)
    na = [_missing_code(table, text) for text in roles.na]
    table = table.masked(na)
    roles = replace(roles, readmit=[column_named(table, name) for name in roles.readmit])
    beside = [name for name in (roles.offset, roles.weights) if name]
    table.check_unique([*names, *responses, *beside])
    faults, column_notes, notes = Faults(table), Notes(), [*(formula.notes if formula else ())]
    needed = beside if roles.separate else [*responses, *beside]
    classes = None if roles.separate else classes_of(table, responses, faults, column_notes)
    targets = read_targets(table, needed, roles.missing, faults, column_notes, classes)
    known = Labels(names if roles.keep else ())
    asked_for = {names[place] for place in map(known.find, roles.keep) if place is not None}
    asked_for |= {*roles.readmit, *(formula.named if formula else ())}

    factors = {*roles.factor, *(formula.factors if formula else ())}
    columns, units = _read(table, names, factors, roles, faults, column_notes)
    used = np.ones(len(table), bool)
    lacking = ~used if outside is None else np.asarray(np.isnan(outside).any(axis=1))
    if roles.missing != "refuse":
        used &= np.isfinite(targets).all(axis=1) & ~lacking
    given = targets[:, : len(needed) - len(beside)]
    if not classes:
        _note_sentinels(Columns(responses[: given.shape[1]], given), column_notes)
    readmitted = columns.without(roles.readmit)
    if roles.screen and roles.missing != "refuse":
        columns = _without_sentinels(columns, find_sentinels(readmitted), na, column_notes)
    else:
        _note_sentinels(readmitted, column_notes)
    response = given if given.size or outside is None else outside
    left_out = _leave_out(columns, response, used, roles, asked_for, faults, column_notes)
    columns = columns.without({*left_out, *faults.unusable})
    _find_missing(columns, used, roles.missing, lacking, faults)
    faults.check(roles.drop, asked_for)
    if left_out:
        reasons = [f"{name!r}, which {left_out[name]}" for name in names if name in left_out]
        more = f"; and {len(reasons) - MAX_NAMED:,} more" if len(reasons) > MAX_NAMED else ""
        usable = [name for name in names if not left_out.get(name, EMPTY).startswith(EMPTY)]
        remedy = f" To use such a column, give {argument('readmit', usable[0])}." if usable else ""
        notes.append(f"Left out {'; '.join(reasons[:MAX_NAMED])}{more}.{remedy}")
        names = [name for name in names if name not in left_out]
    terms = [t for t in formula.terms if left_out.keys().isdisjoint(t.columns)] if formula else None
    if not names or terms == []:
        empty = f"{table.source or 'The table'} has no columns left for the design"
        raise MselError(" ".join([*notes, f"{empty}; check it and the options."]))

    note_lacking(~used, lacked(roles.weights, roles.offset), notes)
    treated = treat(columns, used, roles.missing, notes, formula.coded if formula else ())
    columns, used = treated.columns, treated.used
    levels = {name: columns.factors[name].levels for name in names if name in columns.factors}
    matrix, rows = columns.matrix(names), np.flatnonzero(used)
    coding = Coding(
        columns=tuple(names),
        levels=levels,
        missing=roles.missing,
        means=tuple((column_sums(matrix) / len(rows)).tolist()) if roles.missing == "fill" else (),
        na=tuple(na),
        units=tuple((name, unit) for name, unit in units.items() if name not in left_out),
    )
    Y, response_names = targets[:, : len(responses)], tuple(responses)
    Y = (read_separately(table, responses, column_notes) if roles.separate else Y)[used]

    def learn(terms: list[Term], coding: Coding, matrix: Any) -> tuple[Coding, Any]:
        scope = coding.scope(matrix, lambda row: table.place(int(rows[row])), notes, learning=True)
        learned, parts = zip(*(term.learn(scope) for term in terms), strict=True)
        return replace(coding, terms=learned), side_by_side(parts)

    if formula and formula.responses:
        left, plain = Coding(response_names, {}), [t.label for t in formula.responses] == responses
        if classes and not plain:  # as in I(y == 'yes')
            left = Coding(response_names, {responses[0]: classes.levels})
            Y, classes = np.eye(len(classes.levels))[classes.codes[used]], None
        left, Y = learn(formula.responses, left, Y)
        response_names = left.names
    if terms:
        coding, matrix = learn(terms, coding, matrix)
    return Design(
        matrix=matrix,
        coding=coding,
        Y=None if not responses else Y[:, 0] if Y.shape[1] == 1 else Y,
        response_names=response_names,
        classes=classes.levels if classes else None,
        weights=np.real_if_close(targets[used, -1]) if roles.weights else None,
        offset=targets[used, -len(beside)] if roles.offset else None,
        offset_name=roles.offset,
        unfilled=_unfilled(table, treated, {*responses, *beside}, left_out, roles.drop),
        used=used,
        intercept=formula.intercept if formula else None,
        notes=(*notes, *column_notes.sentences()),
    )


def column_named(table: Table, name: str) -> str:
    """The table's own spelling of a name. In a file, the letter case may differ."""
    if (place := Labels(table.names, loose=bool(table.source)).find(name)) is None:
        raise MselError(
            f"{table.source or 'A'} has no column {name!r}; {suggest(name, table.names)}"
        )
    return table.names[place]


def _missing_code(table: Table, text: str) -> tuple[str | None, str]:
    """The column that one entry of ``na`` is for, or None for all; and its spelling."""
    name, _, spelling = text.rpartition("=")
    return (column_named(table, name), spelling) if name.strip("<>= ") else (None, text)


def _unfilled(
    table: Table,
    treated: Treated,
    targets: Collection[str],
    screened: dict[str, str],
    dropped: Collection[str],
) -> Unfilled:
    names = [name for name in table.position if name not in targets]
    inside = {*treated.before.numeric, *treated.before.factors}
    reasons = dict.fromkeys(dropped, "was dropped") | screened
    left_out = {n: reasons.get(n, "is not in the formula") for n in names if n not in inside}
    spare = table.part([*left_out], treated.used) if left_out else None
    return Unfilled(names, treated.before, treated.regressions, left_out, spare)


def _cast(table: Table, roles: Roles) -> tuple[list[str], list[str], Formula | None]:
    """The columns that the design is made from, those of the responses, and the formula."""
    taken = {*roles.responses, roles.weights, roles.offset, *roles.drop}
    names = [name for name in table.names if name not in taken]
    if roles.formula is None:
        return names, list(roles.responses), None
    formula = parse_formula(roles.formula, table.names, names)
    responses = [*dict.fromkeys(name for term in formula.responses for name in term.columns)]
    if responses and roles.responses and responses != list(roles.responses):
        raise MselError(
            f"The formula's response is {listing(map(repr, responses))}, but "
            f"{listing(map(repr, roles.responses))} is named as the response too; name it once."
        )
    responses = responses or list(roles.responses)
    needed = {name for term in formula.terms for name in term.columns}
    if clash := sorted(needed & {*roles.drop, *responses}):
        raise MselError(
            f"A term of the formula uses {listing(map(repr, clash))}, which is a response or is "
            "dropped; take it out of the term."
        )
    return [name for name in table.names if name in needed], responses, formula


def _read(
    table: Table,
    names: list[str],
    factors: Collection[str],
    roles: Roles,
    faults: Faults,
    notes: Notes,
) -> tuple[Columns, dict[str, str]]:
    """The columns that can be read, and their units. The others go to ``faults``."""
    numeric = table.numeric([name for name in names if name not in factors])
    plain, may_skip = set(numeric), roles.missing != "refuse"
    others: dict[str, Numbers | Levels] = {}
    for name in [name for name in names if name not in plain]:
        if name in factors:
            others[name] = read_factor(table, name)
            continue
        if name in roles.readmit:
            others[name] = read_somehow(table, name, notes)
            continue
        column = read_column(table, name, notes, screen=roles.screen, may_skip=may_skip)
        if isinstance(column, Unusable) and column.dated and roles.dates:
            column = read_days(table, name) or column
        if isinstance(column, Unusable):
            faults.unusable[name] = column
        else:
            others[name] = column
    units = {name: c.unit for name, c in others.items() if isinstance(c, Numbers) and c.unit}
    return Columns.join(numeric, table.numbers(numeric), others), units


def _note_sentinels(columns: Columns, notes: Notes) -> None:
    for name, codes in find_sentinels(columns).items():
        flags = argument("na", [f"{name}={code:.12g}" for code in codes])
        note = f"{describe(name, codes)}. If that means a missing value, use {flags}."
        notes.add("may hold codes for missing values", name, note)


def _without_sentinels(
    columns: Columns, found: dict[str, list[float]], na: list[tuple[str | None, str]], notes: Notes
) -> Columns:
    """The columns with NaN for the codes ``found``, which join ``na``."""
    if not found:
        return columns
    numbers = columns.numbers.astype(float)
    for j, name in enumerate(columns.numeric):
        if codes := found.get(name):
            numbers[is_code(numbers[:, j], codes), j] = np.nan
            na += [(name, f"{code:.12g}") for code in codes]
            remedy = f"If it is a real value, use {argument('readmit', name)}."
            note = f"{describe(name, codes)}, which was taken for a missing value. {remedy}"
            notes.add("hold codes for missing values", name, note)
    return replace(columns, numbers=numbers)


def _leave_out(
    columns: Columns,
    response: Array,
    used: Array,
    roles: Roles,
    asked_for: Collection[str],
    faults: Faults,
    notes: Notes,
) -> dict[str, str]:
    """The columns that are left out unasked, each with the reason."""
    left_out = {}
    for name, rows in columns.missing_rows().items():
        if used.any() and used[rows].sum() == used.sum():
            reason = EMPTY if used.all() else f"{EMPTY} wherever there is a response"
            faults.unusable[name] = Unusable(reason, may_be_factor=False)
            if roles.missing != "refuse" and name not in asked_for:
                left_out[name] = faults.unusable.pop(name).reason
    if roles.screen:
        for name in [name for name in faults.unusable if name not in asked_for]:
            left_out[name] = faults.unusable.pop(name).reason
    numbered = numbered_rows(columns.numeric, columns.numbers, response)
    others = {*columns.numeric, *columns.factors} - {*numbered, *left_out}
    for name, what in numbered.items():
        if name in asked_for:
            continue
        if roles.screen and others:  # a table's only predictor is meant as one
            left_out[name] = what
        else:
            table = faults.table
            drop = argument("drop", name) if table.source else "A.drop"
            note = f"Column {name!r} {what}; if it is only a label, leave it out with {drop}."
            notes.add("may only label the rows", name, note)
    return left_out


def _find_missing(
    columns: Columns, used: Array, missing: str, lacking: Array, faults: Faults
) -> None:
    infinite = {name: rows[used[rows]] for name, rows in columns.infinite_rows().items()}
    infinite = {name: rows for name, rows in infinite.items() if len(rows)}
    if missing != "drop":
        faults.missing = columns.missing_rows() if missing == "refuse" else infinite
        faults.infinite |= bool(infinite)
    if missing == "refuse" and lacking.any():
        faults.targets_incomplete = True
        if faults.missing or faults.unusable:  # or else the check of the arrays says so
            faults.targets["Y"] = f"Y or the weights are missing in {lacking.sum():,} of the rows."
