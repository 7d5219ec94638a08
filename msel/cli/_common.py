"""What the commands put out: text, JSON, a progress bar, files, and completions for the shell."""

import csv
import json
import os
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from typing import Any

import click
from click.shell_completion import CompletionItem
from rich.console import Console
from rich.text import Text

from msel._base.errors import MselError
from msel._base.files import atomic_path
from msel._base.text import plain, spreadsheet_text
from msel._plugins import registry
from msel._plugins.options import options_of
from msel._results import document

QUIET_SECONDS = 0.5  # before a bar shows
LOG_SECONDS = 60  # between lines of progress, where there is no terminal for a bar


def console(*, stderr: bool = False) -> Console:
    """A console that reads no markup or emoji codes in strings; style with `rich.text.Text`."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def show(sections: Iterable[document.Section]) -> None:
    document.show(sections, console())


def tell(kind: str, text: str) -> None:
    """Print a note or a warning on standard error."""
    screen = console(stderr=True)
    line = Text.assemble((f"{plain(kind)}: ", "yellow"), plain(text))
    screen.print(line, soft_wrap=not screen.is_terminal)


def show_json(result: dict[str, Any]) -> None:
    click.echo(json.dumps(result, allow_nan=False))


@contextmanager
def progress_bar(title: str, long: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield ``update(done, total)``. The bar shows on a terminal, unless the run is soon over.

    A ``long`` run also shows the time that is left, and without a terminal prints it now and then.
    """
    screen, logged = console(stderr=True), time.monotonic()
    if not (screen.is_terminal or long):
        yield lambda done, total: None
        return
    from rich import progress

    estimate: list[Any] = ["spent,", progress.TimeRemainingColumn(), "left"] if long else []
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        *estimate,
        console=screen,
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=300,
    )
    task = bar.add_task(title, total=None)

    def update(done: int, total: int) -> None:
        nonlocal logged
        bar.update(task, completed=done, total=total)
        if not screen.is_terminal and time.monotonic() - logged > LOG_SECONDS:
            logged, left = time.monotonic(), bar.tasks[0].time_remaining
            about = f", about {left / 60:.0f} min left" if left else ""
            click.echo(f"{done:,} of {total:,} {title}{about}.", err=True)

    timer = threading.Timer(QUIET_SECONDS, bar.start if screen.is_terminal else lambda: None)
    timer.start()
    try:
        yield update
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()


def complete_method(
    kind: registry.Kind | None, context: Any, parameter: Any, typed: str
) -> list[CompletionItem]:
    """The names of the methods of a kind, or after the colon those of a method's options."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a broken plugin must not write over the prompt
        offers = {registry.spec_name(e): e.summary for e in registry.methods(kind)}
    if ":" in typed:
        stem = typed[: max(typed.rfind(":"), typed.rfind(",")) + 1]
        try:
            options = options_of(registry.find(typed.partition(":")[0], kind).cls)
        except MselError:
            return []
        offers = {f"{stem}{key}=": option.help for key, option in options.items()}
    return [CompletionItem(o, help=text) for o, text in offers.items() if o.startswith(typed)]


def check_target(path: str, *sources: str) -> None:
    """Refuse, before the work, a file that could not or should not be written after it."""
    target = os.path.realpath(path)
    try:
        with suppress(FileNotFoundError):
            found = os.stat(target)
            if any(os.path.exists(s) and os.path.samestat(found, os.stat(s)) for s in sources):
                raise MselError(f"Writing {path} would replace the data; choose another name.")
            if not (os.path.isfile(target) and os.access(target, os.W_OK)):
                raise MselError(f"{path} is not a file that can be written; choose another name.")
        tempfile.TemporaryFile(dir=os.path.dirname(target)).close()
    except OSError as error:
        raise MselError(
            f"Cannot write {path}: {error.strerror or error}; "
            "check its name, and that its folder exists and is writable."
        ) from error


def write_csv(path: str | None, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write to ``path``, or to standard output. Numbers keep all their digits; NaN is empty."""
    with ExitStack() as stack:
        file = sys.stdout
        if path is not None:
            scratch = stack.enter_context(atomic_path(path))
            file = stack.enter_context(scratch.open("w", encoding="utf-8", newline=""))
        lines = ([*map(_cell, row)] for row in chain([header], rows))
        csv.writer(file, lineterminator="\n").writerows(lines)
        file.flush()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return spreadsheet_text(plain(value))
    if value != value:
        return ""
    # Without its brackets a spreadsheet would take -1j for a formula.
    return f"({repr(value).strip('()')})" if isinstance(value, complex) else value
