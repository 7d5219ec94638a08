"""Parquet and Arrow (Feather) files, whose columns have types."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from msel._base.errors import listing
from msel._data.limits import check_size, check_table_bytes, check_table_columns
from msel._data.tables.table import Table
from msel.io._grid import UNNAMED, CellGrid, Header, Request, data_rows, refuse_transposed
from msel.io._sheet import stored_to_table
from msel.io._source import damage_reported


def read_arrow(request: Request) -> Table:
    """The table with the types that it was written with. An index that is not wanted labels it."""
    source, wanted = request.source, {*request.expected, *request.verbatim}
    with damage_reported(source), source.open() as file:
        table = (_feather if file.read(6) == b"ARROW1" else _parquet)(source.name, file)
        # Arrow keeps this record even of an index that has since been dropped.
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        names = table.schema.names
        labels = [i for i, n in enumerate(names) if n in index or (i == 0 and UNNAMED.fullmatch(n))]
        if labels := [i for i in labels if names[i] not in wanted]:
            table = table.select([*labels, *(i for i in range(len(names)) if i not in labels)])
            named = listing(repr(names[i]) for i in labels if not UNNAMED.fullmatch(names[i]))
            subject = f"The index {named}".strip()
            request.notes.append(f"{subject} was taken as row labels, and left out.")
        for i, column in enumerate(table.schema):
            if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
                table = table.set_column(i, column.name, table[i].cast(pa.float64()))
            elif pa.types.is_string_view(column.type):  # polars' text, which few functions take
                text = pa.array(table[i].to_pylist(), pa.large_string())
                table = table.set_column(i, column.name, text)
            elif pa.types.is_dictionary(column.type) and pa.types.is_nested(column.type.value_type):
                table = table.set_column(i, column.name, _bins(table[i].to_pylist(), column))
    grid = CellGrid(Header(table.schema.names, 0, 0, "row"), table, np.arange(len(table)) + 1)
    if request.transpose:
        rows = map(list, zip(*map(grid.texts, range(len(names))), strict=True))
        return stored_to_table(request, grid.header, enumerate(rows, 1))
    refuse_transposed(request, grid)
    grid = data_rows(request, grid)
    frame = _to_frame(grid.table.select(range(len(labels), len(names))))
    return Table(frame, grid.place, source.name, request.decimal or ".")


def _bins(values: list[Any], column: Any) -> Any:
    """Categories that pandas cannot take, above all the intervals of `pandas.cut`, as text."""
    if interval := _extension(column, b"pandas.interval"):
        values = [v and pd.Interval(v["left"], v["right"], interval["closed"]) for v in values]
    return pa.array([v if v is None else str(v) for v in values], pa.string()).dictionary_encode()


def _extension(column: Any, name: bytes) -> Any:
    """The parameters of a type of pandas, which Arrow knows only once pandas has registered it."""
    metadata = column.metadata or {}
    is_it = metadata.get(b"ARROW:extension:name") == name
    return json.loads(metadata[b"ARROW:extension:metadata"]) if is_it else None


def _to_frame(table: Any) -> Any:
    """The frame, with the periods and categories that pandas wrote."""
    frame = table.to_pandas(ignore_metadata=True, date_as_object=False)
    stored = (table.schema.pandas_metadata or {}).get("columns", [])
    categorical = {c.get("field_name") for c in stored if c.get("pandas_type") == "categorical"}
    for i, column in enumerate(table.schema):
        if period := _extension(column, b"pandas.period"):
            ordinals = table[i].fill_null(pd.NaT.value).to_numpy()
            frame.isetitem(i, pd.PeriodIndex.from_ordinals(ordinals, freq=period["freq"]))
        if column.name in categorical:  # Parquet restores only categories of text
            whole = pa.types.is_integer(column.type)
            values = frame.iloc[:, i].astype("Int64") if whole else frame.iloc[:, i]
            frame.isetitem(i, values.astype("category"))
    return frame


def _parquet(name: str, file: Any) -> Any:
    reader = pyarrow.parquet.ParquetFile(file)
    held = reader.metadata
    check_table_columns(name, held.num_columns)
    groups = map(held.row_group, range(held.num_row_groups))
    check_table_bytes(f"{name}, unpacked,", sum(group.total_byte_size for group in groups))
    # A column of equal values takes next to no room in the file.
    check_size(name, (held.num_rows, held.num_columns), 16, "use part of it")
    return reader.read()


def _feather(name: str, file: Any) -> Any:
    reader, batches, size = pa.ipc.open_file(file), [], 0
    check_table_columns(name, len(reader.schema))
    for i in range(reader.num_record_batches):
        batches.append(reader.get_batch(i))
        check_table_bytes(f"{name}, unpacked,", size := size + batches[-1].get_total_buffer_size())
    return pa.Table.from_batches(batches, reader.schema)
