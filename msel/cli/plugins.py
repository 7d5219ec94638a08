"""``msel plugins``: list, show, check and create methods."""

import dataclasses
import shlex
import traceback
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from msel._base.errors import MethodError
from msel._base.text import count, plain
from msel._plugins import registry
from msel._plugins.kinds import KINDS, Kind
from msel._plugins.options import Option, as_text, options_of
from msel._plugins.registry import Entry
from msel._results.document import Line, Row, TextTable
from msel.cli._common import complete_method, show, show_json

_STYLES = {"passed": "", "failed": "bold red", "skipped": "dim"}
_json = click.option("--json", "as_json", is_flag=True, help="Print the list as one JSON object.")
_kind = partial(click.option, "--kind", type=click.Choice(list(KINDS)))
_name = click.argument("name", shell_complete=partial(complete_method, None))


def say(text: str = "", style: str = "") -> None:
    show([[Line(text, style)]])


def _show_table(headers: list[str], rows: Sequence[Row]) -> None:
    show([[TextTable(headers, rows, left=range(len(headers)), prose=True)]])


@click.group("plugins", invoke_without_command=True)
@_json
@_kind(help="List this kind only.")
@click.pass_context
def command(context: click.Context, as_json: bool, kind: Kind | None) -> None:
    """List the methods of every kind, and any plugin that is broken.

    \b
    Examples:
      msel plugins
      msel plugins show ebicr
      msel plugins new msel-mine --kind noise
      msel plugins check mine:weight=2
    """
    action = context.invoked_subcommand
    if action is None:
        context.invoke(list_methods)
    elif action != "list" and as_json:
        raise click.UsageError("--json belongs to the list; run `msel plugins --json` alone.")
    elif action != "list" and kind:
        raise click.UsageError(f"Write --kind after `{action}`.")


@command.command("list")
@_json
@_kind(help="List this kind only.")
@click.pass_context
def list_methods(context: click.Context, as_json: bool, kind: Kind | None) -> None:
    """List the methods, as `msel plugins` alone does."""
    before = context.parent.params if context.parent else {}  # the options may stand there too
    kind = kind or before["kind"]
    entries = [e for each in ([kind] if kind else KINDS) for e in registry.methods(each)]
    if as_json or before["as_json"]:
        broken = [dataclasses.asdict(b) for b in registry.broken()]
        show_json({"schema": 1, "methods": list(map(_record, entries)), "broken": broken})
        return
    rows = [
        ([registry.spec_name(e), e.kind, e.provider, e.version, e.summary], "") for e in entries
    ]
    _show_table(["name", "kind", "provider", "version", "summary"], rows)
    if registry.broken():
        say()
        say("Broken plugins, left out:", "bold red")
    for b in registry.broken():
        say(f"  {b.provider} {b.version}: {b.error}")
    if registry.switched_off():
        say("Third-party plugins are switched off.")


def _default(option: Option) -> str | None:
    return None if option.default is dataclasses.MISSING else as_text(option.default)


def _record(entry: Entry) -> dict[str, Any]:
    options = [
        {"name": o.name, "type": o.expected, "default": _default(o), "help": o.help}
        for o in options_of(entry.cls).values()
    ]
    about = {key: getattr(entry, key) for key in ("name", "kind", "provider", "version", "summary")}
    return about | {"spec": registry.spec_name(entry), "options": options}


def _titled(spec: str, kind: Kind) -> Entry:
    """Find a method, and show where it is from."""
    entry = registry.find(spec.partition(":")[0].strip(), kind)
    origin = f"{entry.provider} {entry.version}".strip()
    say(f"{registry.spec_name(entry)}: {KINDS[entry.kind].a_noun} from {origin}", "bold")
    return entry


@command.command("show")
@_name
@_kind(help="Needed only where kinds share the name.")
def show_method(name: str, kind: Kind | None) -> None:
    """Show a method's description, options and defaults."""
    for each in [kind] if kind else registry.kinds_named(name):
        entry = _titled(name, each)
        for line in ["", *entry.doc.splitlines(), ""] if entry.doc else [""]:
            click.echo(plain(line))
        options = list(options_of(entry.cls).values())
        say(f"Options, as in {entry.name}:OPTION=VALUE,OPTION=VALUE" if options else "No options.")
        for option in options:
            default = "required" if _default(option) is None else f"default {_default(option)}"
            say(f"  {option.name} ({option.expected}; {default})", "bold")
            if option.help:
                say(f"      {option.help}")


@command.command()
@_name
@_kind(help="Needed only where kinds share the name.")
@click.pass_context
def check(context: click.Context, name: str, kind: Kind | None) -> None:
    """Run the conformance kit on a method; the exit status is 1 if it fails.

    NAME may carry options, as in cv:folds=3. --debug shows the traceback of each failure.
    """
    from msel.testing import run_checks

    outcomes = []
    for each in [kind] if kind else registry.kinds_of(name):
        found = run_checks(name, kind=each)
        _titled(name, each)
        rows = [([o.check, o.status, o.detail], _STYLES[o.status]) for o in found]
        _show_table(["check", "result", "detail"], rows)
        outcomes += found
    failed = [o for o in outcomes if o.status == "failed"]
    for outcome in failed if context.meta.get("msel.debug") else ():
        if outcome.error:
            traceback.print_exception(outcome.error)
    if failed:
        raise MethodError(f"{name} fails {count(len(failed), 'check')}; see the details above.")
    say(f"{name} passes {count(sum(o.status == 'passed' for o in outcomes), 'check')}.", "green")


@command.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--name", help="The method's name.  [default: that of DIR, less 'msel-']")
@_kind(help="What to write.", default="criterion", show_default=True)
def new(folder: Path, name: str | None, kind: Kind) -> None:
    """Create a plugin package, with a working method and its tests, in DIR."""
    from msel._plugins.scaffold import create

    names = create(folder, name, kind)
    say(f"Wrote the package {names['package']}. Edit {names['module']}.py, then:")
    for line in (
        f"cd {shlex.quote(str(folder))}",
        "pip install -e . pytest",
        "pytest",
        f"msel plugins check {names['name']} --kind {kind}",
    ):
        click.echo(f"  {plain(line)}")
