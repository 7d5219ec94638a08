"""Files of named arrays, whatever their format."""

from collections.abc import Sequence
from typing import Any

from msel.io._chunked import open_hdf5, open_zarr
from msel.io._dataset import Dataset
from msel.io._keys import to_dataset
from msel.io._mat import open_mat
from msel.io._npz import open_npz
from msel.io._source import Source, damage_reported, explained

READERS = {
    "npz": (open_npz, "an .npz file"),
    "mat": (open_mat, "a .mat file"),
    "hdf5": (open_hdf5, "an HDF5 file"),
    "zarr": (open_zarr, "a Zarr store"),
}


def read_archive(source: Source, response: Sequence[str] | None, **options: Any) -> Dataset:
    """Read the keys that are named, or the standard ones. ``options`` are those of `to_dataset`."""
    opener, expected = READERS[source.kind]
    with explained(source.name), damage_reported(source.name, expected), opener(source) as archive:
        return to_dataset(archive, response, **options)
