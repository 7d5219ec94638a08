"""The fit that stands without its data: it predicts, and it is saved and loaded."""

import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from msel._base.errors import MselError, PredictionWarning, listing
from msel._base.files import atomic_path
from msel._base.text import count
from msel._data.columns import Input
from msel._data.inputs import is_table, row_offset
from msel._data.labels import as_label
from msel._data.predictors import Predictors, from_table
from msel._data.prepare import as_columns, dictionary_specs
from msel._data.tables.table import Table, as_table
from msel._model.dictionary import Component, Dictionary
from msel._model.expand import block_of
from msel._model.problem import Problem
from msel._model.response import NAMES
from msel._numerics.arrays import Array
from msel._plugins import registry
from msel._plugins.options import name_of, values_of

FORMAT_VERSION = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedModel:
    """Coefficients, and all that is needed to apply them to new rows. It holds no data.

    Get one from `Selection.model` or `load_fit`.

    Attributes
    ----------
    coef : (p, L) array, or (p,) for a 1-D Y
        Under a dictionary, the rows of the built columns follow those of the user's.
    intercept : (L,) array, or a scalar for a 1-D Y
    blocks, labels, columns, kept
        As in `Selection`.
    names : (p,) array of str, or None
        The name of each row of ``coef``.
    response_names : tuple of str
        Empty where the responses have no names.
    family, classes
        As in `Selection`.
    offset : str or None
        The column that held the offset, or ``""`` if it was given as an array.
    summary : dict
        The `Selection.to_dict` that a loaded fit was saved with. Otherwise empty.

    Examples
    --------
    >>> import msel, numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=[*"abc"])
    >>> model = msel.select(table, 2 * table.b).model
    >>> model.needs, model.predict(pd.DataFrame({"b": [1.0, 4.0]})).round(6)
    (('b',), array([2., 8.]))
    """

    coef: Array
    intercept: Any
    blocks: tuple[int, ...]
    labels: tuple[str, ...]
    columns: Array
    kept: tuple[int, ...]
    names: Array | None
    response_names: tuple[str, ...]
    predictors: Predictors
    summary: dict[str, Any] = field(default_factory=dict)
    basis: "Basis | None" = None
    family: str = "gaussian"
    classes: tuple[Any, ...] | None = None
    offset: str | None = None

    def __post_init__(self) -> None:
        width = self.predictors.width + (self.basis.width if self.basis else 0)
        if len(self.coef) != width or not np.isin(used_columns(self.coef), _used(self)).all():
            raise MselError(
                f"coef must have {count(width, 'row')}, and be zero in the columns that the "
                "fit left out; fit again to change those."
            )

    @property
    def needs(self) -> tuple[str, ...]:
        """The columns that a table of new rows must have. Empty if the fit has no names."""
        return tuple(dict.fromkeys([*self.predictors.columns, *filter(None, [self.offset])]))

    def predict(self, A: Any, offset: Any = None) -> Array:
        """The mean response of new rows: A coef + intercept + offset, through the inverse link.

        Parameters
        ----------
        A : table, or (rows, p) array or sparse matrix
            The columns of a pandas, polars or Arrow table are matched by name, and only those in
            `needs` are read. They are coded, and their missing values treated, as in the fit.
            Under a dictionary, new rows have the form of the fit's A, so they may be a vector.
        offset : (rows,) array or number, optional
            By default it is read from the column that held it in the fit.

        Returns
        -------
        (rows, L) array, or (rows,) for a 1-D Y
            A binomial fit gives the probability of the second class, and a multinomial one a
            column for each class.

        Warns
        -----
        PredictionWarning
            For missing values that were filled, levels that the fit never saw, and rows far
            outside its data.
        """
        values, notes = predictions(self, A, offset=offset)
        for note in notes:
            warnings.warn(note, PredictionWarning, stacklevel=2)
        return values

    def save(self, path: str | os.PathLike[str], **more: Array) -> None:
        """Write an ``.npz`` file of plain arrays, with ``more`` beside them, for `load_fit`."""
        inputs: dict[str, Any] = {"predictors": self.predictors.to_json()}
        inputs["response_names"] = self.response_names
        inputs |= {"family": self.family, "classes": self.classes, "offset": self.offset}
        inputs["basis"] = self.basis and self.basis.to_json()
        arrays: dict[str, Any] = more | {
            "format_version": FORMAT_VERSION,
            "blocks": np.array(self.blocks, np.int64),
            "labels": np.array(self.labels, str),
            "columns": self.columns.astype(np.int64),
            "kept": np.array(self.kept, np.int64),
            "coef": self.coef,
            "intercept": self.intercept,
            "json": json.dumps(self.summary, allow_nan=False),
            "inputs": json.dumps(inputs, allow_nan=False),
        }
        if self.names is not None:
            arrays["names"] = self.names
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)

    def __repr__(self) -> str:
        shape = f"{count(len(self.coef), 'column')}, {count(np.size(self.intercept), 'response')}"
        return f"<FittedModel of {shape}; blocks: {listing(map(repr, self.labels)) or 'none'}>"


def used_columns(coef: Array) -> Array:
    """The rows of ``coef`` that hold a coefficient. Those of a problem that failed are NaN."""
    return np.flatnonzero((abs(coef.reshape(len(coef), -1)) > 0).any(axis=1))


def _used(model: FittedModel) -> Array:
    """The rows of ``coef`` that may hold one: the user's columns, and then the built ones."""
    built = model.basis.blocks if model.basis else ()
    return np.concatenate([model.predictors.used, *(b.start + np.arange(b.size) for b in built)])


def predictions(
    model: FittedModel, A: Any, names: Sequence[str] | None = None, offset: Any = None
) -> tuple[Array, list[str]]:
    """`FittedModel.predict`, and its notes. ``names`` are those of an array's columns."""
    design, notes = _design(model, A, names)
    coef, shape = model.coef[_used(model)], np.shape(model.intercept)
    eta = np.asarray(design @ coef.reshape(len(coef), np.size(model.intercept)))
    eta = eta + np.ravel(model.intercept)
    if offset is None and model.offset and (isinstance(A, Table) or is_table(A)):
        wanted = Input(name=model.offset, kind="number", values=np.zeros(0))
        offset = from_table(as_table(A), [wanted], "refuse")[0][0].values
    if offset is not None:
        offset = np.full(len(eta), offset) if np.ndim(offset) == 0 else offset
        eta = eta + row_offset(offset, len(eta))[:, None]
    elif model.offset is not None:
        notes.append("The fit has an offset and these rows have none, so it was taken as 0.")
    if model.family != "gaussian":
        from msel._model.glm.family import FAMILIES

        family = FAMILIES[model.family]
        if model.family == "multinomial":  # the first class is the reference
            eta = eta[:, 1:]
        eta = family.with_reference(family.mean(eta), 1).clip(0)
    return eta.reshape(len(eta), *shape), notes


def _design(model: FittedModel, A: Any, names: Sequence[str] | None) -> tuple[Any, list[str]]:
    """The columns that the model uses, for new rows, and notes on them. See `Predictors.design`."""
    if model.basis is None:
        return model.predictors.design(A, names)
    alone = model.predictors.width == 1 == len(model.predictors.columns)
    A = as_columns(A, model.needs[0] if alone else None)
    own, notes = model.predictors.design(A, names)
    inputs, more = model.predictors.inputs(A, names)
    own = own if isinstance(own, np.ndarray) else own @ np.eye(len(model.predictors.used))
    return np.hstack([own, *model.basis.design(inputs, len(own))]), [*dict.fromkeys(notes + more)]


def detach(problem: Problem, blocks: tuple[int, ...], coef: Array, intercept: Any) -> FittedModel:
    """The model of ``blocks``, in the user's numbering, with no reference to the data."""
    data, layout, used = problem.data, problem.data.layout, used_columns(coef)
    basis, given = Basis.of(problem, used), problem.base.data
    inputs = [*dict.fromkeys(name for block in basis.blocks for name in block.component.inputs)]
    return FittedModel(
        coef=coef,
        intercept=intercept,
        blocks=blocks,
        labels=tuple(map(layout.label, blocks)),
        columns=np.sort(layout.columns(blocks)),
        kept=data.kept,
        names=None if layout.names is None else np.array([*map(as_label, layout.names)], str),
        response_names=data.response_names,
        predictors=Predictors.of(given, used[used < given.matrix.shape[1]], inputs),
        basis=None if problem.expansion is None else basis,
        family="gaussian" if problem.family is None else problem.family.name,
        classes=data.classes,
        offset=None if data.offset is None else data.offset_name or "",
    )


def load_fit(path: str | os.PathLike[str], dictionary: Any = None) -> FittedModel:
    """Read a fit that `Selection.save` or ``--out FILE.npz`` wrote, in format 1, 2 or 3.

    Nothing in the file is unpickled or run.

    Parameters
    ----------
    path : path
    dictionary : instance or a list of them, optional
        The fit's dictionaries that are no installed plugins, such as `msel.Atoms`.

    Raises
    ------
    MselError
        If the file is missing, damaged, no saved fit, or of a later format.
    """
    given = [registry.resolve(each, "dictionary") for each in dictionary_specs(dictionary, None)[0]]
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as saved:
            if "format_version" not in saved or "coef" not in saved:
                raise MselError(
                    f"{path} is not a saved fit (its keys are {listing(saved)}); "
                    "name a file that --out or Selection.save wrote."
                )
            if (version := int(saved["format_version"])) > FORMAT_VERSION:
                raise MselError(f"{path} is a fit of the later format {version}; upgrade msel.")
            return _read(saved, version, given)
    except (MselError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise MselError(f"Cannot read {path}: {error.strerror}; check its name.") from error
    except Exception as error:  # zipfile, zlib, NumPy and json each have their own kinds
        raise MselError(
            f"{path} is damaged or not a saved fit ({str(error)[:100].rstrip('.')}); "
            "name a file that --out FILE.npz or Selection.save wrote."
        ) from error


def _read(saved: Any, version: int, dictionaries: list[Any]) -> FittedModel:
    coef, intercept, names = saved["coef"], saved["intercept"][()], saved.get("names")
    summary = dict(json.loads(saved["json"].item()))
    if coef.ndim not in (1, 2, 3) or intercept.shape != coef.shape[1:]:
        raise ValueError("coef and intercept do not fit together")
    failed = np.isnan(intercept)  # problems of --each
    if failed.all() or not (np.isfinite(coef + intercept) | failed).all():
        raise ValueError("its coefficients are not finite")
    if version == 1:
        inputs, known = summary, None if names is None else names.tolist()
        predictors = Predictors.from_names(known, used_columns(coef), len(coef))
    else:
        inputs = json.loads(saved["inputs"].item())
        predictors = Predictors.from_json(inputs["predictors"])
    basis = inputs.get("basis") and Basis.from_json(inputs["basis"], dictionaries)
    family, classes = inputs.get("family", "gaussian"), inputs.get("classes")
    if family not in NAMES:
        raise ValueError("its family is unknown")
    try:
        return FittedModel(
            coef=coef,
            intercept=intercept,
            blocks=tuple(saved["blocks"].tolist()),
            labels=tuple(saved["labels"].tolist()),
            columns=saved["columns"],
            kept=tuple(saved["kept"].tolist()),
            names=names,
            response_names=tuple(inputs.get("response_names", ())),
            predictors=predictors,
            summary=summary,
            basis=basis,
            family=family,
            classes=classes and tuple(classes),
            offset=inputs.get("offset"),
        )
    except MselError as error:
        raise ValueError("coef does not fit its columns") from error


class BuiltBlock(NamedTuple):
    dictionary: Dictionary
    component: Component
    start: int  # its first row of ``coef``
    size: int


@dataclass(frozen=True, eq=False)
class Basis:
    """The ``blocks`` that have coefficients, among ``width`` columns that dictionaries built."""

    width: int = 0
    blocks: tuple[BuiltBlock, ...] = ()

    @classmethod
    def of(cls, problem: Problem, used: Array) -> "Basis":
        """That of a fit with coefficients in the columns ``used``."""
        if (pool := problem.expansion) is None or pool.groups is not None:
            return cls()
        blocks = [
            BuiltBlock(owner, component, int(columns[0]), len(columns))
            for i, (owner, component) in enumerate(zip(pool.owners, pool.components, strict=True))
            if np.isin(columns := problem.block_columns([i]), used).any()
        ]
        return cls(problem.shape[1] - problem.base.shape[1], tuple(blocks))

    def design(self, inputs: Mapping[str, Input], rows: int) -> list[Array]:
        """The columns of each block, for the new rows of ``inputs``."""
        if not rows:  # a dictionary need not cope with that
            return [np.zeros((0, block.size)) for block in self.blocks]
        parts = []
        for dictionary, component, _, size in self.blocks:
            values = dictionary.columns(component, [inputs[name] for name in component.inputs])
            parts.append(part := block_of(component, values, rows))
            if part.shape[1] != size:
                raise MselError(
                    f"The dictionary gives {component.label} {part.shape[1]} columns, where the "
                    f"fit had {size}; use the dictionary that the fit was made with."
                )
        return parts

    def to_json(self) -> Any:
        owners = {id(block.dictionary): block.dictionary for block in self.blocks}
        blocks = [
            {"dictionary": [*owners].index(id(owner)), "component": vars(c), "start": i, "size": n}
            for owner, c, i, n in self.blocks
        ]
        described = [*map(_described, owners.values())]
        return json_value({"width": self.width, "dictionaries": described, "blocks": blocks})

    @classmethod
    def from_json(cls, stored: dict[str, Any], given: Sequence[Dictionary]) -> "Basis":
        """The inverse of `to_json`. The dictionaries that could not be stored must be ``given``."""
        owners, spare = [], list(given)
        for described in stored["dictionaries"]:
            fitting = [d for d in spare if _kind(d) == described["kind"]]
            fitting = fitting or [d for d in spare if name_of(d) == described["name"]]
            if fitting:
                spare = [d for d in spare if d is not fitting[0]]
            owners.append(fitting[0] if fitting else _recreated(described))
        blocks = []
        for block in stored["blocks"]:
            owner, component = owners[block["dictionary"]], Component(**block["component"])
            blocks.append(BuiltBlock(owner, component, int(block["start"]), int(block["size"])))
        return cls(int(stored["width"]), tuple(blocks))


def _kind(dictionary: Dictionary) -> str:
    """What tells the user's dictionaries apart: the name, and that of any function it wraps."""
    wrapped = (value for value in getattr(dictionary, "__dict__", {}).values() if callable(value))
    return " ".join([name_of(dictionary), *(getattr(f, "__name__", "") for f in wrapped)])


def _described(dictionary: Dictionary) -> dict[str, Any]:
    """Its name, and its options if they are plain values and it can be found by that name."""
    entry, options = registry.provider_of(dictionary), values_of(dictionary)
    plain = all(isinstance(v, str | int | float | np.generic | None) for v in options.values())
    return {
        "name": name_of(dictionary),
        "kind": _kind(dictionary),
        "spec": registry.spec_name(entry) if entry else None,
        "options": options if entry and plain else None,
    }


def _recreated(described: dict[str, Any]) -> Dictionary:
    if described["options"] is None:
        raise MselError(
            f"The fit was made with a dictionary of your own ({listing([described['kind']])}), and "
            "holds no code; give it again, as in msel.load_fit(path, dictionary=...)."
        )
    cls = registry.find(described["spec"], "dictionary").cls
    dictionary: Dictionary = registry.resolve(cls(**described["options"]), "dictionary")
    return dictionary


def json_value(value: Any) -> Any:
    """Strict JSON: a complex number is [real, imaginary], and what is not finite is None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Mapping):
        return {str(key): json_value(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = value.real, value.imag
    return [json_value(item) for item in value] if isinstance(value, list | tuple) else repr(value)
