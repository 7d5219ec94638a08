"""A study's results, read from its folder alone: no plugin or study file is needed."""

import os
import weakref
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msel._base.errors import MselError
from msel._base.text import count
from msel.study import _store
from msel.study._checks import several
from msel.study._database import explained
from msel.study._report.files import write
from msel.study._report.sheets import table
from msel.study._summary import Tables
from msel.study._views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def __init__(self, folder: Path, store: _store.Store) -> None:
        weakref.finalize(self, store.db.close)
        if (study := store.latest()) is None:
            raise MselError(f"{folder} holds no study; name the --out folder of `msel study run`.")
        self._tables = tables = Tables(store, study)
        self.folder, self.study, self.versions = folder, study, tables.versions
        self.summary, self.paired, self.errors = tables.summary, tables.paired, tables.errors
        self.failed, self.missing = tables.failed, tables.missing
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
        views = [View.of(figure) for figure in several("figures", figures, may_be_empty=True)]
        return write(self._tables, self.folder, views)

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
        return Results(folder, _store.snapshot(folder))
