"""What one cell of text spells: a number, an amount with its unit, or a missing value."""

import re
import unicodedata
from typing import NamedTuple

MISSING = frozenset(("", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "null", "nat", "\\n"))
# Among words these may be levels, as in none/mild/severe or +/-.
MISSING_AMONG_NUMBERS = frozenset((
    "-", "--", "---", "–", "—", "−", "..", "...", "…", "*", "??", "_", ":", "-nan", "none", "nil",
    "missing", "(missing)", "unknown", "undefined", "blank", "(blank)", "empty", "(null)", "n.a",
    "n/d", "nd", "n.d.", "k.a.", "no data", "not available", "not applicable", "tbd",
))  # fmt: skip
SPREADSHEET_ERROR = re.compile(r"#(N/A( N/A)?|NA|NV|[A-Z/0]+[!?]|#+)")
TOTALS = frozenset(("total", "totals", "grand total", "sum", "mean", "average"))  # of a last row
# These name such a row only if its numbers bear that out. "All" is pandas' word.
MAYBE_TOTAL = re.compile(
    r"(.* )?((sub-?)?total\w{0,2}|totaux|sum|summ[ae]|somme|mean|average|avg)\b.*"
    r"|all|overall|(ins)?gesamt.*|mittelwert|moyenne|итого|всего|[合总][计計]"
)
TRUTHS = {"true": 1.0, "false": 0.0}
# Full-width letters and digits, as East Asian keyboards type them, and zero-width spaces.
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x200B: None, 0xFEFF: None}

_PLAIN = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?{_PLAIN}")
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_COMPLEX = re.compile(rf"\(?((?:[+-]?{_PLAIN} ?)?[+-] ?{_PLAIN})[ij]\)?")
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other}'’\s])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫฿¢]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|BRL|"
    r"MXN|ZAR|kr\.?|Rs\.?|zł|Kč)"
)
_AMOUNT = re.compile(
    rf"(?P<before>[-+(]? ?(?P<currency>{_CURRENCY})? ?[-+(]?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE][-+]?\d+)?)"
    r"(?P<after>[-)]?(?P<space> ?)(?P<unit>(?:[^\W\d_]|[%‰°$€£¥₹₩₽¢/])[^\s()+-]{0,11})? ?[-)]?)"
)
# These are units even where they touch a whole number. Other letters there make a code, as in 12B.
_UNIT = re.compile(
    rf"{_CURRENCY}|[%‰]|°[CF]?|(?:[kmµμn]?g|[kcmµμn]m|[mdµμ][lL]|lbs?|oz|ft|mi|ha|mph|ms|sec|min|"
    r"hrs?|yrs?|[kMG]?Hz|[kM]Wh?|[kh]?Pa|kcal|ppm|bpm|rpm|[kKMGT]B|mmHg|psi|hp|cc)[²³23]?(?:/\w+)?"
)
_LIMIT = re.compile(r"(?P<side>[<>≤≥])=? ?(?P<amount>.+)")
_UNDETECTED = re.compile(
    r"(?:< ?|below )(?:l?lo[dq]|m?dl|rl|detection(?: limit)?)|b[dq]l|blq", re.I
)


class Amount(NamedTuple):
    """A number, its unit or "", and whether the cell held more than the number."""

    value: float | complex
    unit: str = ""
    dressed: bool = False


def clean(text: str) -> str:
    """Text without stray spaces, in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(NARROW))
    return " ".join(text.split())


def is_missing(text: str) -> bool:
    """Whether ``text`` stands for a missing value, whatever else its column holds."""
    return text.casefold() in MISSING or (
        text[0] == "#" and bool(SPREADSHEET_ERROR.fullmatch(text))
    )


def parse_number(text: str, decimal: str = ".") -> float | complex | None:
    """The number that ``text`` spells, with any thousands separators, or None."""
    text = text.replace("−", "-")
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    if _REAL.fullmatch(text):
        return float(text)
    if match := _COMPLEX.fullmatch(text):
        return complex(match[1].replace(" ", "") + "j")
    return None


def is_known_unit(unit: str) -> bool:
    return bool(_UNIT.fullmatch(unit))


def parse_amount(text: str, decimal: str = ".") -> Amount | None:
    """The number in ``1.5``, ``$1,200``, ``12 %``, ``3.5 kg``, ``(0.54)`` or ``0.54-``, or None."""
    if (number := parse_number(text, decimal)) is not None:
        return Amount(number)
    text = text.replace("−", "-").replace("–", "-")
    if _INFINITE.fullmatch(text):
        return Amount(float("-inf" if text[0] == "-" else "inf"))
    if not (match := _AMOUNT.fullmatch(text)):
        return None
    number, unit = parse_number(match["digits"], decimal), match["unit"] or ""
    signs = "".join(c for c in match["before"] + match["after"] if c in "+-()")
    if number is None or signs not in ("", "+", "-", "()"):
        return None
    touches = unit and not (match["space"] or match["currency"])
    if touches and match["digits"].isdecimal() and not is_known_unit(unit):
        return None
    unit = " ".join(filter(None, (match["currency"], unit)))
    return Amount(-number if signs in ("-", "()") else number, unit, dressed=True)


def parse_limit(text: str, decimal: str = ".") -> Amount | None:
    """What stands in for a value beyond a detection limit, or None.

    That is half the limit for ``<0.54``, the limit itself for ``>90`` or ``90+``, and zero for
    ``<LOD``.
    """
    if _UNDETECTED.fullmatch(text):
        return Amount(0.0)
    match = _LIMIT.fullmatch(f">{text[:-1].strip()}" if text.endswith("+") else text)
    if not (match and (limit := parse_amount(match["amount"], decimal))):
        return None
    halved = match["side"] in "<≤" and limit.value.real > 0
    return limit._replace(value=limit.value / 2) if halved else limit


def unit_key(unit: str) -> str:
    """One spelling for "year", "Years" and "years.". Short units keep their case: mW is not MW."""
    unit = unit.removesuffix(".")
    if unit.casefold() in ("kg", "km", "cm", "ml", "lb", "lbs", "hr", "hrs", "yr", "yrs"):
        return unit.casefold().removesuffix("s")
    return unit.casefold().removesuffix("s") if len(unit) > 2 else unit
