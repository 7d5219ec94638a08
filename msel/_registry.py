"""Finding methods by name, with each plugin loaded apart from the others."""

import inspect
import os
import re
import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, TypeAlias, TypeVar

import pluggy

from msel import _hooks
from msel._errors import MselError, PluginWarning, suggest
from msel._options import build, check_options, options_of

Kind: TypeAlias = Literal["path", "criterion"]
T = TypeVar("T", bound=type)

BUILTIN, LOCAL = "msel", "local"
SWITCH = "MSEL_NO_PLUGINS"
NOUNS: dict[Kind, str] = {"path": "path generator", "criterion": "criterion"}
_VERBS: dict[Kind, str] = {"path": "generate", "criterion": "choose"}
_HOOKS: dict[Kind, str] = {"path": "msel_path_generators", "criterion": "msel_criteria"}


@dataclass(frozen=True)
class Entry:
    """A usable method. ``provider`` is its distribution, or ``local`` after `register`."""

    name: str
    kind: Kind
    cls: type
    provider: str
    version: str

    @property
    def qualified(self) -> str:
        return f"{self.provider}/{self.name}"

    @property
    def summary(self) -> str:
        return inspect.cleandoc(self.cls.__doc__ or "").partition("\n")[0]


@dataclass(frozen=True)
class Broken:
    """A plugin that was left out."""

    provider: str
    version: str
    error: str


_registered: dict[tuple[Kind, str], Entry] = {}


def _entry(cls: Any, kind: Kind, provider: str, version: str) -> Entry:
    if not isinstance(cls, type) or not callable(getattr(cls, _VERBS[kind], None)):
        raise MselError(f"{cls!r} is not a class with a {_VERBS[kind]} method.")
    name = getattr(cls, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
        raise MselError(f"{cls.__name__} needs a `name` of letters, digits, '_' and '-'.")
    options_of(cls)
    return Entry(name, kind, cls, provider, version)


def _load(point: EntryPoint, provider: str, version: str) -> list[Entry]:
    # A manager for each plugin: in a shared one, a fault in any plugin aborts the whole call.
    manager = pluggy.PluginManager("msel")
    manager.add_hookspecs(_hooks)
    plugin = point.load()
    manager.register(plugin)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        raise MselError("it implements no hook; mark its hooks with @msel.hookimpl.")
    return [
        _entry(cls, kind, provider, version)
        for kind, hook in _HOOKS.items()
        for classes in getattr(manager.hook, hook)()
        for cls in classes
    ]


@cache
def _discover(third_party: bool) -> tuple[list[Entry], list[Broken]]:
    origins = [
        (point.dist.name, point.dist.version, point) if point.dist else (point.name, "", point)
        for point in entry_points(group="msel")
    ]
    entries: list[Entry] = []
    failures, notes = [], []
    for provider, version, point in sorted(origins, key=lambda o: (o[0] != BUILTIN, o[0])):
        if provider != BUILTIN and not third_party:
            continue
        try:
            with redirect_stdout(sys.stderr):  # a stray print would spoil JSON output
                loaded = _load(point, provider, version)
            found = [e for e in dict.fromkeys(loaded) if e not in entries]
            names = [(e.kind, e.qualified) for e in entries + found]
            if len(set(names)) < len(names):
                raise MselError("it gives two methods the same name.")
        except (Exception, SystemExit) as error:
            text = " ".join(f"{type(error).__name__}: {error}".split())
            failures.append(Broken(provider, version, text))
            notes.append(f"The plugin {provider} is left out ({text}); mend or uninstall it.")
            continue
        taken = {(e.kind, e.name) for e in entries if e.provider == BUILTIN}
        if shadowed := [e.qualified for e in found if (e.kind, e.name) in taken]:
            notes.append(
                f"The plugin {provider} cannot take a built-in's name; "
                f"write {', '.join(shadowed)} to use its method."
            )
        entries += found
    for note in notes:
        try:
            warnings.warn(note, PluginWarning, stacklevel=2)
        except PluginWarning:  # even under -W error, all else must go on working
            print(note, file=sys.stderr)
    return entries, failures


def _installed() -> tuple[list[Entry], list[Broken]]:
    return _discover(os.environ.get(SWITCH, "").lower() in ("", "0", "false", "no"))


def methods(kind: Kind | None = None) -> list[Entry]:
    """Every usable method, the built-ins first."""
    return [e for e in (*_installed()[0], *_registered.values()) if kind in (None, e.kind)]


def broken() -> list[Broken]:
    return _installed()[1]


def _answering(name: str, entries: list[Entry]) -> list[Entry]:
    found = [e for e in entries if name == (e.qualified if "/" in name else e.name)]
    return [e for e in found if e.provider == BUILTIN] or found


def spec_name(entry: Entry) -> str:
    """The shortest name that finds ``entry``."""
    return entry.name if _answering(entry.name, methods(entry.kind)) == [entry] else entry.qualified


def find(name: str, kind: Kind | None = None) -> Entry:
    """The method called ``name`` or ``provider/name``."""
    found = _answering(name, methods(kind))
    if len(found) == 1:
        return found[0]
    if found:
        offers = " or ".join(e.qualified for e in found)
        raise MselError(f"Several plugins provide {name!r}; write {offers}.")
    if kind and (other := _answering(name, methods())):
        raise MselError(f"{name!r} is a {NOUNS[other[0].kind]}; a {NOUNS[kind]} is needed here.")
    if not methods():
        raise MselError("No methods are registered; install msel with pip, which registers them.")
    hint = suggest(name, [spec_name(e) for e in methods(kind)])
    raise MselError(f"There is no {NOUNS[kind] if kind else 'method'} {name!r}; {hint}")


def resolve(method: Any, kind: Kind) -> Any:
    """A checked instance from a spec, a class or an instance."""
    if isinstance(method, str):
        name, _, settings = method.partition(":")
        return build(find(name.strip(), kind).cls, settings)
    if not callable(getattr(method, _VERBS[kind], None)):
        raise MselError(
            f"{method!r} is not a {NOUNS[kind]}; pass a name, or an object with a "
            f"{_VERBS[kind]} method."
        )
    if isinstance(method, type):
        return build(method, "")
    check_options(method)
    return method


def provider_of(method: object) -> Entry | None:
    """The entry of an instance's class, if it has one."""
    return next((e for e in methods() if e.cls is type(method)), None)


def register(cls: T) -> T:
    """Make a generator or criterion class usable by name in this process; also a decorator.

    Registering a name again replaces the earlier class, so a notebook cell can be rerun.
    """
    kinds = [kind for kind, verb in _VERBS.items() if hasattr(cls, verb)] or ["criterion"]
    for entry in [_entry(cls, kind, LOCAL, "") for kind in kinds]:
        if any(e.provider == BUILTIN for e in _answering(entry.name, methods(entry.kind))):
            raise MselError(f"{entry.name!r} is a built-in's name; choose another.")
        _registered[entry.kind, entry.name] = entry
    return cls
