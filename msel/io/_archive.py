"""Files of named arrays, whatever their format."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from msel.io._dataset import Dataset
from msel.io._keys import to_dataset
from msel.io._source import Source, damage_reported, explained

# For each kind, the module of its `open_KIND`, which is imported only if it is needed.
READERS = {
    "npz": ("_npz", "an .npz file"),
    "mat": ("_mat", "a .mat file"),
    "hdf5": ("_chunked", "an HDF5 file"),
    "zarr": ("_chunked", "a Zarr store"),
}


def read_archive(source: Source, response: Sequence[str] | None, **options: Any) -> Dataset:
    """Read the keys that are named, or the standard ones. ``options`` are those of `to_dataset`."""
    module, expected = READERS[source.kind]
    opener = getattr(import_module(f"msel.io.{module}"), f"open_{source.kind}")
    with explained(source.name), damage_reported(source.name, expected), opener(source) as archive:
        return to_dataset(archive, response, **options)
