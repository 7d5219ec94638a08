"""A formula's terms, as trees of plain data, and the columns that they make. No text is ever run.

A node is ``{"column": name}``, ``{"value": constant}``, or ``{"call": function, "args": nodes,
"options": constants, "state": what the function learned}``, so a tree is stored as JSON.
"""

import ast
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from msel._base.errors import MselError, argument, listing, suggest
from msel._base.text import count
from msel._data.columns import dense
from msel._data.inputs import is_sparse
from msel._data.labels import Labels, as_label
from msel._data.limits import check_size
from msel._numerics.arrays import Array

Node = dict[str, Any]

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in (
            "log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "cbrt", "square",
            "abs", "sign", "floor", "ceil", "sin", "cos", "tan", "tanh", "arcsin", "arctan",
            "arcsinh", "minimum", "maximum", "power",
        )
    },
    "I": np.positive, "neg": np.negative,
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power,
    "//": np.floor_divide, "%": np.mod, "&": np.logical_and, "|": np.logical_or,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "==": np.equal, "!=": np.not_equal,
}  # fmt: skip
_BOUNDS = ("lower_bound", "upper_bound")
# The functions that learn from the fit's rows, and their options in order.
LEARNING = {
    "bs": ("df", "knots", "degree", "include_intercept", *_BOUNDS, "extrapolation"),
    "cr": ("df", "knots", *_BOUNDS, "constraints"),
    "cc": ("df", "knots", *_BOUNDS, "constraints"),
    "poly": ("degree", "raw"),
    "center": (),
    "scale": (),
    "C": (),
}
_ALIASES = {"factor": "C", "as.factor": "C", "standardize": "scale", "absolute": "abs"}
_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.FloorDiv: "//",
    ast.Mod: "%", ast.BitAnd: "&", ast.BitOr: "|", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">",
    ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=", ast.USub: "neg", ast.UAdd: "I",
}  # fmt: skip
CONSTANTS = {"pi": np.pi, "TRUE": True, "FALSE": False, "True": True, "False": False}
MAXIMA = {"df": 1000, "degree": 30}  # far beyond any use; a slip must not take all the memory


def translate(code: str, column: Callable[[str], str]) -> Node:
    """The tree of Python-like ``code``. ``column`` gives the column that a name stands for."""

    def node(item: ast.AST) -> Node:
        match item:
            case ast.Name() | ast.Attribute() if _dotted(item) in CONSTANTS:
                return {"value": CONSTANTS[_dotted(item)]}
            case ast.Name() | ast.Attribute():
                return {"column": column(_dotted(item))}
            case ast.Constant(value=bool() | str() as value):
                return {"value": value}
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return {"value": number}
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _call(_OPERATORS[type(op)], [node(operand)], {})
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                return _call(_OPERATORS[type(op)], [node(left), node(right)], {})
            case ast.Call(function, [first, *rest], keywords):
                name = _ALIASES.get(_dotted(function), _dotted(function))
                options = {str(keyword.arg): constant(keyword.value) for keyword in keywords}
                if name not in LEARNING:
                    return _call(name, [node(first), *map(node, rest)], options)
                if len(rest) > len(LEARNING[name]):
                    raise MselError(f"{name} is given too many arguments")
                options |= dict(zip(LEARNING[name], map(constant, rest), strict=False))
                return _call(name, [node(first)], options)
        raise MselError("it may hold only columns, numbers, arithmetic and the known functions")

    def constant(item: ast.AST) -> Any:
        match item:
            case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items):
                return [constant(each) for each in items]
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return -number
        if "value" not in (found := node(item)):
            raise MselError("an option must be a number, or a list of numbers")
        return found["value"]

    return node(ast.parse(code.strip(), mode="eval").body)


def _dotted(item: ast.AST) -> str:
    if isinstance(item, ast.Name):
        return item.id
    if isinstance(item, ast.Attribute):
        return f"{_dotted(item.value)}.{item.attr}".removeprefix("np.").removeprefix("numpy.")
    raise MselError("only a known function can be called")


def _call(name: str, args: list[Node], options: Mapping[str, Any]) -> Node:
    return checked({"call": name, "args": args, "options": dict(options), "state": {}})


def checked(node: Node) -> Node:
    """The node, if it calls only known functions in the known ways. It may be from a file."""
    if "call" not in node:
        if not isinstance(node.get("column", node.get("value")), str | int | float):
            raise MselError("a term holds something that is neither a column nor a number")
        return node
    name, options = node["call"], node["options"]
    if name not in ELEMENTWISE and name not in LEARNING:
        known = [known for known in (*LEARNING, *ELEMENTWISE) if known.isidentifier()]
        raise MselError(f"there is no function {name!r}; {suggest(name, known).rstrip('.')}")
    # One argument more would be NumPy's `out`.
    if len(node["args"]) != (wanted := getattr(ELEMENTWISE.get(name), "nin", 1)):
        raise MselError(f"{name} takes {wanted} argument{'s' * (wanted > 1)}")
    for option, value in options.items():
        if option not in LEARNING.get(name, ()):
            advice = suggest(option, LEARNING.get(name, ())).rstrip(".")
            raise MselError(f"{name} has no option {option!r}; {advice}")
        if option in MAXIMA and not (isinstance(value, int) and 0 <= value <= MAXIMA[option]):
            raise MselError(f"{option} must be a whole number, at most {MAXIMA[option]}")
    for arg in node["args"]:
        checked(arg)
    return node


def walk(node: Node) -> Iterator[Node]:
    yield node
    for arg in node.get("args", ()):
        yield from walk(arg)


def columns_in(node: Node) -> list[str]:
    return [each["column"] for each in walk(node) if "column" in each]


class Value(NamedTuple):
    """The (rows, k) ``matrix`` of an expression, and its k ``levels`` if it is a factor."""

    matrix: Array
    levels: list[str] | None = None

    def names(self, text: str) -> list[str]:
        if self.levels is not None:
            return [f"{text}={level}" for level in self.levels]
        width = self.matrix.shape[1]
        return [text] if width == 1 else [f"{text}[{i + 1}]" for i in range(width)]


@dataclass(frozen=True, eq=False)
class Scope:
    """The coded columns that expressions can name. With ``learning``, the rows are the fit's.

    ``spans`` has each column's part of ``matrix``.
    """

    matrix: Any
    spans: Mapping[str, slice]
    levels: Mapping[str, list[str]]
    missing: str
    place: Callable[[int], str]
    notes: list[str]
    learning: bool

    def evaluate(self, node: Node) -> Value:
        if "column" in node:
            part = dense(self.matrix[:, self.spans[node["column"]]])
            levels = self.levels.get(node["column"])
            return Value(part.astype(np.result_type(part, float), copy=False), levels)
        if "value" in node:
            if isinstance(node["value"], str):
                raise MselError("text can only be compared with a factor, as in site == 'north'")
            return Value(np.full((self.matrix.shape[0], 1), float(node["value"])))
        name, args = node["call"], node["args"]
        first = self.evaluate(args[0])
        if name in ("==", "!=") and first.levels is not None and "value" in args[1]:
            if (place := Labels(first.levels).find(level := args[1]["value"])) is None:
                raise MselError(f"there is no level {level!r}, only {listing(first.levels)}")
            return Value(first.matrix[:, [place]] if name == "==" else 1 - first.matrix[:, [place]])
        if name == "C" and first.levels is not None:
            return first
        values = [first, *map(self.evaluate, args[1:])]
        if any(value.levels is not None for value in values):
            raise MselError(f"{name} needs numbers, not a factor")
        if name in ELEMENTWISE:
            result = ELEMENTWISE[name](*(value.matrix for value in values))
            return Value(result.astype(np.result_type(result, float)))
        if first.matrix.shape[1] != 1 or first.matrix.imag.any():
            raise MselError(f"{name} needs one column of real numbers")
        x = first.matrix[:, 0].real
        return self._factor(x, node["state"]) if name == "C" else Value(self._learned(node, x))

    def _factor(self, x: Array, state: dict[str, Any]) -> Value:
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
            node["state"] = json.loads(json.dumps(state, default=lambda array: array.tolist()))
        elif name in ("bs", "cr") and (
            beyond := int(((x < state["lower_bound"]) | (x > state["upper_bound"])).sum())
        ):
            columns = listing(map(repr, columns_in(node)))
            self.notes.append(
                f"In {count(beyond, 'row')}, {columns} is beyond the range that its spline "
                "was fitted on."
            )
        values = np.column_stack([*result.values()]) if isinstance(result, dict) else result
        return np.asarray(values, float).reshape(len(x), -1)


def _restored(state: dict[str, Any]) -> dict[str, Any]:
    """JSON has neither the arrays nor the whole-number keys that formulaic expects."""
    restored = dict(state)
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
        return [name for _, tree in self.parts for name in columns_in(tree)]

    def compute(self, scope: Scope) -> tuple["Term", Any]:
        """The term with the names of its columns, and those columns. Its trees may learn."""
        if not (rows := scope.matrix.shape[0]):
            return self, np.zeros((0, len(self.names)))
        matrix, names = np.ones((rows, 1)), [""]
        for text, tree in self.parts:
            try:
                value = scope.evaluate(tree)
            except MemoryError:
                raise
            except Exception as error:  # formulaic, NumPy and SciPy each have their own kinds
                reason = str(error).rstrip(".")
                raise MselError(f"Cannot compute the term {self.label!r}: {reason}.") from error
            shape = rows, len(names) * value.matrix.shape[1]
            check_size(f"The term {self.label!r}", shape, 8, "leave it out")
            matrix = (matrix[:, :, None] * value.matrix[:, None, :]).reshape(shape)
            names = [f"{left}:{right}" for left in names for right in value.names(text)]
        bad = ~np.isfinite(matrix).all(axis=1)
        for name in self.columns if bad.any() else ():  # a missing value that is meant to stay one
            bad &= ~np.isnan(scope.evaluate({"column": name}).matrix).any(axis=1)
        if bad.any():
            raise MselError(
                f"The term {self.label!r} has no finite value in {count(int(bad.sum()), 'row')}, "
                f"first {scope.place(int(bad.argmax()))}; change the term, or remove those rows."
            )
        if not scope.learning and len(names) != len(self.names):
            raise MselError(f"The term {self.label!r} of the fit is damaged; fit again.")
        stored = type(scope.matrix)(matrix) if is_sparse(scope.matrix) else matrix
        return replace(self, names=tuple(name[1:] for name in names)), stored
