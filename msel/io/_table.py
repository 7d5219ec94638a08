"""From a table in a file to a `Dataset`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._data.cells import clean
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
        coding=design.coding,
        header=tuple(table.names),
    )


def _as_spelled(table: Table, roles: Roles) -> Roles:
    """The roles with the header's own spelling of each name."""
    weights = _find(table, [roles.weights] if roles.weights else [], "weights")
    roles = replace(
        roles,
        responses=_find(table, roles.responses, "response"),
        weights=weights[0] if weights else None,
        drop=_find(table, roles.drop, "drop"),
        factor=_find(table, roles.factor, "factor"),
    )
    named = Counter([*roles.responses, *weights, *set(roles.drop), *set(roles.factor)])
    if twice := [name for name, count in named.items() if count > 1]:
        raise MselError(f"The options name the column {twice[0]!r} twice; name it once.")
    return roles


def _find(table: Table, wanted: Iterable[str], option: str) -> list[str]:
    """Each name as it is, else the only one that differs in letter case or in a number's form."""
    found = []
    for name in wanted:
        if name not in table.position:
            name, known = clean(name), Labels(map(clean, table.names))
            folded = name.casefold()
            alike = [i for i, label in enumerate(known.labels) if label.casefold() == folded]
            if (place := known.find(name)) is None and len({table.names[i] for i in alike}) != 1:
                raise MselError(
                    f"{table.source} has no column {name!r} for {argument(option)}; "
                    + suggest(name, table.names)
                )
            name = table.names[alike[0] if place is None else place]
        found.append(name)
    return found
