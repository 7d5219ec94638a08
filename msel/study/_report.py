"""Writing a study's tables and figures."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib

from msel._base.files import atomic_path
from msel._base.text import plain
from msel.study._figures import draw
from msel.study._page import page
from msel.study._results import Results
from msel.study._store import Row, explained
from msel.study._summary import paired

MOST_FIGURES = 8


def write(results: Results) -> list[Path]:
    """Write every file of the report, each whole or not at all."""
    folder = results.folder
    keys = [*results.study["scenarios"][0]["values"], "path", "criterion"]
    versus = ["versus_path", "versus_criterion", *paired(0, 0, 1)]
    tables = [
        _csv(folder / "summary.csv", list(results.summary[0]), results.summary),
        _csv(folder / "paired.csv", keys + versus, results.paired),
        _csv(
            folder / "trials.csv", [*keys, "trial", "correct", *Row._fields[4:]], results.trials()
        ),
    ]
    figures, images, complete = _figures(results)
    with atomic_path(folder / "report.html") as scratch:
        scratch.write_text(page(results, images, complete), encoding="utf-8")
    return [folder / "report.html", *tables, *figures]


def _csv(path: Path, header: list[str], rows: Iterable[dict[str, Any]]) -> Path:
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(_cell, row.values()) for row in rows)
    return path


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe; numbers are left be."""
    if isinstance(value, list):
        return str(value).replace("'", '"')
    if not isinstance(value, str):
        return value
    text = value if value.isprintable() else plain(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _figures(results: Results) -> tuple[list[Path], list[bytes], bool]:
    """The files written, the PNGs, and whether they show every scenario."""
    files, images = [], []
    # Type 42 fonts are what publishers ask for.
    settings: Any = {"pdf.fonttype": 42, "text.usetex": False, "text.parse_math": True}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures = draw(results.summary, "pcms")
        for number, figure in enumerate(itertools.islice(figures, MOST_FIGURES), 1):
            for kind in "png", "pdf":
                figure.savefig(buffer := io.BytesIO(), format=kind, dpi=150)
                figure.set_layout_engine("none")  # the layout is half the cost, and is now known
                files.append(results.folder / f"pcms{f'-{number}' if number > 1 else ''}.{kind}")
                with atomic_path(files[-1]) as scratch:
                    scratch.write_bytes(buffer.getvalue())
                if kind == "png":
                    images.append(buffer.getvalue())
        complete = next(figures, None) is None
    with explained(results.folder):
        for old in results.folder.iterdir():
            if re.fullmatch(rf"pcms-[2-{MOST_FIGURES}]\.(png|pdf)", old.name) and old not in files:
                old.unlink()
    return files, images, complete
