"""What the commands share: plain output, a progress bar, and completion of method names."""

import json
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import click
from click.shell_completion import CompletionItem
from rich.console import Console
from rich.text import Text

from msel._base.errors import MselError
from msel._base.text import plain
from msel._plugins import registry
from msel._plugins.options import options_of
from msel._results import document

QUIET_SECONDS = 0.5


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
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield ``update(done, total)``. The bar shows on a terminal, once the run has proved long."""
    screen = console(stderr=True)
    if not screen.is_terminal:
        yield lambda done, total: None
        return
    from rich import progress

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=screen,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(title, total=None)
    timer = threading.Timer(QUIET_SECONDS, bar.start)
    timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()


def complete_method(kind: registry.Kind | None) -> Callable[[Any, Any, str], list[CompletionItem]]:
    """A ``shell_complete`` callback for method names, and for option names after the colon."""

    def complete(context: Any, parameter: Any, typed: str) -> list[CompletionItem]:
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

    return complete
