"""``msel study``: run and report Monte Carlo comparisons of methods."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import click
from rich import progress as bars
from rich.cells import cell_len

from msel._base.errors import MselError, listing
from msel._base.text import plain
from msel.cli._common import console
from msel.study import Results, Study, presets, read, run
from msel.study._config import methods_of
from msel.study._labels import interval, method, number, setting, shown, split_keys
from msel.study._runner import outstanding

LOG_SECONDS = 60  # between lines of progress, where there is no terminal for a bar


@click.group("study")
def command() -> None:
    """Compare methods on simulated data.

    \b
    Examples:
      msel study run quickstart --out results
      msel study run mine.toml --out results --trials 2000 --jobs 8
      msel study report results
    """


@command.command("run", epilog=f"Presets: {', '.join(presets())}.")
@click.argument("source", metavar="STUDY")
@click.option("--out", metavar="DIR", type=click.Path(path_type=Path), help="The study's folder.")
@click.option("--trials", metavar="N", type=int, help="Trials of each scenario, not the file's.")
@click.option("--jobs", metavar="N", type=int, help="Worker processes.  [default: one per core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--dry-run", is_flag=True, help="Check the study and print the plan; write nothing.")
@click.option("--retry-failed", is_flag=True, help="Compute failed trials again.")
@click.option("--redo", metavar="SPEC", multiple=True, help="Compute this method's trials again.")
def run_command(
    source: str, out: Path | None, trials: int | None, dry_run: bool, **options: Any
) -> None:
    """Run STUDY, a TOML file or a preset, and write its report into DIR.

    The same command resumes a stopped run. With more trials, sweep values or methods it computes
    only what is missing. The exit status is 1 if a trial failed.

    \b
    A study file:
      trials = 500
      paths = ["bomp"]
      criteria = ["ebicr", "grrt:alpha=0.01", "oracle"]
      [scenario]
      measurements = 150
      columns = 1000
      block_size = 10
      true_blocks = 4
      snr_db = [0, 5, 10]
    """
    study = Study.load(source)
    study = study if trials is None else replace(study, trials=trials)
    if dry_run:
        again = options["retry_failed"], options["redo"]
        _show_plan(study, None if out is None else outstanding(study, out, *again))
        return
    if out is None:
        raise MselError("The results need a folder; name one with --out DIR.")
    if options["scheduler"] and not click.get_current_context().meta.get("msel.debug"):
        # Dask logs a traceback for a lost scheduler, which the runner reports in a sentence.
        logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    try:
        with _stopping_on_sigterm(), _progress() as update:
            results = run(study, out, progress=update, **options)
        _report(results)
    except KeyboardInterrupt:
        click.echo("Stopped. Finished trials are stored; the same command resumes.", err=True)
        raise click.exceptions.Exit(130) from None
    if results.failed:
        raise click.exceptions.Exit(1)


@command.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def report_command(folder: Path) -> None:
    """Print the table and write the report of a finished, stopped or running study.

    DIR gets summary.csv, paired.csv, trials.csv, the figures and report.html. The exit status is 1
    if a trial failed.
    """
    _report(results := read(folder))
    if results.failed:
        raise click.exceptions.Exit(1)


@contextmanager
def _stopping_on_sigterm() -> Iterator[None]:
    """A batch system's polite kill is as good as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    screen, logged = console(stderr=True), time.monotonic()
    bar = bars.Progress(
        bars.TextColumn("Trials"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("spent,"),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=screen,
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=300,
    )
    task = bar.add_task("", total=None)

    def update(done: int, total: int) -> None:
        nonlocal logged
        bar.update(task, completed=done, total=total)
        if screen.is_terminal:
            bar.start()
        elif time.monotonic() - logged > LOG_SECONDS:
            logged, left = time.monotonic(), bar.tasks[0].time_remaining
            estimate = f", about {left / 60:.0f} min left" if left else ""
            click.echo(f"{done:,} of {total:,} trials{estimate}.", err=True)

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


def _show_plan(study: Study, left: int | None) -> None:
    rows = [scenario.to_dict() for scenario in study.scenarios]
    varying, fixed = split_keys(rows)
    total = len(rows) * study.trials
    lines = {"seed": study.seed, "max_blocks": study.max_blocks or "default"}
    lines |= {"min_blocks": study.min_blocks}
    for kind, title in ("path", "paths"), ("criterion", "criteria"):
        lines[title] = "  ".join(m.label for m in methods_of(study) if m.kind == kind)
    lines |= {"fixed": setting(rows[0], fixed) or "nothing"}
    for key in varying:
        lines[key] = listing(dict.fromkeys(shown(row[key]) for row in rows), 40)
    lines["trials"] = f"{len(rows):,} scenarios × {study.trials:,} = {total:,}"
    lines["selections"] = f"{total * len(study.paths) * len(study.criteria):,}"
    if left is not None:
        lines["to compute"] = f"{left:,} trials"
    width = max(map(len, lines))
    for title, text in lines.items():
        click.echo(f"{title:{width}}  {plain(text)}")


def _report(results: Results) -> None:
    try:  # neither a closed pipe nor a full disk may cost the other output
        files = results.write()
    finally:
        _show_table(results)
    notes = []
    if results.failed:
        first = results.errors[0]
        where = setting(first, split_keys(results.summary)[0])
        notes += [
            f"{results.failed:,} results failed, and count as not correct; trials.csv has every "
            "error, and --retry-failed computes them again.",
            f"The first, {method(first)} in trial {first['trial']}{where and f' at {where}'}: "
            f"{first['error']}",
        ]
    if results.missing:
        notes.append(f"Partial: {results.missing:,} results are missing; run the study to resume.")
    notes.append(f"Wrote {files[0]} and, beside it, {', '.join(f.name for f in files[1:])}.")
    for note in notes:
        click.echo(plain(note), err=True)


def _show_table(results: Results) -> None:
    rows = results.summary
    varying, fixed = split_keys(rows)
    one_path = len({row["path"] for row in rows}) == 1
    columns: dict[str, Callable[[dict[str, Any]], object]] = {}
    columns["criterion" if one_path else "method"] = (
        (lambda row: row["criterion"]) if one_path else method
    )
    if results.missing:
        columns["trials"] = lambda row: row["trials"]
    if results.failed:
        columns["failed"] = lambda row: row["failed"]
    columns |= {
        "PCMS": lambda row: number(row["pcms"]),
        "95 % interval": lambda row: interval(row, "pcms"),
        "under": lambda row: number(row["underfit"], ".2f"),
        "over": lambda row: number(row["overfit"], ".2f"),
        "on path": lambda row: number(row["on_path"], ".2f"),
    }
    lines = [[*varying, *columns]]
    for row in rows:
        lines.append([shown(row[k]) for k in varying] + [plain(f(row)) for f in columns.values()])
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    keys = len(varying)
    # Where the scenarios' keys do not fit as columns, each scenario gets a line of its own.
    start = keys if sum(widths) + 2 * (len(widths) - 1) > console().width else 0

    def joined(cells: list[str]) -> str:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)]
        padded = [gap + cell for gap, cell in zip(gaps, cells, strict=True)]
        padded[keys] = cells[keys] + gaps[keys]
        return "  " * bool(start) + "  ".join(padded[start:])

    heading = [f"{results.study['trials']} trials", setting(rows[0], fixed)]
    heading += [f"path={rows[0]['path']}"] * one_path
    click.echo(plain(", ".join(filter(None, heading))) + "\n")
    click.secho(joined(lines[0]), bold=True)
    for row, (before, cells) in zip(rows, pairwise(lines), strict=True):
        if cells[:keys] == before[:keys]:
            cells = [""] * keys + cells[keys:]
        elif start:
            click.echo(setting(row, varying))
        click.echo(joined(cells))
