"""Users' text in a terminal, a plot, a page or a spreadsheet, and numbers in sentences."""

import re

_NEGATIVE = re.compile(r"-(\d+\.?\d*|\.\d+)")
_FORMULA_START = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@＝＋－＠])')


def plain(text: object) -> str:
    """``text`` on one line, with control and direction characters spelled out, not obeyed."""
    return "".join(
        c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in str(text)
    )


def spreadsheet_text(text: str) -> str:
    """``text`` for a CSV cell, with an apostrophe wherever a spreadsheet could start a formula.

    In many countries a spreadsheet splits a CSV file at semicolons, and some split it at tabs.

    >>> [spreadsheet_text(text) for text in ("=1+1", "-40", "-40 to 0", "a;=b", "a; b")]
    ["'=1+1", '-40', "'-40 to 0", "a;'=b", 'a; b']
    """
    return text if _NEGATIVE.fullmatch(text) else _FORMULA_START.sub("'", text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """A share that is never rounded to all or nothing."""
    return ">99.9%" if 0.9995 <= share < 1 else "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
