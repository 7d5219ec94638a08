"""Telling the columns that describe a row from those that only name or date it."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from msel._data.columns import Columns, dense
from msel._data.inputs import is_sparse
from msel._numerics.arrays import Array

FEW_LEVELS = 5  # so few are a factor even in a tiny table
MANY_LEVELS, ROWS_PER_LEVEL = 100, 10  # `select` asks before it takes more levels on fewer rows
MAX_LEVELS = 1000  # a block is factorised whole, at the square of its width for each row
MAX_DUMMIES = 2**27  # entries of one factor's block: 1 GiB
WORDS_IN_A_SENTENCE = 4
MIN_Z = 2.58  # a counter passes either test once in a hundred tables, and is then only offered
# Caps on effort, in adjusting for other columns: their number, and the entries of the table.
MAX_COVARIATES, MAX_ADJUSTED = 50, 2**20

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}([-/. ]) ?(?:\d\d?|{_MONTH})\1 ?\d{{1,4}}(?!\d)"
    rf"|{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}|\d\d?(?:\.|st|nd|rd|th)? ?{_MONTH},? ?\d{{4}})"
    r"|-?\d+ days?,? \+?\d\d?:\d\d|\d\d?:\d\d|\d{4}年\d\d?月|\d{8}T\d\d",
    re.IGNORECASE,
)
_PERIOD = re.compile(
    rf"(?:1[6-9]|20)\d\d(?:[-/M](?:0?[1-9]|1[012])|[- ]?(?:Q[1-4]|W\d\d|{_MONTH}))"
    rf"|(?:Q[1-4]|{_MONTH}|\d\d?)[-/ ](?:1[6-9]|20)\d\d|{_MONTH}-\d\d|\d\d?-{_MONTH}",
    re.IGNORECASE,
)
_ID_NAME = re.compile(
    r"(?i:unnamed: \d+|row[ _.]?(?:names?|labels?|num(?:ber)?|no|id|nr)?|"
    r"index|idx|level_0|obs(?:ervation)?|"
    r"case|record|serial|no\.?|nr\.?|#|key|[pu]?u?id|id[ _.].*|.*[ _.](?:id|no\.?|nr\.?)|"
    r"(?:patient|subject|sample|customer|user|order|case|record)(?:id)?)|X|.*[a-z0-9](?:ID|Id)"
)
_DATE_NAME = re.compile(r"(?i:(?:.*[ _.])?(?:date|datum|timestamp|datetime)(?:[ _.].*)?)|.*Date")


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def are_dates(totals: Mapping[str, int], periods: bool) -> bool:
    """Whether nearly all rows hold dates or times; with ``periods``, months and quarters count."""
    dated = (text for text in totals if _DATE.match(text) or (periods and _PERIOD.fullmatch(text)))
    return sum(totals[text] for text in dated) >= 0.9 * sum(totals.values())


def why_no_factor(totals: Mapping[str, int], rows: int, screen: bool) -> str | None:
    """What texts with these numbers of rows look like, if nobody means them as a factor."""
    levels, filled = len(totals), sum(totals.values())
    tally = f"{levels:,} different values in {filled:,} rows"
    mostly_once = levels > FEW_LEVELS and 2 * [*totals.values()].count(1) > levels
    if (
        levels == rows > 2
        or (levels > FEW_LEVELS and 2 * levels >= filled)
        or (not screen and levels > MANY_LEVELS and filled < ROWS_PER_LEVEL * levels)
        or (screen and mostly_once and _are_sentences(totals))
    ):
        return f"IDs or free text, with {tally}"
    if levels > MAX_LEVELS or (levels > MANY_LEVELS and levels * rows > MAX_DUMMIES):
        return f"IDs, or a factor of too many levels, with {tally}"
    return None


def _are_sentences(texts: Collection[str]) -> bool:
    return bool(np.median([len(text.split()) for text in texts]) >= WORDS_IN_A_SENTENCE)


def numbered_rows(columns: Columns, Y: Array) -> dict[str, str]:
    """The numeric columns that count, name or date the rows, each with what it does.

    ``Y`` is (rows, L). It tells a dose that takes each value once from a shuffled counter.
    """
    names, matrix, rows = columns.numeric, columns.numbers, len(Y)
    if matrix.dtype.kind in "bc" or rows < 3:
        return {}
    if is_sparse(matrix):  # only a full column can tell the rows apart
        full = np.flatnonzero(np.diff(matrix.indptr) >= rows - 1)
        names, matrix = [names[j] for j in full.tolist()], matrix[:, full].toarray()
        columns = Columns(names, matrix)
    head = matrix[:20]
    whole = np.flatnonzero((np.isfinite(head) & (head == np.floor(head))).all(axis=0))
    low, high = (reduce(matrix, axis=0)[whole].astype(float) for reduce in (np.min, np.max))
    # Different whole numbers that are this crowded would hardly come from measuring.
    crowded = (high - low >= rows - 1) & (high - low < 2 * rows)
    crowded &= (np.diff(np.sort(head[:, whole], axis=0), axis=0) != 0).all(axis=0)
    found = {}
    for j, is_crowded in zip(whole.tolist(), crowded.tolist(), strict=True):
        suspect = is_crowded or is_id_name(names[j]) or _DATE_NAME.fullmatch(names[j])
        if suspect and (what := _what_it_numbers(columns, names[j], Y)):
            found[names[j]] = what
    return found


def _what_it_numbers(columns: Columns, name: str, Y: Array) -> str | None:
    column = columns.column(name).values
    if not (np.isfinite(column).all() and (column == np.floor(column)).all()):
        return None
    values, rows = np.unique(column), len(column)
    low, span = values[0], values[-1] - values[0] + 1
    if _DATE_NAME.fullmatch(name) and low > 10_000:  # 20240131, or days or seconds since an epoch
        return "holds dates"
    if len(values) == rows and span <= 2 * rows:
        steps, years = np.diff(column), low >= 1500 and values[-1] <= 2200
        rising, complete = (steps > 0).all(), rows >= 10 and span == rows and low in (0, 1)
        ordered = rising or (steps < 0).all()
        if (
            (rising and (complete or (rows >= 20 and 0 <= low <= 5)))  # some rows may be taken out
            or (
                (complete or (ordered and rows >= 50 and low >= 0 and not years))
                and (is_id_name(name) or not _predicts(columns, name, Y))
            )
        ):
            return "counts the rows"
    # R calls its row names X when it reads them back, but so do people call a measurement.
    vague = name.casefold() in ("x", "index", "no", "obs", "observation", "order", "sample", "row")
    if vague:
        named = len(values) == rows and span <= 2 * rows and 0 <= low <= 5
    else:
        named = len(values) == rows or (len(values) > FEW_LEVELS and 2 * len(values) >= rows)
    return "holds IDs" if named and is_id_name(name) else None


def _predicts(columns: Columns, name: str, Y: Array) -> bool:
    """Whether a response rises or falls with the column, by a test of their correlation.

    Stronger columns can hide that, so what they leave of the responses is tested too.
    """
    known = np.isfinite(Y).all(axis=1)
    if (n := known.sum()) < 3 or not Y.size:
        return False
    x, Y = _standardized(columns.column(name).values[known]), _standardized(Y[known])
    width = len(columns.numeric) + sum(len(factor.levels) for factor in columns.factors.values())
    if 1 < width <= MAX_ADJUSTED / n:
        Z = _standardized(dense(columns.without([name]).matrix())[known])
        Z = Z[:, np.argsort(-abs(Z.T @ Y).max(axis=1))[: min(n // 4, MAX_COVARIATES)]]
        Y = np.hstack([Y, _standardized(Y - Z @ np.linalg.lstsq(Z, Y, rcond=None)[0])])
    return bool((n * abs(x @ Y) ** 2 > MIN_Z**2).any())


def _standardized(values: Array) -> Array:
    """Columns of mean 0 and length 1, with 0 for what is missing or constant."""
    known = np.ma.masked_invalid(values * 1.0)
    centered = (known - known.mean(axis=0)).filled(0)
    lengths = np.linalg.norm(centered, axis=0)
    return np.asarray(centered / np.where(lengths > 0, lengths, 1))
