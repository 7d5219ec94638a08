"""The steps of `prepare` for a table, which plain arrays never take or import."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, suggest
from msel._data import inputs
from msel._data.blocks import Layout
from msel._data.given import Given
from msel._data.groups import by_name, may_name_columns
from msel._data.labels import Labels, label_list
from msel._data.tables.coding import Coding
from msel._data.tables.encode import Roles, encode
from msel._data.tables.faults import Faults
from msel._data.tables.notes import Notes
from msel._data.tables.table import Table, as_table
from msel._data.tables.targets import read_targets


def read_responses(given: Given, missing: str) -> None:
    """Take the names of a Y that is a table or a series, and read its amounts."""
    Y = given.Y
    if inputs.is_table(Y):
        table = as_table(Y)
    elif hasattr(Y, "to_frame"):
        table = as_table(Y.to_frame())
    else:
        return
    labels = table.frame.columns.tolist()
    if len(table) > 1 and labels != list(range(len(labels))) and all(table.names):
        given.response_names = tuple(table.names)
    if len(table.position) < len(labels):  # responses are told apart by their place
        table = Table(table.frame.set_axis(range(len(labels)), axis=1))
    faults, notes = Faults(table), Notes()
    numbers = read_targets(table, table.names, "drop", faults, notes)
    faults.check((), ())
    given.notes += notes.sentences()
    given.Y = numbers if inputs.is_table(Y) else numbers[:, 0]
    if missing == "refuse" and not inputs.is_table(given.A):
        inputs.refuse(np.isnan(given.Y), "Y", "missing (NaN)")


def read_design(
    given: Given, keep: Sequence[str], missing: str, formula: str | None, screen: bool
) -> None:
    """Replace a table by its design, with the blocks and rows that follow from it."""
    table = as_table(given.A) if inputs.is_table(given.A) else _named_array(given)
    if 0 in table.frame.shape:
        inputs.design_matrix(np.zeros(table.frame.shape))
    responses = []
    if isinstance(given.Y, str):
        if (place := Labels(table.names).find(given.Y)) is None:
            raise MselError(f"A has no column {given.Y!r}; {suggest(given.Y, table.names)}")
        responses, given.Y = [table.names[place]], None
    Y, weights = given.Y, given.weights
    lacking = given.find_lacking(len(table))
    if missing == "refuse":  # as they were given, so that a refusal speaks of them as they are
        given.Y, given.weights = Y, weights
    roles = Roles(responses=responses, keep=keep, formula=formula, missing=missing, screen=screen)
    design = encode(table, roles, lacking)
    given.restrict(design.used, table.frame.shape)
    if design.Y is not None:
        if given.Y is not None:
            raise MselError(
                f"Both Y and {argument('formula')} give a response; leave out Y, or start the "
                "formula with ~."
            )
        given.Y, given.response_names = design.Y, design.response_names
    given.A, given.coding, given.intercept = design.matrix, design.coding, design.intercept
    given.notes += design.notes
    given.names = design.coding.names if given.names is None else given.names
    if given.block_size is None and given.groups is None:
        given.groups = design.groups
        return
    coding = design.coding
    if may_name_columns(given.groups):
        labels = named_groups(coding, table.names, given.groups)
        if labels is not given.groups:
            given.groups = labels
            return
    offered = [name for name in table.names if name not in design.response_names]
    if design.groups is not None or len(offered) > len(coding.columns):
        given.groups = _spread(coding, offered, given.block_size, given.groups)
        given.block_size = None


def _named_array(given: Given) -> Table:
    """The table that a formula needs, from an array and its ``names``."""
    import pandas

    if given.names is None or not isinstance(given.A, np.ndarray | list | tuple):
        raise MselError(
            f"{argument('formula')} names columns; give A as a table, or as a dense array with "
            f"{argument('names')}."
        )
    array = np.asarray(given.A)
    inputs.design_matrix(np.zeros(array.shape, bool))
    names, given.names = Layout(array.shape[1], None, None, given.names).names, None
    return Table(pandas.DataFrame(given.A, columns=label_list(names), copy=False))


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
    owners = np.repeat(np.arange(len(layout.sizes)), layout.sizes)[np.argsort(layout.order)]
    label = dict(zip(counted, map(layout.label, owners.tolist()), strict=True))
    return [label[blocks[source]] for source in coding.sources.tolist()]
