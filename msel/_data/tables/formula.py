"""Reading a formula. formulaic expands its operators, and never sees a column's name."""

import ast
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from msel._base.arguments import argument
from msel._base.errors import MselError, listing, suggest
from msel._data.labels import Labels
from msel._data.tables.expression import CONSTANTS, translate, walk
from msel._data.tables.terms import Term

MAX_PRODUCTS, MAX_POWER = 1_000_000, 20  # of one operator: more would take minutes to expand
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)`|\bQ\(\s*(?P<mark>["'])(?P<q>.*?)(?P=mark)\s*\)|"[^"]*"|'[^']*'|\^|&&?|\|\|?|%in%"""
    r"|(?P<word>[\w.]+)(?P<role>\s*(?:\(|=(?!=)))?"
)
_ALIAS = re.compile(r"_column(\d+)_")
_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")
# Python would bind ^ less tightly than a sum, and & and | more tightly than a comparison.
_AS_IN_R = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_NUMBER = re.compile(r"[\d.]+(?:[eE]\d*)?")


@dataclass(frozen=True)
class Formula:
    """The two sides of a formula. Without one, both are empty.

    Attributes
    ----------
    responses, terms : lists of Term
    intercept : bool or None
        False after ``- 1`` or ``+ 0``, and True after ``+ 1``.
    named : set of str
        The columns that it spells out, as against those that only its dot brings in.
    notes : list of str
    """

    responses: list[Term] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    intercept: bool | None = None
    named: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def coded(self) -> set[str]:
        """The columns that it uses inside of ``C(…)``."""
        nodes = [node for term in self.terms for _, tree in term.parts for node in walk(tree)]
        inside = [each for node in nodes if node.get("call") == "C" for each in walk(node)]
        return {node["column"] for node in inside if "column" in node}

    @property
    def factors(self) -> set[str]:
        """The columns that it only ever uses as ``C(column)``."""
        nodes = [node for term in self.terms for _, tree in term.parts for node in walk(tree)]
        wrapped = {id(node["args"][0]) for node in nodes if node.get("call") == "C"}
        columns = [node for node in nodes if "column" in node]
        bare = {node["column"] for node in columns if id(node) not in wrapped}
        return {node["column"] for node in columns} - bare


def words(text: str) -> list[str]:
    """What may be names of columns, before the table is known."""
    found = [m["quoted"] or m["q"] or (not m["role"] and m["word"]) for m in _TOKEN.finditer(text)]
    return [word for word in found if word and not _NUMBER.fullmatch(word)]


def parse_formula(text: Any, names: Sequence[str], available: Sequence[str]) -> Formula:
    """Read ``text``, for a table with ``names``. A dot means those ``available`` that are left."""
    from formulaic.errors import FormulaicError

    if not isinstance(text, str):
        raise MselError(f"{argument('formula')} must be text, such as 'y ~ a + b'.")
    reader = _Reader(names)
    try:
        return reader.read(text, available)
    except (MselError, FormulaicError, SyntaxError, RecursionError, ValueError) as error:
        reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        reason = _remedy(text, error) or reader.spelled(reason).rstrip(".")
        raise MselError(
            f"Cannot read {argument('formula', text)}: {reason}{'' if '?' in reason else '.'}"
        ) from error


def _remedy(text: str, error: Exception) -> str | None:
    """What to write in place of the usual slips, of which formulaic's own words say little."""
    if random := re.search(r"\(\s*1\s*\|\s*([^()]*?)\s*\)", text):
        return f"for a random intercept, use {argument('noise', f'clustered:by={random[1]}')}"
    if re.search(r"\boffset\(", text):
        return f"an offset is no term; give its column as {argument('offset')}"
    if re.search(r"Unknown operator '([<>]|[=!]=)|`(and|or)`|when scaling terms", str(error)):
        return "comparisons and arithmetic belong inside of I(…), as in I(x > 5 & flag) or I(x / 2)"
    return None


class _Reader:
    def __init__(self, names: Sequence[str]) -> None:
        self.known, self.named = Labels(names, loose=True), set[str]()
        self.notes: list[str] = []

    def read(self, text: str, available: Sequence[str]) -> Formula:
        sides = _TOKEN.sub(self._hidden, " ".join(text.splitlines())).split("~")
        if len(sides) > 2 or not sides[-1].strip():
            raise MselError("write it as in 'y ~ a + b', with one ~")
        responses = self._terms(sides[0], []) if len(sides) == 2 and sides[0].strip() else []
        taken = {name for term in responses if term for name in term.columns}
        rest = [name for name in available if name not in taken]
        terms = self._terms(sides[-1], rest, implied=True)
        intercept: bool | None = False
        if None in terms:
            intercept = True if None in self._terms(sides[-1], rest[:1]) else None
        if both := [term.label for term in terms if term and term in responses]:
            raise MselError(f"{both[0]!r} is on both sides")
        return Formula(
            [*filter(None, responses)], [*filter(None, terms)], intercept, self.named, self.notes
        )

    def _hidden(self, token: re.Match[str]) -> str:
        """The token, with a column's name replaced by one that is safe to parse."""
        if token[0] in _AS_IN_R:
            return _AS_IN_R[token[0]]
        name = token["quoted"] or token["q"] or token["word"]
        if not name or token["role"] or (token["word"] and _NUMBER.fullmatch(name)):
            return token[0]
        if name == "." and token["word"] and name not in self.known.labels:
            return name
        if (place := self.known.find(name)) is None:
            if not token["word"] or name.rpartition(".")[2] not in CONSTANTS:
                self._column("`" + name)
            return token[0]
        self.named.add(self.known.labels[place])
        return f"_column{place}_"

    def _column(self, alias: str) -> str:
        if match := _ALIAS.fullmatch(alias):
            return self.known.labels[int(match[1])]
        name = self.spelled(alias) if alias[0] != "`" else alias[1:]
        odd = any(not re.fullmatch(r"[\w.]+", known) for known in self.known.labels)
        raise MselError(
            f"there is no column {name!r}"
            + (" (put `backticks` around a name with spaces or signs)" if odd else "")
            + f"; {suggest(name, self.known.labels)}"
        )

    def spelled(self, text: str) -> str:
        labels = self.known.labels
        return _ALIAS.sub(lambda m: labels[int(m[1])] if int(m[1]) < len(labels) else m[0], text)

    def _terms(self, side: str, rest: Sequence[str], implied: bool = False) -> list[Term | None]:
        """The terms of one side, with None for the intercept."""
        from formulaic.parser import DefaultFormulaParser

        parser = DefaultFormulaParser(include_intercept=implied, feature_flags=set())
        aliases = [f"_column{self.known.find(name)}_" for name in rest]
        # The dot always becomes a sum, so that `_check` can tell it from a term that is written.
        dotted = bool(_DOT.search(side))
        side = _DOT.sub(_sum(aliases * 2 if len(aliases) == 1 else aliases), side)
        self._check(parser.get_ast(side), aliases if dotted else None, tell=implied)
        terms: list[Term | None] = []
        found = parser.get_terms(side).root
        for term in sorted(found, key=lambda term: len(term.factors)):  # interactions come last
            codes = [_with_signs(factor.expr) for factor in term.factors]
            if codes == ["1"]:
                terms.append(None)
                continue
            parts = [(self.spelled(code), translate(code, self._column)) for code in codes]
            if not (made := Term(tuple(parts))).columns:
                raise MselError(f"the term {made.label!r} has no column")
            terms.append(made)
        return terms

    def _check(self, tree: Any, dot: Collection[str] | None, tell: bool) -> None:
        """Find the operators that would do nothing, or would take hours to expand."""
        nodes = [tree]
        for node in nodes:  # it grows, so each node comes after its parent
            nodes += getattr(node, "args", ())
        for node in reversed(nodes):
            if len(getattr(node, "args", ())) != 2 or (symbol := node.operator.symbol) == "+":
                continue
            left, right = (
                {":".join(sorted(map(str, t.factors))) for t in arg.to_terms()} for arg in node.args
            )
            power = int(min(right)) if symbol == "**" and min(right, default="").isdecimal() else 0
            size = len(left) ** min(power, MAX_POWER) if power else len(left) * len(right)
            written = dot is None or not any(hasattr(arg, "args") for arg in node.args)
            if symbol == "-":
                # A dot leaves out the response and what is dropped, so removing those is sound.
                absent = sorted(right - left - {"1"})
                idle = [
                    self.spelled(t)
                    for t in absent
                    if dot is None or t in dot or not _ALIAS.fullmatch(t)
                ]
                if idle and tell:
                    self.notes.append(
                        f"The formula removes {listing(map(repr, idle))}, which it does not hold "
                        "at that point; write the removal after the term, as the term is written."
                    )
            elif power > MAX_POWER or size > MAX_PRODUCTS:
                raise MselError(
                    "it expands to too many terms; name fewer columns, or lower the power"
                )
            elif len(left - {"1"}) == 1 and written and (power > 1 or left == right):
                term = self.spelled(max(left))
                raise MselError(
                    f"the interaction of {term} with itself is only {term}; for a power, write "
                    f"I({term}^{power or 2})"
                )


def _sum(names: Sequence[str]) -> str:
    """The names added in pairs, which formulaic expands much faster than one long sum."""
    if len(names) < 2:
        return f"({names[0] if names else '1 - 1'})"
    half = len(names) // 2
    return f"({_sum(names[:half])} + {_sum(names[half:])})"


def _with_signs(code: str) -> str:
    """The code with ``&`` and ``|`` back in place of the words, and brackets where they group."""
    return ast.unparse(_Signs().visit(ast.parse(code))) if re.search(" (and|or) ", code) else code


class _Signs(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        joined: ast.expr = reduce(lambda a, b: ast.BinOp(a, sign, b), map(self.visit, node.values))
        return joined
