"""The expressions in a formula's terms, as trees of plain data. No text is ever run.

A node is ``{"column": name}``, ``{"value": constant}``, or ``{"call": function, "args": nodes,
"options": constants, "state": what the function learned}``, so a tree is stored as JSON.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from msel._base.errors import MselError, suggest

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
