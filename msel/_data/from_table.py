"""The steps of `prepare` for a table, which plain arrays never take or import."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas

from msel._base.arguments import argument
from msel._base.errors import MselError
from msel._data import inputs
from msel._data.blocks import Layout, column_names
from msel._data.cells import MAYBE_TOTAL
from msel._data.columns import Columns, dense
from msel._data.groups import by_name, may_name_columns
from msel._data.tables.coding import Coding
from msel._data.tables.design import Design
from msel._data.tables.faults import Faults, Notes
from msel._data.tables.reading import note_sentinels, read_responses
from msel._data.tables.table import Table, as_table
from msel._numerics.arrays import Array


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
    numbers, classes = read_responses(table.names, faults, column_notes)
    faults.check((), ())
    if beside_table and named:
        note_sentinels(Columns(names, numbers), column_notes)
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
