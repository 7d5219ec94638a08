"""The Gaussian scenario: its checks, its identity, its design file and its random data."""

import functools
import hashlib
import itertools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from msel._base.errors import MselError
from msel._model.problem import Problem
from msel.study._sample import Sample, numbered
from msel.study._values import among, key_of, plain_value, real, trial_rng, whole

COEFFICIENTS = ("signs", "shared", "gaussian")
MAX_ENTRIES = 10**10
T = TypeVar("T")


class _Design(NamedTuple):
    A: Any
    digest: str
    block_size: int | None  # None where the blocks are unequal or interleaved
    owners: NDArray[np.int64]  # each column's block, numbered by first appearance
    grouping: str  # a hash of the owners


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A recipe for random problems; the fields are the keys of a study's ``[scenario]``.

    A has N(0, 1) entries, correlated ``design_correlation ** |i - j|`` between columns, or comes
    from ``design_file`` (looked up in ``folder``), which then gives the shape and, unless
    ``block_size`` is set, the blocks. The noise variance is ‖AX‖²_F / (NL) / 10^(snr_db / 10),
    or 1 without true blocks. ``title`` names the scenario in the report.

    A subclass has a key of its own, with its name and the fields that it adds.

    Examples
    --------
    >>> Scenario(measurements=12, columns=8, block_size=2, true_blocks=2, snr_db=3).draw().A.shape
    (12, 8)
    """

    measurements: int | None = None
    columns: int | None = None
    responses: int = 1
    block_size: int | None = None
    true_blocks: int | None = None
    snr_db: float | None = None
    coefficients: str = "signs"
    noise_correlation: float = 0.0
    design_correlation: float = 0.0
    design_file: str | os.PathLike[str] | None = None
    complex: bool | None = None
    title: str = field(default="", compare=False)
    folder: str | os.PathLike[str] = field(default=".", repr=False, compare=False)
    _content: dict[str, Any] = field(init=False, repr=False, hash=False)

    def __post_init__(self) -> None:
        check_title(self.title)
        vars(self)["folder"] = os.path.abspath(self.folder)
        values = {key: getattr(self, key) for key in KEYS}
        if self.design_file is not None:
            values |= _settled_by(self._design(), values)
        vars(self).update(values := _checked(values))
        # Stored studies and every seed rest on this. A key that is off stays out, so that more
        # can be added, and a file counts by its content.
        content = {k: v for k, v in values.items() if v or k in ("true_blocks", "snr_db")}
        content.pop("design_file", None)
        vars(self)["_content"] = content | self._file_content()
        if values["true_blocks"] > (count := count_blocks(self)):
            raise MselError(
                f"true_blocks = {self.true_blocks} is more than the design's {count} blocks; "
                "lower it, or add columns."
            )

    def to_dict(self) -> dict[str, Any]:
        """The scenario's keys and their values."""
        values = {"title": self.title} if self.title else {}
        return values | self._added() | {key: getattr(self, key) for key in KEYS}

    @property
    def key(self) -> str:
        """The scenario's content as canonical JSON: equal keys give equal data."""
        return key_of(self._content | self._added())

    def draw(self, seed: int = 0, trial: int = 0) -> Sample:
        """The data of trial number ``trial`` in any study with this ``seed``."""
        # A subclass shares these numbers, so that it can be set beside the plain scenario.
        return self.sample(trial_rng(seed, key_of(self._content), trial))

    def check_files(self) -> None:
        """Refuse to go on where the design file no longer holds what the key says."""
        if not self._file_content().items() <= self._content.items():
            raise changed("design_file", self.design_file)

    def sample(self, rng: np.random.Generator) -> Sample:
        """Data drawn from ``rng``: A, the support, X and the noise, in that order."""
        N, p, k = (self._content[key] for key in ("measurements", "columns", "true_blocks"))
        L = self.responses

        if self.design_file is None:
            A = _correlated_columns(self._normal(rng, p, N), self.design_correlation)
        else:
            self.check_files()
            A = self._design().A
        owners = np.arange(p) // self.block_size if self.block_size else self._design().owners
        support = np.sort(rng.permutation(count_blocks(self))[:k])
        active = np.flatnonzero(np.isin(owners, support))
        X = np.zeros((p, L), np.complex128 if self.complex else np.float64)
        values = self._normal(rng, len(active), 1 if self.coefficients == "shared" else L)
        X[active] = values if self.coefficients == "gaussian" else values / np.abs(values)

        signal = A[:, active] @ X[active]
        peak = np.abs(signal).max()  # divided out, as a file's units may overflow when squared
        power = peak * np.linalg.norm(signal / peak) / math.sqrt(N * L) if peak else 0.0
        deviation = power / 10 ** (self._content["snr_db"] / 20) if k else 1.0
        noise = _correlated_responses(self._normal(rng, N, L), self.noise_correlation)
        return Sample(
            A,
            signal + deviation * noise,
            X,
            tuple(support.tolist()),
            self.block_size,
            None if self.block_size else owners,
            noise_variance=float(deviation) * float(deviation),
            column_covariance=None if self.design_file else _by_lag(self.design_correlation, p),
        )

    def _normal(self, rng: np.random.Generator, rows: int, columns: int) -> NDArray[Any]:
        if self.complex:
            return rng.normal(0, math.sqrt(0.5), (rows, 2 * columns)).view(np.complex128)
        return rng.standard_normal((rows, columns))

    def _added(self) -> dict[str, Any]:
        """What a subclass adds to the keys."""
        if type(self) is Scenario:
            return {}
        inherited = {f.name for f in fields(Scenario)}
        added = {k: v for k, v in vars(self).items() if k not in inherited and k[0] != "_"}
        return {"generator": type(self).__name__} | {k: plain_value(v) for k, v in added.items()}

    def _design(self) -> _Design:
        if not isinstance(self.design_file, str | os.PathLike):
            raise MselError(f"design_file must be a file's name, not {self.design_file!r}.")
        path = Path(self.folder, os.path.expanduser(self.design_file))
        return read_once(_read_design, "design_file", path)

    def _file_content(self) -> dict[str, str]:
        """The design file's part of the key."""
        if self.design_file is None:
            return {}
        design = self._design()
        return {"design": design.digest} | ({} if self.block_size else {"groups": design.grouping})


KEYS = tuple(f.name for f in fields(Scenario) if f.repr and f.compare)


def count_blocks(scenario: Scenario) -> int:
    """The number of blocks, p_B."""
    if scenario.block_size:
        return int(scenario._content["columns"]) // scenario.block_size
    return int(scenario._design().owners.max()) + 1


def check_title(title: object) -> None:
    if not isinstance(title, str):
        raise MselError(f"title must be text, not {title!r}.")


def _settled_by(design: _Design, values: dict[str, Any]) -> dict[str, Any]:
    """The values that a design file settles, which those given must not contradict."""
    name, (N, p) = os.fspath(values["design_file"]), design.A.shape
    settled = {"measurements": N, "columns": p, "design_correlation": 0}
    if np.iscomplexobj(design.A):
        settled["complex"] = True
    for key, value in settled.items():
        if values[key] not in (None, value):
            raise MselError(f"{key} = {values[key]!r} contradicts {name}; leave {key} out.")
    size = design.block_size if values["block_size"] is None else values["block_size"]
    return settled | {"design_file": name, "block_size": size}


def _checked(values: dict[str, Any]) -> dict[str, Any]:
    """Refuse impossible ``values``, and make the others canonical."""
    if values["snr_db"] is None and values["true_blocks"] == 0:
        values["snr_db"] = 0
    for key in "measurements", "columns", "true_blocks", "snr_db":
        if values[key] is None:
            raise MselError(f"The scenario lacks {key}; give it a value.")
    for key, low in ("measurements", 2), ("columns", 1), ("responses", 1), ("true_blocks", 0):
        values[key] = whole(key, values[key], low)
    N, p, L = values["measurements"], values["columns"], values["responses"]
    if max(N * L, p * L, 0 if values["design_file"] else N * p) > MAX_ENTRIES:
        raise MselError(
            f"{N} measurements, {p} columns and {L} responses need an array of more than "
            f"{MAX_ENTRIES:,} entries; choose a smaller scenario."
        )
    if (size := values["block_size"]) is not None or not values["design_file"]:
        size = values["block_size"] = whole("block_size", 1 if size is None else size, 1)
        if p % size:
            raise MselError(f"columns = {p} is not a multiple of block_size = {size}; change one.")
    if values["snr_db"] != math.inf:
        values["snr_db"] = real("snr_db", values["snr_db"], -300, 300)
    # Below -1 / (L - 1), equal correlations are no covariance matrix.
    for key, least in ("noise_correlation", -1 / max(L - 1, 1)), ("design_correlation", -1):
        values[key] = real(key, values[key], least, 1)
    among(values["coefficients"], COEFFICIENTS, f"Unknown coefficients {values['coefficients']!r}")
    if not isinstance(values["complex"], bool | np.bool_ | None):
        raise MselError(f"complex must be true or false, not {values['complex']!r}.")
    return values | {"complex": bool(values["complex"])}


@functools.lru_cache(maxsize=8)
def _by_lag(rho: float, columns: int) -> NDArray[Any]:
    covariances = rho ** np.arange(columns)
    covariances.flags.writeable = False
    return covariances


def _correlated_columns(transposed: NDArray[Any], rho: float) -> NDArray[Any]:
    """Turn white (p, N) noise into an (N, p) design whose columns are a stationary AR(1)."""
    if rho:
        transposed[1:] *= math.sqrt(1 - rho**2)
        for previous, column in itertools.pairwise(transposed):
            column += rho * previous
    return transposed.T


def _correlated_responses(white: NDArray[Any], rho: float) -> NDArray[Any]:
    """Multiply by the symmetric square root of (1 - ρ) I + ρ 11ᵀ."""
    if not rho:
        return white
    mean = white.mean(axis=1, keepdims=True)
    common = math.sqrt(max(0.0, 1 + (white.shape[1] - 1) * rho))
    return np.asarray(math.sqrt(1 - rho) * (white - mean) + common * mean)


def read_once(read: Callable[[Path, int, int], T], key: str, path: Path) -> T:
    """Call the cached function ``read`` on the file that ``key`` names, with its time and size."""
    try:
        status = path.stat()
        return read(path, status.st_mtime_ns, status.st_size)
    except MselError:
        raise
    except (OSError, ValueError) as error:
        raise MselError(
            f"Cannot read the {key} {path} ({getattr(error, 'strerror', error)}); "
            "a relative name counts from the study file's folder."
        ) from error


def changed(key: str, path: object) -> MselError:
    return MselError(
        f"The {key} {path} differs from the one that the study started with; "
        "every worker needs the same file, unchanged."
    )


@functools.lru_cache(maxsize=8)
def _read_design(path: Path, modified: int, size: int) -> _Design:
    from msel.io import load_design

    data = load_design(path)
    A, block_size, groups = data.A, data.block_size, data.groups
    # Bad values are refused here, once, and not by every trial.
    Problem(A, np.zeros(A.shape[0]), block_size=block_size, groups=groups)
    labels = np.arange(A.shape[1]) // int(block_size or 1) if groups is None else np.ravel(groups)
    owners = numbered(labels)
    width = len(owners) // (int(owners.max()) + 1)
    regular = np.array_equal(owners, np.arange(len(owners)) // width) and len(owners) % width == 0
    if scipy.sparse.issparse(A):
        A = scipy.sparse.csc_array(A, copy=True)
        A.sum_duplicates()
        A.eliminate_zeros()
    else:
        A.flags.writeable = False  # every trial gets this one array
    grouping = hashlib.sha256(owners.astype("<i8").tobytes()).hexdigest()
    return _Design(A, _digest(A), width if regular else None, owners, grouping)


def _digest(A: Any) -> str:
    """A hash of the values, whatever the file's format, precision and memory order."""
    kind = "<c16" if np.iscomplexobj(A) else "<f8"
    digest = hashlib.sha256(f"{A.shape[0]}x{A.shape[1]}{kind}".encode())
    if scipy.sparse.issparse(A):
        for part, dtype in (A.indptr, "<i8"), (A.indices, "<i8"), (A.data, kind):
            digest.update(np.asarray(part, dtype).tobytes())
    else:
        step = max(1, 2**20 // A.shape[1])
        for start in range(0, A.shape[0], step):
            digest.update(np.asarray(A[start : start + step], kind).tobytes())
    return digest.hexdigest()
