"""Writing a study's tables and figures."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from msel._base.files import atomic_path
from msel._base.text import plain, spreadsheet_text
from msel.study._database import StudyWarning, explained
from msel.study._report import sweeps
from msel.study._report.page import Image, page
from msel.study._report.sheets import table
from msel.study._summary import Tables, scenarios_of, shown_metrics
from msel.study._views import View

MAX_FIGURES = 8  # of one view
PIXELS_AN_INCH = 100  # on the page; the files have half as many again
STAMP = "Written by msel study, and replaced by each report."
MARKUP = {"tables.md": ("markdown", f"<!-- {STAMP} -->"), "tables.tex": ("latex", f"% {STAMP}")}


def file_names(study: dict[str, Any]) -> list[str]:
    """What the report of a study writes, but for the further pages of a long figure."""
    figures = [f"{stem}.{kind}" for stem in _views(study, ()) for kind in ("png", "pdf")]
    return ["report.html", "summary.csv", "paired.csv", "trials.csv", *MARKUP, *figures]


def write(tables: Tables, folder: Path, asked: Sequence[View]) -> list[Path]:
    """Write every file of the report, each whole or not at all."""
    views = _views(tables.study, asked)
    for view in views.values():
        tables.check(view)
    files = [
        _csv(folder / "summary.csv", list(tables.summary[0]), tables.summary),
        _csv(folder / "paired.csv", tables.paired_columns(), tables.paired),
        _csv(folder / "trials.csv", tables.trial_columns(), tables.trials()),
    ]
    for name, (format, stamp) in MARKUP.items():
        files += _stamped(folder / name, stamp, table(tables, None, format))
    images: list[Image] = []
    complete = True
    for stem, view in views.items():
        written, drawn, whole = _figures(tables, view, folder / stem)
        files, images, complete = files + written, images + drawn, complete and whole
    with atomic_path(folder / "report.html") as scratch:
        scratch.write_text(page(tables, images, complete), encoding="utf-8")
    return [folder / "report.html", *files]


def _views(study: dict[str, Any], asked: Sequence[View]) -> dict[str, View]:
    """The figures by their files' names: those asked for, and the usual of the other metrics."""
    given = asked or [View.of(figure) for figure in study["figures"]]
    metrics, views = shown_metrics(study), list[View]()
    for view in given:
        views += [view] if view.metric else [replace(view, metric=name) for name in metrics]
    plane = sweeps.plane(scenarios_of(study))
    for metric in [name for name in metrics if name not in {view.metric for view in views}]:
        views += [View(metric), View(metric, *plane)] if plane else [View(metric)]
    named: dict[str, View] = {}
    for view in dict.fromkeys(views):
        words = [view.metric, view.x and "by", view.x, view.y, view.versus and "paired"]
        stem = re.sub(r"[^\w-]+", "_", "-".join(filter(None, words)))[:100]
        while stem.casefold() in map(str.casefold, named):
            stem += "+"
        named[stem] = view
    return named


def _csv(path: Path, header: list[str], rows: Iterable[dict[str, Any]]) -> Path:
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows([_cell(row[key]) for key in header] for row in rows)
    return path


def _cell(value: object) -> object:
    if isinstance(value, list):
        return str(value).replace("'", '"')
    if not isinstance(value, str):
        return value
    return spreadsheet_text(value if value.isprintable() else plain(value))


def _stamped(path: Path, stamp: str, text: str) -> list[Path]:
    """Write a file whose name a user may have taken already, in a folder of an earlier release."""
    with explained(path.parent):
        if path.is_file() and not path.read_bytes().startswith(stamp.encode()):
            message = f"{path} is not msel's, and is left as it is; move it to get the tables."
            warnings.warn(message, StudyWarning, stacklevel=4)
            return []
    with atomic_path(path) as scratch:
        scratch.write_text(f"{stamp}\n\n{text}", encoding="utf-8")
    return [path]


def _figures(tables: Tables, view: View, stem: Path) -> tuple[list[Path], list[Image], bool]:
    """The files written, the page's images, and whether they show every scenario."""
    import matplotlib

    from msel.study._report.figures import draw

    files, images = [], []
    # Type 42 fonts are what publishers ask for.
    settings: Any = {"pdf.fonttype": 42, "text.usetex": False, "text.parse_math": True}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures = draw(tables, view)
        for number, figure in enumerate(itertools.islice(figures, MAX_FIGURES), 1):
            for kind in "png", "pdf":
                figure.savefig(buffer := io.BytesIO(), format=kind, dpi=1.5 * PIXELS_AN_INCH)
                figure.set_layout_engine("none")  # the layout is half the cost, and is now known
                files.append(Path(f"{stem}{f'-{number}' if number > 1 else ''}.{kind}"))
                with atomic_path(files[-1]) as scratch:
                    scratch.write_bytes(buffer.getvalue())
                if kind == "png":
                    width = round(PIXELS_AN_INCH * figure.get_figwidth())
                    images.append(Image(view.metric, buffer.getvalue(), width))
        complete = next(figures, None) is None
    with explained(stem.parent):
        for number in range(len(images) + 1, MAX_FIGURES + 1):  # pages of an earlier report
            for kind in "png", "pdf":
                Path(f"{stem}-{number}.{kind}").unlink(missing_ok=True)
    return files, images, complete
