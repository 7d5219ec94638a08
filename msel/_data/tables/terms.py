"""The columns of a formula's terms, computed from a table's coded columns."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msel._base.arguments import argument
from msel._base.errors import MselError, listing
from msel._base.text import count
from msel._data.columns import dense
from msel._data.inputs import is_sparse
from msel._data.labels import Labels, as_label
from msel._data.limits import check_size
from msel._data.tables.expression import ELEMENTWISE, Node, checked, walk
from msel._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Value:
    """The (rows, k) ``matrix`` of an expression, and its k ``levels`` if it is a factor."""

    matrix: Array
    levels: list[str] | None = None


@dataclass(frozen=True, eq=False)
class Scope:
    """The coded columns that expressions can name. With ``learning``, the rows are the fit's.

    ``spans`` has each column's part of ``matrix``, and a factor's levels.
    """

    spans: Mapping[str, tuple[slice, list[str] | None]]
    matrix: Any
    missing: str
    place: Callable[[int], str]
    notes: list[str]
    learning: bool

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    def column(self, name: str) -> Value:
        span, levels = self.spans[name]
        part = dense(self.matrix[:, span])
        return Value(part.astype(np.result_type(part, float), copy=False), levels)

    def evaluate(self, node: Node) -> Value:
        if "column" in node:
            return self.column(node["column"])
        if "value" in node:
            if isinstance(node["value"], str):
                raise MselError("text can only be compared with a factor, as in site == 'north'")
            return Value(np.full((self.rows, 1), float(node["value"])))
        name, args = node["call"], node["args"]
        if name in ("==", "!=") and "value" in args[1]:
            factor = self.evaluate(args[0])
            if factor.levels is not None:
                match = _indicator(factor, args[1]["value"])
                return Value(match if name == "==" else 1 - match)
        values = [self.evaluate(arg) for arg in args]
        if name == "C":
            return self._factor(values[0], node["state"])
        if any(value.levels is not None for value in values):
            raise MselError(f"{name} needs numbers, not a factor")
        if name in ELEMENTWISE:
            result = ELEMENTWISE[name](*(value.matrix for value in values))
            return Value(result.astype(np.result_type(result, float)))
        return Value(self._learned(node, _real_column(values[0], name)))

    def _factor(self, value: Value, state: dict[str, Any]) -> Value:
        if value.levels is not None:
            return value
        x = _real_column(value, "C")
        if self.learning:
            levels, counts = np.unique(x[np.isfinite(x)], return_counts=True)
            state.update(levels=levels.tolist(), shares=(counts / len(x)).tolist())
        check_size("A factor", (len(x), len(state["levels"])), 8, "leave it out")
        dummies = (x[:, None] == np.array(state["levels"])).astype(float)
        dummies[~np.isfinite(x)] = np.nan
        if (unseen := dummies.sum(axis=1) == 0).any():
            first = f"{as_label(x[unseen][0])} {self.place(int(unseen.argmax()))}"
            if self.missing != "fill":
                raise MselError(
                    f"the fit never saw the level {first}; correct it, or fit again with "
                    + argument("missing", "fill")
                )
            dummies[unseen] = state["shares"]
            self.notes.append(f"Levels that the fit never saw count as the average one: {first}.")
        return Value(dummies, [as_label(level) for level in state["levels"]])

    def _learned(self, node: Node, x: Array) -> Array:
        """A spline, polynomial or scaling, by formulaic, with what it learns kept as plain data."""
        from formulaic.transforms import TRANSFORMS

        name, options, known = node["call"], dict(node["options"]), np.isfinite(x)
        if not known.all():  # the term says where
            result = self._learned(node, np.where(known, x, x[known][0] if known.any() else 0))
            return np.where(known[:, None], result, np.nan)
        state = _restored(node["state"])
        if name == "bs":
            options.setdefault("extrapolation", "extend")
        result = TRANSFORMS[name](x, **options, _state=state)
        if self.learning:
            node["state"] = _plain(state)
        elif name in ("bs", "cr") and (
            beyond := int(((x < state["lower_bound"]) | (x > state["upper_bound"])).sum())
        ):
            columns = listing(repr(each["column"]) for each in walk(node) if "column" in each)
            self.notes.append(
                f"In {count(beyond, 'row')}, {columns} is beyond the range that its spline "
                "was fitted on."
            )
        values = np.column_stack([*result.values()]) if isinstance(result, dict) else result
        return np.asarray(values, float).reshape(len(x), -1)


def _indicator(factor: Value, level: Any) -> Array:
    if (place := Labels(factor.levels or ()).find(level)) is None:
        raise MselError(f"there is no level {level!r}, only {listing(factor.levels or ())}")
    return factor.matrix[:, [place]]


def _real_column(value: Value, name: str) -> Array:
    if value.matrix.shape[1] != 1 or value.matrix.imag.any():
        raise MselError(f"{name} needs one column of real numbers")
    return value.matrix[:, 0].real


def _plain(state: Any) -> Any:
    if isinstance(state, dict):
        return {str(key): _plain(value) for key, value in state.items()}
    return np.asarray(state).tolist()


def _restored(state: dict[str, Any]) -> dict[str, Any]:
    """JSON has neither the arrays nor the whole-number keys that formulaic expects."""
    restored = copy.deepcopy(state)
    for key, value in state.items():
        if isinstance(value, dict):
            restored[key] = {int(degree): number for degree, number in value.items()}
        elif key == "constraints" and value is not None:
            restored[key] = np.array(value, float)
    return restored


@dataclass(frozen=True)
class Term:
    """One block: the products of the columns of its ``parts``, which are (text, tree) pairs."""

    parts: tuple[tuple[str, Node], ...]
    names: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return ":".join(text for text, _ in self.parts)

    @property
    def columns(self) -> list[str]:
        """The table's columns that it needs."""
        return [node["column"] for _, tree in self.parts for node in walk(tree) if "column" in node]

    def learn(self, scope: Scope) -> tuple["Term", Any]:
        """The term with its names and all that its functions learn, and its columns."""
        term = replace(self, parts=copy.deepcopy(self.parts))
        matrix, names = term._compute(scope)
        return replace(term, names=tuple(names)), matrix

    def matrix(self, scope: Scope) -> Any:
        matrix, names = self._compute(scope)
        if len(names) != len(self.names):
            raise MselError(f"The term {self.label!r} of the fit is damaged; fit again.")
        return matrix

    def _compute(self, scope: Scope) -> tuple[Any, list[str]]:
        if not scope.rows:
            return np.zeros((0, len(self.names))), list(self.names)
        matrix, names = np.ones((scope.rows, 1)), [""]
        with np.errstate(all="ignore"):
            for text, tree in self.parts:
                value = self._evaluate(scope, tree)
                shape = scope.rows, len(names) * value.matrix.shape[1]
                check_size(f"The term {self.label!r}", shape, 8, "leave it out")
                matrix = (matrix[:, :, None] * value.matrix[:, None, :]).reshape(shape)
                names = [f"{left}:{right}" for left in names for right in _names(text, value)]
        bad = ~np.isfinite(matrix).all(axis=1)
        for name in self.columns if bad.any() else ():  # a missing value that is meant to stay one
            bad &= ~np.isnan(scope.column(name).matrix).any(axis=1)
        if bad.any():
            raise MselError(
                f"The term {self.label!r} has no finite value in {count(int(bad.sum()), 'row')}, "
                f"first {scope.place(int(bad.argmax()))}; change the term, or remove those rows."
            )
        stored = type(scope.matrix)(matrix) if is_sparse(scope.matrix) else matrix
        return stored, [name[1:] for name in names]

    def _evaluate(self, scope: Scope, tree: Node) -> Value:
        try:
            return scope.evaluate(tree)
        except MemoryError:
            raise
        except Exception as error:  # formulaic, NumPy and SciPy each have their own kinds
            reason = str(error).rstrip(".")
            raise MselError(f"Cannot compute the term {self.label!r}: {reason}.") from error

    def to_json(self) -> dict[str, Any]:
        return {"parts": [list(part) for part in self.parts], "names": list(self.names)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Term":
        try:
            parts = tuple((str(text), checked(tree)) for text, tree in stored["parts"])
        except MselError as error:  # to the reader of the file, this is damage
            raise ValueError(str(error)) from error
        return cls(parts, tuple(map(str, stored["names"])))


def _names(text: str, value: Value) -> list[str]:
    if value.levels is not None:
        return [f"{text}={level}" for level in value.levels]
    width = value.matrix.shape[1]
    return [text] if width == 1 else [f"{text}[{i + 1}]" for i in range(width)]
