"""The ``msel`` command. A subcommand is imported only when it runs, so that help is quick."""

import atexit
import errno
import gc
import os
import sys
import warnings
from functools import partial
from importlib import import_module
from typing import Any

import click

from msel import __version__
from msel._base.errors import MethodError, MselError, PluginWarning, naming_flags
from msel._base.text import plain

INTERRUPTED = 130  # the shell's status for Ctrl-C
GC_ALLOCATIONS = 200_000  # about as many objects as the imports create
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ON_DATA = ("analyze", "select", "predict", "compare")  # the others have a module each
_COMMANDS = {
    "analyze": "Find what matters in a data file, with the most trustworthy defaults.",
    "select": "Find the blocks that matter, by the methods that you name.",
    "predict": "Apply a saved fit to new rows.",
    "compare": "Run every generator against every criterion on a data file.",
    "simulate": "Write a random problem with a known answer.",
    "study": "Run and report Monte Carlo comparisons of methods.",
    "plugins": "List, show, check and create methods.",
}


def _set_debug(context: click.Context, _: click.Parameter, value: bool) -> None:
    if value:
        context.meta["msel.debug"] = True


def _set_no_plugins(context: click.Context, _: click.Parameter, value: bool) -> None:
    # The environment carries the switch to worker processes too.
    if value:
        before = os.environ.get("MSEL_NO_PLUGINS", "")
        os.environ["MSEL_NO_PLUGINS"] = "1"
        context.find_root().call_on_close(lambda: os.environ.update(MSEL_NO_PLUGINS=before))


_SWITCHES = [
    ("--debug", _set_debug, "Show the traceback of an error."),
    ("--no-plugins", _set_no_plugins, "Use built-in methods only (MSEL_NO_PLUGINS=1)."),
]


def _add_switches(command: click.Command, hidden: bool) -> None:
    """The global switches work before or after any subcommand."""
    if not any(parameter.name == "debug" for parameter in command.params):
        switch = partial(
            click.option, is_flag=True, is_eager=True, expose_value=False, hidden=hidden
        )
        for flag, callback, text in _SWITCHES:
            switch(flag, callback=callback, help=text)(command)
    for child in getattr(command, "commands", {}).values():
        _add_switches(child, hidden=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {plain(str(message))}", err=True)


def _flush_output() -> None:
    """Meet a full disk now, and leave nothing for Python to fail on again as it exits."""
    try:
        sys.stdout.flush()
    except OSError as error:
        if error.errno in _FULL:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _explain(error: Exception) -> tuple[str, int]:
    """An error as a sentence, and the exit status."""
    if isinstance(error, MselError):
        return str(error), 1 if isinstance(error, MethodError) else 2
    code = error.errno if isinstance(error, OSError) else None
    if isinstance(error, MemoryError) or code == errno.ENOMEM:
        return "Out of memory; use a smaller problem or a larger machine.", 1
    if code is not None and code in _FULL:
        return f"Cannot write the output: {os.strerror(code)}; make room, or write elsewhere.", 2
    if isinstance(error, ImportError) and "failed to map segment" in str(error):
        return _explain(MemoryError())  # this is how a library fails to load under a memory limit
    return f"Unexpected {error!r}; rerun with --debug and report it.", 1


class _Msel(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module, name = ("fit", cmd_name) if cmd_name in _ON_DATA else (cmd_name, "command")
        command: click.Command = getattr(import_module(f"msel.cli.{module}"), name)
        _add_switches(command, hidden=True)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a narrow encoding must not cost the result
                stream.reconfigure(errors="backslashreplace")
        # The imports make no garbage, and looking for it, now and at exit, is a fifth of a run.
        ctx.call_on_close(partial(gc.set_threshold, *gc.get_threshold()))
        gc.set_threshold(GC_ALLOCATIONS)
        atexit.register(gc.freeze)
        try:
            with warnings.catch_warnings(), naming_flags():
                warnings.simplefilter("always", PluginWarning)
                warnings.showwarning = _show_warning
                try:
                    return super().invoke(ctx)
                finally:
                    _flush_output()
        except KeyboardInterrupt:
            click.echo("Stopped.", err=True)
            ctx.exit(INTERRUPTED)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            if ctx.meta.get("msel.debug"):
                import traceback

                traceback.print_exc()
            message, status = _explain(error)
            click.echo(f"Error: {plain(message)}", err=True)
            ctx.exit(status)


@click.group(cls=_Msel, name="msel", context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="msel")
def main() -> None:
    """Find which blocks of columns matter in Y = A X + W.

    \b
    Examples:
      msel analyze houses.csv --response price --out fit.npz
      msel predict fit.npz new-houses.csv
      msel simulate example.npz
      msel select --path bomp --criterion ebicr example.npz
      msel compare table.csv --response price --intercept
      msel study run quickstart --out results
    """


_add_switches(main, hidden=False)
