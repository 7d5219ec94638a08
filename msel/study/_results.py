"""A study's results and the files of its report. They need the folder alone, and no plugin."""

import csv
import io
import itertools
import os
import re
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msel._base.errors import MselError
from msel._base.files import atomic_path
from msel._base.text import count, plain, spreadsheet_text
from msel.study._report.labels import plane
from msel.study._report.page import Image, page
from msel.study._report.sheets import table
from msel.study._store import Store, StudyWarning, explained, snapshot
from msel.study._summary import Tables, View, scenarios_of, shown_metrics
from msel.study._values import several

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_FIGURES = 8  # of one view
PIXELS_AN_INCH = 100  # on the page; the files have half as many again
STAMP = "Written by msel study, and replaced by each report."
MARKUP = {"tables.md": ("markdown", f"<!-- {STAMP} -->"), "tables.tex": ("latex", f"% {STAMP}")}


class Results:
    """What a folder held, when it was read, of the study last run there.

    Attributes
    ----------
    summary, paired : list of dict
        The rows of ``summary.csv`` and ``paired.csv``, ready for ``pandas.DataFrame``.
    errors : list of dict
        The first error of each scenario and method.
    failed, missing, unmeasured : int
        Counts of results, of which each method has one in each trial: those whose method failed,
        those not yet computed, and those on which a metric failed.
    study : dict
        The resolved study.
    versions : dict
        Each package's versions.
    folder : Path
    """

    def __init__(self, folder: Path, store: Store) -> None:
        weakref.finalize(self, store.close)
        if (study := store.latest()) is None:
            raise MselError(f"{folder} holds no study; name the --out folder of `msel study run`.")
        self._tables = tables = Tables(store, study)
        self.folder, self.study, self.versions = folder, study, tables.versions
        self.summary, self.failed, self.missing = tables.summary, tables.failed, tables.missing
        self.paired = [row for rows in tables.pairs for row in rows]
        self.errors = [row for rows in tables.errors_by_scenario for row in rows]
        self.unmeasured = tables.unmeasured

    def trials(self) -> Iterator[dict[str, Any]]:
        """The rows of ``trials.csv``; ``truth``, ``blocks`` and ``warnings`` are lists."""
        yield from self._tables.trials()

    def figures(
        self,
        metric: str = "pcms",
        *,
        x: str | None = None,
        y: str | None = None,
        log: str | None = None,
        intervals: str = "bars",
        versus: str | None = None,
    ) -> list["Figure"]:
        """Matplotlib figures of a metric: one, unless the panels are many.

        Parameters
        ----------
        metric : str
            One of the study's metrics, or of those that every study has.
        x : str, optional
            The scenario key on the horizontal axis. By default, the longest sweep's.
        y : str, optional
            A second key, which makes a heat map for each method.
        log : {"x", "y", "xy", "none"}, optional
            The logarithmic axes; for a heat map, "y" means the colours. By default, as fits.
        intervals : {"bars", "bands", "none"}
            How the 95 % intervals are drawn, behind the curves.
        versus : str, optional
            A method's label. The figures then show the others' paired differences from it.
        """
        from msel.study._report.figures import draw

        given = {"x": x, "y": y, "log": log, "intervals": intervals, "versus": versus}
        return list(draw(self._tables, View.of({"metric": metric or "pcms"} | given)))

    def table(self, metric: str | None = None, *, format: str = "markdown") -> str:
        """A metric's table: a row for each scenario, a column for each method, the best in bold.

        Parameters
        ----------
        metric : str, optional
            By default, a table for each of the study's metrics.
        format : {"markdown", "latex"}
            LaTeX's needs the package booktabs.
        """
        return table(self._tables, metric, format)

    def write(self, figures: Iterable[Mapping[str, Any]] = ()) -> list[Path]:
        """Write the tables, figures and ``report.html`` into the folder, and list them.

        Parameters
        ----------
        figures : list of dicts
            In place of the study's own, each with the arguments of `figures`.
        """
        tables, folder = self._tables, self.folder
        views = _views(self.study, several("figures", figures, may_be_empty=True))
        for view in views.values():
            tables.check(view)
        files = [
            _csv(folder / "summary.csv", list(self.summary[0]), self.summary),
            _csv(folder / "paired.csv", tables.paired_columns, self.paired),
            _csv(folder / "trials.csv", tables.trial_columns, tables.trials()),
        ]
        for name, (format, stamp) in MARKUP.items():
            files += _stamped(folder / name, stamp, self.table(format=format))
        images: list[Image] = []
        complete = True
        for stem, view in views.items():
            written, drawn, whole = _figures(tables, view, folder / stem)
            files, images, complete = files + written, images + drawn, complete and whole
        return [_write(folder / "report.html", page(tables, images, complete).encode()), *files]

    def __repr__(self) -> str:
        sizes = len(self.study["scenarios"]), len(self.study["compared"]), self.study["trials"]
        shape = " × ".join(map(count, sizes, ("scenario", "method", "trial")))
        state = f"{self.failed} failed, {self.missing} missing"
        return f"<Results in {str(self.folder)!r}: {shape}, {state}>"


def tables_of(results: Results) -> Tables:
    return results._tables


def read(out: str | os.PathLike[str]) -> Results:
    """The results in the folder ``out``, of a finished, stopped or running study."""
    folder = Path(out)
    with explained(folder):
        return Results(folder, snapshot(folder))


def file_names(study: dict[str, Any]) -> list[str]:
    """What the report of a study writes, but for the further pages of a long figure."""
    figures = [f"{stem}.{kind}" for stem in _views(study, ()) for kind in ("png", "pdf")]
    return ["report.html", "summary.csv", "paired.csv", "trials.csv", *MARKUP, *figures]


def _views(study: dict[str, Any], asked: Sequence[Any]) -> dict[str, View]:
    """The figures by their files' names: those asked for, and the usual of the other metrics."""
    metrics, views = shown_metrics(study), list[View]()
    for view in map(View.of, asked or study["figures"]):
        views += [view] if view.metric else [replace(view, metric=name) for name in metrics]
    keys = plane(scenarios_of(study))
    for metric in [name for name in metrics if name not in {view.metric for view in views}]:
        views += [View(metric), View(metric, *keys)] if keys else [View(metric)]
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
            warnings.warn(message, StudyWarning, stacklevel=3)
            return []
    return [_write(path, f"{stamp}\n\n{text}".encode())]


def _write(path: Path, content: bytes) -> Path:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
    return path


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
                name = f"{stem}-{number}" if number > 1 else stem
                files.append(_write(Path(f"{name}.{kind}"), buffer.getvalue()))
                if kind == "png":
                    width = round(PIXELS_AN_INCH * figure.get_figwidth())
                    images.append(Image(view.metric, buffer.getvalue(), width))
        complete = next(figures, None) is None
    with explained(stem.parent):
        for number in range(len(images) + 1, MAX_FIGURES + 1):  # pages of an earlier report
            for kind in "png", "pdf":
                Path(f"{stem}-{number}.{kind}").unlink(missing_ok=True)
    return files, images, complete
