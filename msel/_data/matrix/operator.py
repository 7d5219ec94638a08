"""A design that is known only by its products with vectors."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from msel._base.errors import MselError
from msel._data.matrix.dense import Dense
from msel._data.matrix.protocol import AT_HAND, ColumnCache, Matrix, RowMap
from msel._numerics.arrays import Array, chunks, column_energies, squares, working_dtype

Map: TypeAlias = Callable[[Array], Array]

ADJOINT = 1e-4  # relative mismatch in the dot test: above single precision, far below any mistake
PROBES = 64  # the standard error of a norm is then at most 1/√(2·64), or 9 %
OUTLYING = 6.0  # standard errors from the typical norm, beyond which an estimate stands alone
MAD = 1.4826  # a Gaussian's standard deviation over its median absolute deviation


def with_norms(A: Any, norms: Any) -> Any:
    """An operator together with the lengths of its columns, which msel then need not estimate.

    Parameters
    ----------
    A : SciPy or PyLops ``LinearOperator``, N × p
    norms : (p,) array, or one number for all
        ‖A eⱼ‖ for each column j, before any weights.

    Returns
    -------
    What to pass as A to `select` and its kin.

    Examples
    --------
    >>> import msel
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> A = with_norms(aslinearoperator(np.eye(20)), 1.0)
    >>> msel.select(A, np.eye(20)[3]).blocks
    (3,)
    """
    if not hasattr(type(A), "rmatvec"):
        raise MselError("with_norms takes a LinearOperator; pass an array as it is.")
    return Operator(A, norms)


class Operator(Matrix):
    """A SciPy or PyLops ``LinearOperator``. Only ``matvec`` and ``rmatvec`` are called."""

    def __init__(self, operator: Any, norms: Any = None) -> None:
        self._operator = operator
        self.shape: tuple[int, ...] = tuple(map(int, operator.shape))
        if len(self.shape) != 2 or 0 in self.shape:
            raise MselError(f"The operator A has shape {self.shape}; give it rows and columns.")
        rows, columns = self.shape
        self.dtype = self._check_adjoint()
        self.entries: int = rows + columns  # a fast transform: looking ahead saves nothing
        self.at_hand = rows * columns <= AT_HAND
        self._exact = self.at_hand or min(self.shape) <= 2 * PROBES
        self._cache = ColumnCache(self.shape, self.dtype, "an operator")
        self._given = norms is not None
        self._unweighted = self._checked(norms) if self._given else None
        how = "were given" if self._given else "were computed exactly"
        if not self._exact:
            probed = f"estimated from {PROBES} random probes"
            how = f"were {probed} (msel.with_norms can give them)"
            if self._given:
                how = f"were given (under weights or a noise model they are {probed})"
        self.notes: tuple[str, ...] = (f"A is an operator, and its column norms {how}.",)

    def _call(self, name: str, vector: Array) -> Array:
        length = self.shape[name == "rmatvec"]
        try:
            result = np.asarray(getattr(self._operator, name)(np.array(vector))).reshape(length)
        except Exception as error:
            raise MselError(
                f"The operator A failed in {name} ({type(error).__name__}: {error}); it needs "
                "both matvec, x → Ax, and its adjoint rmatvec, y → Aᴴy."
            ) from error
        if not np.isfinite(result).all():
            raise MselError(f"The operator A gave NaN or infinity in {name}; correct it.")
        return result

    def _check_adjoint(self) -> np.dtype[Any]:
        """The dot test, ⟨y, Ax⟩ = ⟨Aᴴy, x⟩. Returns the type that the products really have."""
        rng, (rows, columns) = np.random.default_rng(0), self.shape
        declared = np.dtype(getattr(self._operator, "dtype", None))
        real = self._call("matvec", rng.standard_normal(columns))
        dtype = working_dtype(np.empty(0, np.result_type(declared, real)))
        parts = [1, 1j] if dtype.kind == "c" else [1]
        for _ in range(2):
            x, y = (rng.standard_normal((n, len(parts))) @ parts for n in (columns, rows))
            forward, back = self._call("matvec", x), self._call("rmatvec", y)
            one, other = np.vdot(y, forward), np.vdot(back, x)
            if abs(one - other) > ADJOINT * (np.linalg.norm(forward) + np.linalg.norm(back)):
                raise MselError(
                    f"The operator's rmatvec is not the adjoint of its matvec: ⟨y, Ax⟩ = {one:.4g} "
                    f"but ⟨Aᴴy, x⟩ = {other:.4g} for random x and y; check its scale, order and "
                    "conjugate, and that both are linear."
                )
        return dtype

    def _checked(self, norms: Any) -> Array:
        given, columns = np.asarray(norms), self.shape[1]
        shaped = given.shape in ((), (columns,)) and given.dtype.kind in "iuf"
        if not shaped or not (np.isfinite(given) & (given >= 0)).all():
            raise MselError(f"norms must be one number, or {columns}, finite and zero or more.")
        energies: Array = np.broadcast_to(given, columns).astype(float) ** 2
        # Rough norms do no harm, but squared ones or another operator's would.
        sample = np.random.default_rng(0).integers(columns, size=5)
        true = column_energies(self._columns(sample))
        misses = abs(energies[sample] - true)
        if np.median(misses - (true + energies[sample]) / 3) > 1e-20 * true.max():
            j = int(misses.argmax())
            raise MselError(
                f"norms gives {energies[sample[j]] ** 0.5:.4g} for column {sample[j]}, whose "
                f"length is {true[j] ** 0.5:.4g}; give the lengths themselves, not their squares."
            )
        return energies

    def _products(self, name: str, vectors: Array) -> Array:
        """The products with the rows of ``vectors``, as rows."""
        if vectors.dtype.kind == "c" and self.dtype.kind != "c":  # it might drop imaginary parts
            return self._products(name, vectors.real) + 1j * self._products(name, vectors.imag)
        result = np.empty((len(vectors), self.shape[name == "rmatvec"]), self.dtype)
        for row, vector in zip(result, vectors.astype(self.dtype, copy=False), strict=True):
            product = self._call(name, vector)
            row[:] = product if self.dtype.kind == "c" else product.real
        return result

    def left(self, V: Array) -> Array:
        return self._products("rmatvec", V.conj()).conj()

    def right(self, X: Array) -> Array:
        return self._products("matvec", X.T).T

    def _columns(self, columns: Array) -> Array:
        parts = chunks(columns, self.shape[1])
        return np.hstack([self.right(_units(part, self.shape[1])) for part in parts])

    def take(self, columns: Array | slice) -> Array:
        return self._cache.take(columns, self._columns)

    def subset(self, columns: Array) -> Matrix:
        return Dense(self.take(columns))

    def _energies(self, weights: Array | None) -> Array:
        roots = np.ones(self.shape[0]) if weights is None else np.sqrt(weights)
        return self._measure(len(roots), lambda M: roots[:, None] * M, lambda R: R.T * roots)

    def energies_under(self, T: RowMap, guess: Array | None) -> Array:
        # A guess is a difference, which is worthless if made from an estimate.
        sound = self._exact or (self._given and not T.weighted)
        if guess is not None and sound and np.isnan(guess).sum() <= PROBES:
            return super().energies_under(T, guess)
        return self._measure(T.rows, T.apply, T.pull_back)

    def _measure(self, rows: int, apply: Map, pull_back: Map) -> Array:
        """The column energies of T A, given the parts of a `RowMap` T."""
        N, p = self.shape
        if not self._exact:
            return probed_energies(lambda V: self.left(pull_back(V.T)), rows, p)
        if rows <= p:
            parts = (_units(part, rows) for part in chunks(np.arange(rows), N + p))
            return np.asarray(sum(column_energies(self.left(pull_back(R))) for R in parts))
        return np.concatenate(
            [column_energies(apply(self.take(part))) for part in chunks(np.arange(p), N)]
        )

    def triangle(self, M: Array, roots: Array | None) -> Array | None:
        return Dense(self.take(slice(None))).triangle(M, roots) if self.at_hand else None

    def nonfinite(self) -> tuple[int, tuple[int, ...]]:
        return 0, ()  # every product is checked


def _units(indices: Array, length: int) -> Array:
    """These columns of the identity."""
    units = np.zeros((len(indices), length))
    units[np.arange(len(indices)), indices] = 1
    return units.T


def probed_energies(left: Callable[[Array], Array], rows: int, columns: int) -> Array:
    """Estimates of ‖a‖² = E |zᵀa|² for random signs z, where ``left(V)`` is V @ A.

    Each is drawn toward the median by as much as its spread is due to chance. So equal norms, as
    in most transforms, come out nearly equal.
    """
    rng, unit = np.random.default_rng(0), 0.0
    first, second = np.zeros((2, columns))
    for part in chunks(np.arange(PROBES), rows + columns):
        samples = squares(left(rng.integers(2, size=(len(part), rows)) * 2.0 - 1))
        if not unit:  # keeps fourth powers within floating point
            unit = samples.max() or 1.0
        samples /= unit
        first += samples.sum(axis=0) / PROBES
        second += (samples**2).sum(axis=0) / PROBES
    live = np.flatnonzero(first > 1e-20 * first.max())
    if len(live):
        errors = np.maximum(second[live] / first[live] ** 2 - 1, 0) / PROBES + 1e-12
        gaps = np.log(first[live] / np.median(first[live]))
        real = max((MAD * np.median(abs(gaps))) ** 2 - np.median(errors), 0)
        near = gaps**2 < OUTLYING**2 * np.maximum(errors, np.median(errors))
        first[live] *= np.exp(-gaps * near * errors / (errors + real))
    return np.asarray(first * unit)
