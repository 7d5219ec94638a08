"""``msel study``: run and report Monte Carlo comparisons of methods."""

import logging
import signal
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from msel._base.errors import MselError, listing
from msel._base.text import count, plain
from msel.cli._common import console, progress_bar
from msel.study import Results, Study, presets, read, run
from msel.study._config import resolved
from msel.study._report.labels import in_common, names, shown, varying
from msel.study._report.page import alerts, terminal_lines
from msel.study._report.sheets import FORMATS
from msel.study._results import tables_of
from msel.study._runner import outstanding
from msel.study._summary import CHOICES, View, scenarios_of, shown_metrics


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
@click.option("--redo", metavar="SPEC", multiple=True, help="Compute a method or a metric again.")
def run_command(
    source: str, out: Path | None, trials: int | None, dry_run: bool, **options: Any
) -> None:
    """Run STUDY, a TOML file or a preset, and write its report into DIR.

    The same command resumes a stopped run. With more trials, sweep values or methods it computes
    only what is missing. The exit status is 1 if a trial failed.

    \b
    A study file:
      trials = 500
      metrics = ["pcms", "fdr", "relative_risk"]
      methods = [{ criterion = "ebicr" }, { analyze = true }, { estimator = "lasso_cv" }]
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
    context = click.get_current_context()
    if options["scheduler"] and not context.meta.get("msel.debug"):
        # Dask logs a traceback for a lost scheduler, which the runner reports in a sentence.
        logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    if threading.current_thread() is threading.main_thread():
        # A batch system's polite kill is as good as Ctrl-C.
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        context.call_on_close(lambda: signal.signal(signal.SIGTERM, before))
    try:
        with progress_bar("trials", long=True) as update:
            results = run(study, out, progress=update, **options)
        _report(results)
    except KeyboardInterrupt:
        click.echo("Stopped. Finished trials are stored; the same command resumes.", err=True)
        raise click.exceptions.Exit(130) from None


@command.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--metric", metavar="NAME", multiple=True, help="Show and draw this metric.")
@click.option("--x", metavar="KEY", help="The scenario key on the horizontal axis.")
@click.option("--y", metavar="KEY", help="A second key, which makes heat maps.")
@click.option("--log", type=click.Choice(CHOICES["log"]), help="The logarithmic axes.")
@click.option("--intervals", type=click.Choice(CHOICES["intervals"]), help="[default: bars]")
@click.option("--versus", metavar="LABEL", help="Draw paired differences from this method.")
@click.option(
    "--format", type=click.Choice(["text", *FORMATS]), default="text", help="Of the table."
)
def report_command(folder: Path, metric: tuple[str, ...], format: str, **view: Any) -> None:
    """Print the table and write the report of a finished, stopped or running study.

    DIR gets report.html, the figures, and tables as CSV, Markdown and LaTeX. The exit status is 1
    if a trial failed.

    \b
    Examples:
      msel study report results --metric f1 --x measurements --log x
      msel study report results --x snr_db --y responses
      msel study report results --metric pcms --format latex > table.tex
    """
    asked = metric or ([""] if any(view.values()) else [])
    _report(read(folder), [{"metric": name} | view for name in asked], format)


def _show_plan(study: Study, left: int | None) -> None:
    rows = scenarios_of(resolved(study))
    total = len(rows) * study.trials
    lines: dict[str, object] = {"seed": study.seed, "max_blocks": study.max_blocks or "default"}
    lines |= {"min_blocks": study.min_blocks}
    if study.timeout:
        lines["timeout"] = f"{study.timeout:g} s"
    lines["methods"] = "; ".join(study.labels)
    lines["metrics"] = ", ".join(shown_metrics(resolved(study)))
    lines["fixed"] = in_common(rows) or "nothing"
    for key in varying(rows):
        lines[key] = listing(dict.fromkeys(shown(r[key]) for r in rows if r[key] is not None), 40)
    lines["trials"] = f"{count(len(rows), 'scenario')} × {study.trials:,} = {total:,}"
    lines["selections"] = f"{total * len(study.labels):,}"
    if left is not None:
        lines["to compute"] = count(left, "trial")
    width = max(map(len, lines))
    for title, text in lines.items():
        click.echo(plain(f"{title:{width}}  {text}"))


def _report(results: Results, figures: Sequence[dict[str, Any]] = (), format: str = "text") -> None:
    tables = tables_of(results)
    metrics = [figure["metric"] for figure in figures if figure["metric"]]
    for figure in figures:
        tables.check(View.of(figure))
    try:  # neither a closed pipe nor a full disk may cost the other output
        files = results.write(figures)
    finally:
        if format == "text":
            _show_table(results, metrics)
        else:
            click.echo("\n".join(results.table(m, format=format) for m in metrics or tables.shown))
    notes = list(alerts(tables))
    for name, errors in zip(names(tables.scenarios), tables.errors_by_scenario, strict=True):
        if errors:
            first = errors[0]
            where = f"{first['method']} in trial {first['trial']}{name and f' at {name}'}"
            notes += [f"The first, {where}: {first['error']}", "--retry-failed tries them again."]
            break
    notes.append(f"Wrote {files[0]} and, beside it, {listing(f.name for f in files[1:])}.")
    for note in notes:
        click.echo(plain(note), err=True)
    if results.failed or results.unmeasured:
        raise click.exceptions.Exit(1)


def _show_table(results: Results, metrics: Sequence[str] = ()) -> None:
    heading, titles, *lines = terminal_lines(tables_of(results), metrics, console().width)
    click.echo(heading + "\n")
    click.secho(titles, bold=True)
    click.echo("\n".join(lines))
