"""Finding the table in a text file: its encoding, separator, header and decimal mark."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from msel._base.errors import MselError
from msel._data.cells import is_number
from msel._data.limits import MAX_TABLE_BYTES, MAX_TABLE_COLUMNS

Record = tuple[int, list[str]]  # a line number, and the cells that start there
SEPARATORS = "\t;|,"  # in order of preference: commas also turn up inside numbers
SAMPLE_RECORDS, SAMPLE_CELLS = 200, 200_000
CELL = "\x1f"  # stands on both sides of every cell once the quoting is undone

BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",  # starts as UTF-16's mark does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# Full-width letters and digits, as East Asian keyboards type them, and zero-width spaces.
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x200B: None, 0xFEFF: None}


def clean(text: str) -> str:
    """Text without stray spaces, in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(NARROW))
    return " ".join(text.split())


def read_text(path: Path, encoding: str | None, notes: list[str]) -> bytes:
    """The file in UTF-8, which takes a quarter of the memory of a StringIO."""
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise MselError(
            f"{path} has {size / 2**30:.1f} GiB, and the limit for a table is "
            f"{MAX_TABLE_BYTES / 2**30:g} GiB; save it with numpy.savez."
        )
    raw = path.read_bytes()
    encoding = encoding or _marked_encoding(raw[:400])
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError as error:
        raise MselError(f"There is no encoding {encoding!r}; try utf-8 or cp1252.") from error
    except UnicodeError as error:
        if encoding:
            raise MselError(
                f"{path} is not {encoding} text, or is cut short; name its --encoding."
            ) from error
        # Byte by byte, so that a file edited on two systems spells each word in one way.
        text = raw.decode("utf-8", "surrogateescape").translate(WINDOWS_1252)
        notes.append("Not UTF-8, so read as Windows-1252; if names look wrong, set --encoding.")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
        raise MselError(f"{path} holds binary data, not a table; save it as CSV.")
    return text.lstrip("\ufeff").replace("\0", "").replace(CELL, " ").rstrip("\x1a").encode()


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in BOMS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # UTF-16 without a mark: a NUL beside each digit
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def records(data: bytes, separator: str) -> Iterator[Record]:
    """The rows that hold anything."""
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)) and not cells[0].startswith("```"):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise MselError(
            f"Line {line} cannot be split into cells ({error}); look for an unclosed quote."
        ) from error


def extent(cells: list[str]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1].strip()), 0)


def find_layout(path: Path, data: bytes, wanted: Sequence[str]) -> tuple[str, Record]:
    """The separator and the header, which is the first full row that has the ``wanted`` names."""
    declared = re.match(rb'"?sep=([ -~\t])"?[,;]*[\r\n]', data, re.IGNORECASE)
    choices = declared[1].decode() if declared else SEPARATORS
    if (
        max(data[: 2**26].partition(b"\n")[0].count(c.encode()) for c in choices)
        > MAX_TABLE_COLUMNS
    ):
        raise MselError(
            f"{path} has more than {MAX_TABLE_COLUMNS:,} columns, the limit for a table; "
            "save it with numpy.savez."
        )
    samples = {separator: _sample(data, separator) for separator in choices}
    separator = max(samples, key=lambda choice: _regularity(samples[choice]))
    if _regularity(samples[separator]) < 0.5 < _regularity(spaced := _sample(data, " ")):
        separator, samples = " ", {" ": spaced}
    sample = samples[separator]
    if not sample:
        for _ in records(data, separator):
            pass  # raises what emptied the sample
        raise MselError(f"{path} holds no table; save or copy it again.")

    # The commonest width, and the greatest of equally common ones.
    widths = Counter(extent(cells) for _, cells in sample)
    width = max(widths, key=lambda width: (widths[width], width))
    full = []
    for (line, cells), (_, below) in zip(sample, [*sample[1:], (0, [])], strict=True):
        if width - 1 == extent(cells) > 1 and extent(below) == width and any(map(is_number, below)):
            if len(cells) < len(below):
                cells = ["", *cells]  # R leaves the row names' column out of the header
        elif extent(cells) < width:
            continue
        full.append((line, [clean(cells[0].removeprefix("# ")), *map(clean, cells[1:])]))
    names = {clean(name).casefold() for name in wanted}
    named = (record for record in full if names <= {cell.casefold() for cell in record[1]})
    return separator, next(named, full[0])


def _sample(data: bytes, separator: str) -> list[Record]:
    sample, cells = [], 0
    try:
        for record in islice(records(data, separator), SAMPLE_RECORDS):
            sample.append(record)
            cells += len(record[1])
            if cells > SAMPLE_CELLS and len(sample) > 3:
                break
    except MselError:
        pass  # with the wrong separator, a long line is one oversized cell
    return sample


def _regularity(sample: list[Record]) -> float:
    """The share of rows that split into the commonest number of cells."""
    widths = Counter(len(cells) for _, cells in sample if len(cells) > 1)
    return max(widths.values()) / len(sample) if widths else 0


def find_decimal(body: str, lines: Sequence[int], separator: str) -> str:
    """The decimal mark of the cells in ``body``, one row a line. 1,234 alone proves nothing."""
    if "," not in body and separator != ";":
        return "."

    def find(cell: str) -> str | None:
        match = re.search(rf"{CELL} *[-+−]?({cell}) *(?={CELL})", body)
        return match and f"{match[1]!r} on line {lines[body.count(chr(10), 0, match.start())]}"

    def proof(mark: str, other: str) -> str | None:
        unlike_thousands = rf"(?![1-9]\d?\d?[{mark}]\d\d\d *{CELL})"
        fraction = rf"(?:\d[\d{other}'’ \u00a0\u202f]*)?[{mark}]\d+(?:[eE][-+]?\d+)?"
        return find(rf"{unlike_thousands}{fraction}|[1-9]\d?\d?(?:[{other}]\d\d\d){{2,}}")

    point, comma = proof(".", ","), "," in body and proof(",", ".")
    if point and comma:
        raise MselError(
            f"The table has both decimal points ({point}) and decimal commas ({comma}); "
            "write all its numbers in one way."
        )
    unclear = r"\d+[.,]\d\d\d" if separator == ";" else r"\d+,\d\d\d"
    if not (point or comma) and (example := find(unclear)):
        raise MselError(
            f"In {example} the mark may stand before decimals or between thousands; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    return "," if comma else "."
