"""The ``msel`` command. A subcommand is imported only when it runs, so that help is quick."""

import os
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from msel import __version__
from msel._base.arguments import naming_flags
from msel._base.errors import MethodError, MselError, PluginWarning
from msel._base.text import plain

_COMMANDS = {
    "select": "Find the blocks that matter in a data file.",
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


def _add_switches(command: click.Command, hidden: bool) -> None:
    """The global switches work before or after any subcommand."""
    if not any(parameter.name == "debug" for parameter in command.params):
        command.params += [
            click.Option(
                [flag],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                hidden=hidden,
                callback=callback,
                help=text,
            )
            for flag, callback, text in (
                ("--debug", _set_debug, "Show the traceback of an error."),
                ("--no-plugins", _set_no_plugins, "Use built-in methods only (MSEL_NO_PLUGINS=1)."),
            )
        ]
    for child in getattr(command, "commands", {}).values():
        _add_switches(child, hidden=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {plain(str(message))}", err=True)


class _Msel(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"msel.cli.{cmd_name}").command
        _add_switches(command, hidden=True)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a narrow encoding must not cost the result
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings(), naming_flags():
                warnings.simplefilter("always", PluginWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except (click.ClickException, click.Abort, click.exceptions.Exit, BrokenPipeError):
            raise
        except Exception as error:
            if ctx.meta.get("msel.debug"):
                import traceback

                traceback.print_exc()
            if isinstance(error, MselError):
                message, status = str(error), 1 if isinstance(error, MethodError) else 2
            elif isinstance(error, MemoryError):
                message, status = "Out of memory; use a smaller problem or a larger machine.", 1
            else:
                message, status = f"Unexpected {error!r}; rerun with --debug and report it.", 1
            click.echo(f"Error: {plain(message)}", err=True)
            ctx.exit(status)


@click.group(cls=_Msel, name="msel", context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="msel")
def main() -> None:
    """Find which blocks of columns matter in Y = A X + W.

    \b
    Examples:
      msel simulate example.npz
      msel select --path bomp --criterion ebicr example.npz
      msel compare table.csv --response price --intercept
      msel study run quickstart --out results
    """


_add_switches(main, hidden=False)
