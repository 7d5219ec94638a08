"""From a table in a file to a `Dataset`."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._data.labels import Labels
from msel._data.tables.encode import Roles, encode
from msel._data.tables.formula import words
from msel._data.tables.table import Table
from msel.io._dataset import Dataset
from msel.io._sheet import TableReader
from msel.io._source import Source


def read_table(
    source: Source, roles: Roles, reader: dict[str, Any], needs_response: bool = True
) -> Dataset:
    """Each column is in the design, unless ``roles`` gives it another part."""
    left_side = str(roles.formula or "").rpartition("~")[0]
    sheet = TableReader(
        source=source,
        expected=[*roles.responses, *words(left_side)],
        verbatim=[*roles.factor, *roles.drop],
        **reader,
    )
    table = sheet.read()
    if needs_response and not (roles.responses or left_side.strip()):
        raise MselError(
            f"Name the response of {table.source} with {argument('response', 'NAME')}; "
            f"its columns are {listing(table.names, 30)}."
        )
    design = encode(table, _as_spelled(table, roles))
    return Dataset(
        A=design.matrix,
        Y=design.Y,
        groups=design.groups,
        names=design.coding.names,
        weights=design.weights,
        response_names=design.response_names,
        factors=tuple(design.coding.levels),
        notes=(*sheet.notes, *design.notes),
        missing=roles.missing,
        rows=None if design.used.all() else np.flatnonzero(design.used),
        intercept=design.intercept,
        classes=design.classes,
        offset=design.offset,
        offset_name=design.offset_name,
        coding=design.coding,
        unfilled=design.unfilled,
        header=tuple(table.names),
    )


def _as_spelled(table: Table, roles: Roles) -> Roles:
    """The roles with the header's own spelling of each name."""
    known = Labels(table.names, loose=True)

    def find(name: str, option: str) -> str:
        if (place := known.find(name)) is None:
            raise MselError(
                f"{table.source} has no column {name!r} for {argument(option)}; "
                + suggest(name, table.names)
            )
        return table.names[place]

    roles = replace(
        roles,
        responses=[find(name, "response") for name in roles.responses],
        weights=roles.weights and find(roles.weights, "weights"),
        offset=roles.offset and find(roles.offset, "offset"),
        drop=[find(name, "drop") for name in roles.drop],
        factor=[find(name, "factor") for name in roles.factor],
    )
    named = Counter([*roles.responses, roles.weights, *set(roles.drop), *set(roles.factor)])
    if twice := [name for name, count in named.items() if count > 1]:
        raise MselError(f"The options name the column {twice[0]!r} twice; name it once.")
    return roles
