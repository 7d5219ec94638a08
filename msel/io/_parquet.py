"""Parquet and Arrow (Feather) files, whose columns have types."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from msel._base.errors import listing
from msel._data.limits import check_size, check_table_bytes, check_table_columns
from msel.io._grid import Grid, Header
from msel.io._header import is_unnamed
from msel.io._source import Source, damage_reported


def read_typed(source: Source, wanted: set[str], notes: list[str]) -> tuple[Grid, int]:
    """The file, and how many of its first columns are row labels: an index that is not wanted."""
    read = _read_parquet if source.kind == "parquet" else _read_arrow
    with damage_reported(source.name, "a Parquet or Arrow file"), source.open() as file:
        table = read(source.name, file)
        # Arrow keeps this record even of an index that has since been dropped.
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        names = table.schema.names
        labels = [i for i, n in enumerate(names) if n in index or (i == 0 and is_unnamed(n))]
        if labels := [i for i in labels if names[i] not in wanted]:
            table = table.select([*labels, *(i for i in range(len(names)) if i not in labels)])
            named = listing(repr(names[i]) for i in labels if not is_unnamed(names[i]))
            notes.append(f"The index {named}".strip() + " was taken as row labels, and left out.")
        for i, column in enumerate(table.schema):
            if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
                table = table.set_column(i, column.name, table[i].cast(pa.float64()))
            elif pa.types.is_string_view(column.type):  # polars' text, which few functions take
                text = pa.array(table[i].to_pylist(), pa.large_string())
                table = table.set_column(i, column.name, text)
            elif pa.types.is_dictionary(column.type) and pa.types.is_nested(column.type.value_type):
                table = table.set_column(i, column.name, _bins(table[i], column.metadata or {}))
    header = Header(table.schema.names, 0, 0, "row")
    return Grid(header, table, np.arange(len(table)) + 1), len(labels)


def _bins(column: Any, metadata: dict[bytes, bytes]) -> Any:
    """Categories that pandas cannot take, above all the intervals of `pandas.cut`, as text."""
    values = column.to_pylist()
    if metadata.get(b"ARROW:extension:name") == b"pandas.interval":
        closed = json.loads(metadata[b"ARROW:extension:metadata"])["closed"]
        values = [v and pd.Interval(v["left"], v["right"], closed) for v in values]
    texts = [None if value is None else str(value) for value in values]
    return pa.array(texts, pa.string()).dictionary_encode()


def to_frame(grid: Grid, labels: int) -> Any:
    """The columns after the first ``labels``, with the types that pandas wrote."""
    table = grid.table.select(range(labels, grid.table.num_columns))
    frame = table.to_pandas(ignore_metadata=True, date_as_object=False)
    stored = (table.schema.pandas_metadata or {}).get("columns", [])
    categorical = {c.get("field_name") for c in stored if c.get("pandas_type") == "categorical"}
    for i, column in enumerate(table.schema):
        # Arrow itself knows a period only once pandas has registered that type with it.
        extension = column.metadata or {}
        if extension.get(b"ARROW:extension:name") == b"pandas.period":
            frequency = json.loads(extension[b"ARROW:extension:metadata"])["freq"]
            ordinals = table[i].fill_null(pd.NaT.value).to_numpy()
            frame.isetitem(i, pd.PeriodIndex.from_ordinals(ordinals, freq=frequency))
        if column.name in categorical:  # Parquet restores only categories of text
            whole = pa.types.is_integer(column.type)
            values = frame.iloc[:, i].astype("Int64") if whole else frame.iloc[:, i]
            frame.isetitem(i, values.astype("category"))
    return frame


def _read_parquet(name: str, file: Any) -> Any:
    reader = pyarrow.parquet.ParquetFile(file)
    held = reader.metadata
    check_table_columns(name, held.num_columns)
    groups = map(held.row_group, range(held.num_row_groups))
    check_table_bytes(f"{name}, unpacked,", sum(group.total_byte_size for group in groups))
    # A column of equal values takes next to no room in the file.
    check_size(name, (held.num_rows, held.num_columns), 16, "use part of it")
    return reader.read()


def _read_arrow(name: str, file: Any) -> Any:
    reader, batches, size = pa.ipc.open_file(file), [], 0
    check_table_columns(name, len(reader.schema))
    for i in range(reader.num_record_batches):
        batches.append(reader.get_batch(i))
        check_table_bytes(f"{name}, unpacked,", size := size + batches[-1].get_total_buffer_size())
    return pa.Table.from_batches(batches, reader.schema)
