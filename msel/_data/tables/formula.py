"""Reading a formula. formulaic expands its operators, and never sees a column's name."""

import ast
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any

from msel._base.errors import MselError, argument, listing, suggest
from msel._data.labels import Labels
from msel._data.tables.terms import CONSTANTS, Node, Term, columns_in, translate, walk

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


def words(text: str) -> list[str]:
    """What may be names of columns, before the table is known."""
    found = [m["quoted"] or m["q"] or (not m["role"] and m["word"]) for m in _TOKEN.finditer(text)]
    return [word for word in found if word and not _NUMBER.fullmatch(word)]


class Formula:
    """The two sides of ``text``, for a table with ``names``. Without a text, both are empty.

    A dot means those of the columns ``available`` that are no response.

    Attributes
    ----------
    responses, terms : lists of Term
    intercept : bool or None
        False after ``- 1`` or ``+ 0``, and True after ``+ 1``.
    named : set of str
        The columns that it spells out, as against those that only its dot brings in.
    notes : list of str
    """

    def __init__(self, text: Any, names: Sequence[str], available: Sequence[str]) -> None:
        self.responses, self.terms, self.notes = list[Term](), list[Term](), list[str]()
        self.intercept: bool | None = None
        self.named = set[str]()
        if isinstance(text, str):
            from formulaic.errors import FormulaicError

            self._known = Labels(names, loose=True)
            try:
                self._read(text, available)
            except (MselError, FormulaicError, SyntaxError, RecursionError, ValueError) as error:
                reason = self._reason(text, error)
                end = "" if "?" in reason else "."
                raise MselError(
                    f"Cannot read {argument('formula', text)}: {reason}{end}"
                ) from error
        elif text is not None:
            raise MselError(f"{argument('formula')} must be text, such as 'y ~ a + b'.")

    @property
    def coded(self) -> set[str]:
        """The columns that it uses inside of ``C(…)``."""
        return {name for node in self._as_factors() for name in columns_in(node)}

    @property
    def factors(self) -> set[str]:
        """The columns that it only ever uses as ``C(column)``."""
        uses = Counter(name for term in self.terms for name in term.columns)
        wrapped = Counter(node.get("column") for node in self._as_factors())
        return {name for name in uses if uses[name] == wrapped[name]}

    def _as_factors(self) -> list[Node]:
        nodes = (node for term in self.terms for _, tree in term.parts for node in walk(tree))
        return [node["args"][0] for node in nodes if node.get("call") == "C"]

    def _reason(self, text: str, error: Exception) -> str:
        """What is wrong. Of the usual slips, formulaic's own words say little."""
        if random := re.search(r"\(\s*1\s*\|\s*([^()]*?)\s*\)", text):
            return f"for a random intercept, use {argument('noise', f'clustered:by={random[1]}')}"
        if re.search(r"\boffset\(", text):
            return f"an offset is no term; give its column as {argument('offset')}"
        if re.search(r"Unknown operator '([<>]|[=!]=)|`(and|or)`|when scaling terms", str(error)):
            examples = "I(x > 5 & flag) or I(x / 2)"
            return f"comparisons and arithmetic belong inside of I(…), as in {examples}"
        reason = error.msg if isinstance(error, SyntaxError) else str(error).partition("\n")[0]
        return self._spelled(reason).rstrip(".")

    def _read(self, text: str, available: Sequence[str]) -> None:
        sides = _TOKEN.sub(self._hidden, " ".join(text.splitlines())).split("~")
        if len(sides) > 2 or not sides[-1].strip():
            raise MselError("write it as in 'y ~ a + b', with one ~")
        if len(sides) == 2 and sides[0].strip():
            self.responses = [*filter(None, self._terms(sides[0], []))]
        taken = {name for term in self.responses for name in term.columns}
        rest = [name for name in available if name not in taken]
        terms = self._terms(sides[-1], rest, implied=True)
        self.terms = [*filter(None, terms)]
        if None not in terms:
            self.intercept = False
        elif None in self._terms(sides[-1], rest[:1]):  # it is written, and not only implied
            self.intercept = True
        if both := [term.label for term in self.terms if term in self.responses]:
            raise MselError(f"{both[0]!r} is on both sides")

    def _hidden(self, token: re.Match[str]) -> str:
        """The token, with a column's name replaced by one that is safe to parse."""
        if token[0] in _AS_IN_R:
            return _AS_IN_R[token[0]]
        name = token["quoted"] or token["q"] or token["word"]
        if not name or token["role"] or (token["word"] and _NUMBER.fullmatch(name)):
            return token[0]
        if name == "." and token["word"] and name not in self._known.labels:
            return name
        if (place := self._known.find(name)) is None:
            if not token["word"] or name.rpartition(".")[2] not in CONSTANTS:
                self._column("`" + name)
            return token[0]
        self.named.add(self._known.labels[place])
        return f"_column{place}_"

    def _column(self, alias: str) -> str:
        if match := _ALIAS.fullmatch(alias):
            return self._known.labels[int(match[1])]
        name = self._spelled(alias) if alias[0] != "`" else alias[1:]
        odd = any(not re.fullmatch(r"[\w.]+", known) for known in self._known.labels)
        raise MselError(
            f"there is no column {name!r}"
            + (" (put `backticks` around a name with spaces or signs)" if odd else "")
            + f"; {suggest(name, self._known.labels)}"
        )

    def _spelled(self, text: str) -> str:
        labels = self._known.labels
        return _ALIAS.sub(lambda m: labels[int(m[1])] if int(m[1]) < len(labels) else m[0], text)

    def _terms(self, side: str, rest: Sequence[str], implied: bool = False) -> list[Term | None]:
        """The terms of one side, with None for the intercept."""
        from formulaic.parser import DefaultFormulaParser

        parser = DefaultFormulaParser(include_intercept=implied, feature_flags=set())
        aliases = [f"_column{self._known.find(name)}_" for name in rest]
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
            parts = [(self._spelled(code), translate(code, self._column)) for code in codes]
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
                    self._spelled(t)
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
                term = self._spelled(max(left))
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
