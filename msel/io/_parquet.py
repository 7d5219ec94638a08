"""Parquet and Arrow (Feather) files, whose columns have types."""

from typing import Any

import pyarrow as pa
import pyarrow.parquet

from msel._base.errors import listing
from msel._data.limits import check_size, check_table_bytes, check_table_columns
from msel.io._source import Source, damage_reported


def read_typed(source: Source, expected: set[str], notes: list[str]) -> Any:
    """The file as a pandas frame. An index that pandas stored is left out, unless ``expected``."""
    read = _read_parquet if source.kind == "parquet" else _read_arrow
    with damage_reported(source.name, "a Parquet or Arrow file"), source.open() as file:
        table = read(source.name, file)
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        if labels := [name for name in stored if isinstance(name, str) and name not in expected]:
            table = table.drop_columns(labels)
            named = listing(repr(name) for name in labels if not name.startswith("__index_level"))
            notes.append(f"The index {named}".strip() + " was taken as row labels, and left out.")
        for i, column in enumerate(table.schema):
            if pa.types.is_decimal(column.type) or pa.types.is_null(column.type):
                table = table.set_column(i, column.name, table[i].cast(pa.float64()))
        return table.to_pandas(ignore_metadata=True, date_as_object=False)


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
        check_table_bytes(f"{name}, unpacked,", size := size + batches[-1].nbytes)
    return pa.Table.from_batches(batches, reader.schema)
