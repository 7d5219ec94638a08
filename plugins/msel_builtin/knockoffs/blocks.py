"""Work on the blocks of a dense matrix whose columns stand block by block."""

from collections.abc import Iterator

import numpy as np

from msel_builtin._arrays import Array


def by_size(sizes: Array) -> Iterator[Array]:
    """For each size, the columns of all blocks of that size, as a (blocks, size) array."""
    starts = sizes.cumsum() - sizes
    for size in np.unique(sizes):
        yield starts[sizes == size, None] + np.arange(size)


def block_sums(values: Array, sizes: Array, axis: int = 0) -> Array:
    return np.add.reduceat(values, sizes.cumsum() - sizes, axis)


def orthonormal(A: Array, sizes: Array) -> Array:
    """A, with each block replaced by an orthonormal basis of its span."""
    result = np.empty_like(A)
    for columns in by_size(sizes):
        result[:, columns] = np.linalg.qr(A[:, columns].swapaxes(0, 1))[0].swapaxes(0, 1)
    return result


def gaussian(rng: np.random.Generator, shape: tuple[int, int], like: Array) -> Array:
    """Independent entries of variance 1, complex if ``like`` is."""
    real = rng.standard_normal(shape)
    return (real + 1j * rng.standard_normal(shape)) / 2**0.5 if like.dtype.kind == "c" else real
