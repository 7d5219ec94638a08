"""From a table to a design: reading its columns, leaving some out, and treating what is missing."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas

from msel._base.errors import MselError, argument, listing
from msel._data import inputs, missing
from msel._data.blocks import Layout, by_name, column_names, may_name_columns
from msel._data.cells import MAYBE_TOTAL
from msel._data.columns import Columns, Input, column_sums, dense
from msel._data.labels import Labels
from msel._data.tables import reading
from msel._data.tables.coding import Coding
from msel._data.tables.design import Design, Roles
from msel._data.tables.faults import MAX_NAMED, Faults, Notes, Unusable
from msel._data.tables.formula import Formula
from msel._data.tables.screen import is_id_name, numbered_rows
from msel._data.tables.table import Table, as_table
from msel._numerics.arrays import Array

EMPTY = "is empty"


def encode(table: Table, roles: Roles, outside: Array | None = None) -> Design:
    """Code a table. ``outside`` has the columns of a Y and weights that come from elsewhere."""
    if not len(table):
        raise MselError(f"{table.source or 'The table'} has no rows; add the data.")
    encoder = _Encoder(table, _as_spelled(table, roles))
    return encoder.design(np.zeros((len(table), 0)) if outside is None else outside)


class _Encoder:
    """The steps of `encode`. ``used`` marks the rows that are still in the design."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self.names, self.responses, self.formula = _cast(table, roles)
        self.beside = [name for name in (roles.offset, roles.weights) if name]
        self.na = [table.missing_code(text) for text in roles.na]
        self.table, self.roles = table.masked(self.na), roles
        table.check_unique([*self.names, *self.responses, *self.beside])
        known = Labels(self.names if roles.keep else ())
        kept = {self.names[place] for place in map(known.find, roles.keep) if place is not None}
        self.asked_for = {*kept, *roles.readmit, *self.formula.named}
        self.faults, self.column_notes = Faults(self.table), Notes()
        self.notes, self.used = [*self.formula.notes], np.ones(len(table), bool)

    def design(self, outside: Array) -> Design:
        roles, formula = self.roles, self.formula
        lacking = np.asarray(np.isnan(outside).any(axis=1))
        Y, classes, beside = self._read_targets(lacking)
        columns = self._read_columns()
        left_out = self._leave_out(columns, outside if roles.separate or not Y.size else Y)
        columns = columns.without({*left_out, *self.faults.unusable})
        self._check(columns, lacking)
        self._note_left_out(left_out)
        names = [name for name in self.names if name not in left_out]
        terms = [term for term in formula.terms if left_out.keys().isdisjoint(term.columns)]
        if not (names if roles.formula is None else terms):
            empty = f"{self.table.source or 'The table'} has no columns left for the design"
            raise MselError(" ".join([*self.notes, f"{empty}; check it and the options."]))

        missing.note_lacking(~self.used, roles.weights, roles.offset, self.notes)
        columns, used, unfilled = missing.treat(
            columns, self.used, roles.missing, self.notes, formula.coded
        )
        self.used, A, Y = used, columns.matrix(names), Y[used]
        coding = Coding(
            columns=tuple(names),
            levels={n: columns.factors[n].levels for n in names if n in columns.factors},
            missing=roles.missing,
            means=tuple((column_sums(A) / len(Y)).tolist()) if roles.missing == "fill" else (),
            units=tuple(pair for pair in columns.units.items() if pair[0] not in left_out),
            terms=tuple(terms) or None,
            na=tuple(self.na),
        )
        left = Coding(tuple(self.responses), {}, terms=tuple(formula.responses) or None)
        if classes and [*left.blocks] != self.responses:  # as in I(y == 'yes')
            left = replace(left, levels={self.responses[0]: classes})
            Y, classes = np.eye(len(classes))[Y[:, 0].astype(int)], None
        left, Y = left.expand(Y, self._place, self.notes, learning=True)
        coding, A = coding.expand(A, self._place, self.notes, learning=True)
        return Design(
            A=A,
            Y=None if not self.responses else Y[:, 0] if Y.shape[1] == 1 else Y,
            groups=coding.groups,
            names=coding.names,
            weights=np.real_if_close(beside[used, -1]) if roles.weights else None,
            response_names=left.names,
            factors=tuple(coding.levels),
            notes=(*self.notes, *self.column_notes.sentences()),
            missing=roles.missing,
            rows=None if used.all() else np.flatnonzero(used),
            intercept=formula.intercept,
            header=tuple(self.table.names),
            classes=classes,
            offset=beside[used, 0] if roles.offset else None,
            offset_name=roles.offset,
            coding=coding,
            unfilled=self._with_spare(unfilled, left_out),
        )

    def _read_targets(self, lacking: Array) -> tuple[Array, tuple[Any, ...] | None, Array]:
        """The responses, their classes, and the offset and weights. A row needs all of them."""
        roles, faults, notes = self.roles, self.faults, self.column_notes
        if roles.separate:
            Y, classes = reading.read_targets(self.responses, faults, notes, separate=True), None
        else:
            Y, classes = reading.read_responses(self.responses, faults, notes)
            reading.note_sentinels(Columns(self.responses, Y), notes)
        beside = reading.read_targets(self.beside, faults, notes)
        responses = [] if roles.separate else [(self.responses, Y)]
        for names, values in [*responses, (self.beside, beside)]:
            for name, rows in Columns(names, values).refused_rows(roles.missing).items():
                faults.targets[name] = f"Column {name!r} has {self.table.tally(name, rows)}."
                faults.targets_incomplete = True
            faults.infinite |= bool(np.isinf(values).any())
            if roles.missing != "refuse":
                self.used &= np.isfinite(values).all(axis=1) & ~lacking
        return Y, classes, beside

    def _read_columns(self) -> Columns:
        """The columns that can be read. The others go to ``faults``."""
        table, roles, factors = self.table, self.roles, {*self.roles.factor, *self.formula.factors}
        numeric = table.numeric([name for name in self.names if name not in factors])
        plain, others = set(numeric), list[Input]()
        for name in [name for name in self.names if name not in plain]:
            try:
                if name in factors:
                    others.append(reading.read_factor(table, name))
                else:
                    others.append(reading.read_predictor(table, name, self.column_notes, roles))
            except Unusable as fault:
                self.faults.unusable[name] = fault.with_traceback(None)  # frees its cells
        columns = Columns.join(numeric, table.numbers(numeric), others)
        if roles.screen and roles.missing != "refuse":
            return self._without_sentinels(columns)
        reading.note_sentinels(columns.without(roles.readmit), self.column_notes)
        return columns

    def _without_sentinels(self, columns: Columns) -> Columns:
        """The columns with NaN for codes such as −999, which join ``na``."""
        if not (found := missing.find_sentinels(columns.without(self.roles.readmit))):
            return columns
        numbers = columns.numbers.astype(float)
        for j, name in enumerate(columns.numeric):
            if codes := found.get(name):
                numbers[missing.is_code(numbers[:, j], codes), j] = np.nan
                self.na += [(name, f"{code:.12g}") for code in codes]
                taken = f"{missing.describe_sentinels(codes)}, which was taken for a missing value."
                note = f"{taken} If it is a real value, use {argument('readmit', name)}."
                self.column_notes.add("hold codes for missing values", name, note)
        return replace(columns, numbers=numbers)

    def _leave_out(self, columns: Columns, Y: Array) -> dict[str, str]:
        """The columns that are left out unasked, each with the reason."""
        roles, used, unusable = self.roles, self.used, self.faults.unusable
        empty = [n for n, at in columns.missing_rows().items() if used[at].sum() == used.sum() > 0]
        reason = EMPTY if used.all() else f"{EMPTY} wherever there is a response"
        unusable |= dict.fromkeys(empty, Unusable(reason, may_be_factor=False))
        may_go = [*unusable] if roles.screen else empty if roles.missing != "refuse" else []
        left_out = {n: unusable.pop(n).reason for n in may_go if n not in self.asked_for}
        numbered = numbered_rows(columns, Y)
        others = {*columns.numeric, *columns.factors} - {*numbered, *left_out}
        for name, what in numbered.items():
            if name in self.asked_for:
                continue
            if roles.screen and others:  # a table's only predictor is meant as one
                left_out[name] = what
            elif others or len(numbered) > 1:
                drop = argument("drop", name) if self.table.source else "A.drop"
                note = f"{what}; if it is only a label, leave it out with {drop}."
                self.column_notes.add("may only label the rows", name, note)
        return left_out

    def _check(self, columns: Columns, lacking: Array) -> None:
        """Refuse the table for all of its faults at once. ``lacking`` rows have no outside Y."""
        faults, used, policy = self.faults, self.used, self.roles.missing
        refused = columns.refused_rows(policy)
        faults.missing = {name: at[used[at]] for name, at in refused.items() if used[at].any()}
        faults.infinite |= any(used[at].any() for at in columns.refused_rows("fill").values())
        if policy == "refuse" and (rows := lacking.sum()):
            faults.targets_incomplete = True
            if faults.missing or faults.unusable:  # or else the check of the arrays says so
                faults.targets["Y"] = f"Y or the weights are missing in {rows:,} of the rows."
        faults.check(self.roles.drop, self.asked_for)

    def _note_left_out(self, left_out: dict[str, str]) -> None:
        if not (names := [name for name in self.names if name in left_out]):
            return
        reasons = "; ".join(f"{name!r}, which {left_out[name]}" for name in names[:MAX_NAMED])
        more = f"; and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
        # Nobody wants a column back that is empty, or that is even called an ID.
        wanted = [n for n in names if not (left_out[n].startswith(EMPTY) or is_id_name(n))]
        remedy = f" To use such a column, give {argument('readmit', wanted[0])}." if wanted else ""
        self.notes.append(f"Left out {reasons}{more}.{remedy}")

    def _place(self, row: int) -> str:
        """The words for one of the design's rows."""
        return self.table.place(int(np.flatnonzero(self.used)[row]))

    def _with_spare(self, unfilled: missing.Unfilled, screened: dict[str, str]) -> missing.Unfilled:
        """``unfilled``, with the columns that are not in the design."""
        taken = {*self.responses, *self.beside}
        names = [name for name in self.table.position if name not in taken]
        inside = {*unfilled.columns.numeric, *unfilled.columns.factors}
        reasons = dict.fromkeys(self.roles.drop, missing.DROPPED) | screened
        left_out = {n: reasons.get(n, "is not in the formula") for n in names if n not in inside}
        spare = self.table.part([*left_out], self.used) if left_out else None
        return replace(unfilled, names=names, left_out=left_out, spare=spare)


def _as_spelled(table: Table, roles: Roles) -> Roles:
    """The roles with the table's own spelling of each name."""
    roles = replace(
        roles,
        responses=[table.find(name, "response") for name in roles.responses],
        weights=roles.weights and table.find(roles.weights, "weights"),
        offset=roles.offset and table.find(roles.offset, "offset"),
        drop=[table.find(name, "drop") for name in roles.drop],
        factor=[table.find(name, "factor") for name in roles.factor],
        readmit=[table.find(name, "readmit") for name in roles.readmit],
    )
    named = Counter([*roles.responses, roles.weights, *set(roles.drop), *set(roles.factor)])
    if twice := [name for name, count in named.items() if count > 1]:
        raise MselError(f"The options name the column {twice[0]!r} twice; name it once.")
    return roles


def _cast(table: Table, roles: Roles) -> tuple[list[str], list[str], Formula]:
    """The columns that the design is made from, those of the responses, and the formula."""
    taken = {*roles.responses, roles.weights, roles.offset, *roles.drop}
    names = [name for name in table.names if name not in taken]
    formula = Formula(roles.formula, table.names, names)
    if roles.formula is None:
        return names, list(roles.responses), formula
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


def own_responses(
    Y: Any, na: list[str], beside_table: bool, notes: list[str]
) -> tuple[Array, tuple[str, ...], tuple[Any, ...] | None]:
    """The numbers, names and classes of a Y that is given apart from A.

    ``na`` loses the entries that name one of Y's columns. It holds only ``beside_table``.
    """
    if not (several := inputs.is_table(Y)) and hasattr(Y, "to_frame"):
        Y = Y.to_frame()
    elif not several:
        several = np.ndim(Y[:1]) == 2
        Y = pandas.DataFrame(Y if several else {0: Y})
    table = as_table(Y)
    labels = table.frame.columns.tolist()
    named = len(table) > 1 and labels != list(range(len(labels))) and all(table.names)
    names = tuple(table.names) if named else ()
    if na and beside_table:
        own = [text for text in na if text.rpartition("=")[0] in names]
        table = table.masked([*map(table.missing_code, own), *((None, text) for text in na)])
        na[:] = [text for text in na if text not in own]
    if len(table.position) < len(labels):  # responses are told apart by their place
        table = table.renamed(range(len(labels)))
    faults, column_notes = Faults(table), Notes()
    numbers, classes = reading.read_responses(table.names, faults, column_notes)
    faults.check((), ())
    if beside_table and named:
        reading.note_sentinels(Columns(names, numbers), column_notes)
    notes += column_notes.sentences()
    return numbers if several else numbers[:, 0], names, classes


def table_of(A: Any, names: Any) -> Table:
    """A as a table. For a formula's sake, an array with ``names`` becomes one too."""
    if inputs.is_table(A):
        table = as_table(A)
        inputs.check_matrix(table.shape)
    elif names is not None and isinstance(A, np.ndarray | list | tuple):
        inputs.check_matrix(shape := np.shape(A))
        table = Table(pandas.DataFrame(A, columns=column_names(names, shape[1]), copy=False))
    else:
        raise MselError(
            f"{argument('formula')} names columns; give A as a table, or as a dense array with "
            f"{argument('names')}."
        )
    label = str(table.frame.index[-1])
    if len(table) > 2 and MAYBE_TOTAL.fullmatch(label.strip().casefold()):
        numbers = dense(table.numbers(table.numeric(table.names)))
        sums, counts = np.nansum(numbers[:-1], axis=0), np.isfinite(numbers[:-1]).sum(axis=0)
        agrees = np.isclose(numbers[-1], sums) | np.isclose(numbers[-1] * counts, sums)
        if 2 * agrees.sum() > len(agrees):  # as after frame.loc["Total"] = frame.sum()
            raise MselError(
                f"The last row of A, {label!r}, sums or averages the others; leave it out with "
                "A.iloc[:-1]."
            )
    return table


def blocks_of(design: Design, block_size: Any, groups: Any) -> tuple[Any, Any]:
    """``block_size`` and ``groups`` for the design, from those for the table's columns."""
    coding, header = design.coding, design.header
    assert coding is not None
    if block_size is None and groups is None:
        return None, design.groups
    if may_name_columns(groups) and (labels := named_groups(coding, header, groups)) is not groups:
        return block_size, labels
    offered = [name for name in header if name not in (*design.response_names, design.offset_name)]
    if design.groups is not None or len(offered) > len(coding.columns):
        return None, _spread(coding, offered, block_size, groups)
    return block_size, groups


def named_groups(coding: Coding, header: Sequence[str], groups: Any) -> Any:
    """A label for each column of the design, if ``groups`` names the table's columns or the terms.

    Otherwise ``groups`` itself. ``header`` also has the columns that are not in the design.
    """
    inside = set(coding.blocks)
    spare = [name for name in header if name not in inside]
    labels = by_name(groups, coding.blocks, len(inside), spare)
    return groups if labels is None else [labels[source] for source in coding.sources.tolist()]


def _spread(coding: Coding, offered: list[str], block_size: Any, groups: Any) -> list[str]:
    """Blocks are given per column or term; a factor's dummies all join their column's block.

    They may count all the columns ``offered``, or only those that were not left out.
    """
    blocks = list(coding.blocks)
    if groups is None:
        counts_all = len(offered) % inputs.whole_number(block_size, "block_size", 1) == 0
    else:
        counts_all = np.asarray(groups, dtype=object).size != len(blocks)
    counted = offered if counts_all and coding.terms is None else blocks
    layout = Layout(len(counted), block_size, groups, None)
    label = dict(zip(counted, map(layout.label, layout.owners.tolist()), strict=True))
    return [label[blocks[source]] for source in coding.sources.tolist()]
