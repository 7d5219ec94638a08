"""Users' text in a terminal, a plot, a page or a spreadsheet, and numbers in sentences."""


def plain(text: object) -> str:
    """``text`` on one line, with control and direction characters spelled out, not obeyed."""
    return "".join(
        c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in str(text)
    )


def spreadsheet_text(text: str) -> str:
    """``text`` for a CSV cell, behind an apostrophe where a spreadsheet would run it as a formula.

    >>> [spreadsheet_text(text) for text in ("=1+1", "-40", "-40 to 0", "rain")]
    ["'=1+1", '-40', "'-40 to 0", 'rain']
    """
    if not text.lstrip().startswith(tuple("=+-@＝＋－＠")) and not text.startswith(("\t", "\r")):
        return text
    return text if text[0] == "-" and text[1:].replace(".", "", 1).isdecimal() else f"'{text}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """A share that is never rounded to all or nothing."""
    return ">99.9%" if 0.9995 <= share < 1 else "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
