"""Finding methods by name, with each plugin loaded apart from the others."""

import inspect
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, redirect_stdout, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib.metadata import Distribution, EntryPoint, distributions
from typing import Any, Literal, TypeAlias, TypeVar

import pluggy

from msel._base.errors import MselError, PluginWarning, listing, suggest
from msel._plugins import hooks
from msel._plugins.options import build, check_options, options_of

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
    def doc(self) -> str:
        text = inspect.cleandoc(self.cls.__doc__ or "")
        # A dataclass without a docstring is given its signature as one.
        return "" if re.fullmatch(rf"{re.escape(self.cls.__name__)}\(.*\)", text) else text

    @property
    def summary(self) -> str:
        return " ".join(self.doc.partition("\n\n")[0].split())


@dataclass(frozen=True)
class Broken:
    """A plugin that was left out."""

    provider: str
    version: str
    error: str


_registered: dict[tuple[Kind, str], Entry] = {}
_loading = ContextVar("loading", default=False)
_lock = threading.Lock()


def _entry(cls: Any, kind: Kind, provider: str, version: str) -> Entry:
    if not isinstance(cls, type) or not callable(getattr(cls, _VERBS[kind], None)):
        raise MselError(f"{cls!r} is not a class with a {_VERBS[kind]} method.")
    name = getattr(cls, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
        raise MselError(f"{cls.__name__} needs a `name` of letters, digits, '_' and '-'.")
    options_of(cls)
    return Entry(name, kind, cls, provider, version)


def _load(point: EntryPoint) -> Iterator[tuple[Any, Kind]]:
    # A manager for each plugin: in a shared one, a fault in any plugin aborts the whole call.
    manager = pluggy.PluginManager("msel")
    manager.add_hookspecs(hooks)
    plugin = point.load()
    manager.register(plugin)
    for name, caller in vars(manager.hook).items():
        impls = caller.get_hookimpls()
        if not caller.has_spec() and not all(impl.optionalhook for impl in impls):
            raise MselError(f"there is no hook {name!r}; {suggest(name, _HOOKS.values())}")
        if hasattr(plugin, name) and not impls:
            raise MselError(f"its {name} lacks @msel.hookimpl")
    if not manager.get_hookcallers(plugin):
        raise MselError(f"it has no hook {' or '.join(_HOOKS.values())} under @msel.hookimpl")
    for kind, hook in _HOOKS.items():
        caller = getattr(manager.hook, hook)
        for classes in caller() or [None] * len(caller.get_hookimpls()):
            if isinstance(classes, str) or not isinstance(classes, Iterable):
                raise MselError(f"its {hook} returns {classes!r}, not a list of classes")
            yield from ((cls, kind) for cls in classes)


def _provide(dist: Distribution, provider: str, version: str) -> list[Entry]:
    """All of a distribution's methods, or an exception."""
    token = _loading.set(True)
    try:
        # A stranger's stray print would spoil JSON output.
        with nullcontext() if provider == BUILTIN else redirect_stdout(sys.stderr):
            pairs = [pair for p in dist.entry_points.select(group="msel") for pair in _load(p)]
    finally:
        _loading.reset(token)
    found = list(dict.fromkeys(_entry(cls, kind, provider, version) for cls, kind in pairs))
    if len({(e.kind, e.name) for e in found}) < len(found):
        raise MselError("it gives two methods the same name")
    return found


def _canonical(provider: str) -> str:
    return re.sub(r"[-_.]+", "-", provider).lower()


def _providers() -> list[tuple[str, str, Distribution]]:
    """The distributions that name our group, by name and version, with msel's own first.

    `importlib.metadata.entry_points` would fail on a malformed file in any package at all.
    """
    found: dict[str, tuple[str, str, Distribution]] = {}
    for dist in distributions():
        with suppress(OSError, ValueError, KeyError):  # the remains of a failed installation
            if "[msel]" in (dist.read_text("entry_points.txt") or ""):
                about = dist.metadata
                if about and "Name" in about and "Version" in about:
                    # Of two copies, the first on the path is the one that gets imported.
                    name = about["Name"]
                    found.setdefault(_canonical(name), (name, about["Version"], dist))
    return [found[name] for name in sorted(found, key=lambda name: (name != BUILTIN, name))]


@cache
def _discover(third_party: bool) -> tuple[list[Entry], list[Broken]]:
    entries: list[Entry] = []
    failures, notes = [], []
    for provider, version, dist in _providers():
        if provider != BUILTIN and not third_party:
            continue
        try:
            found = _provide(dist, provider, version)
        except (Exception, SystemExit) as error:
            text = (
                str(error) if isinstance(error, MselError) else f"{type(error).__name__}: {error}"
            )
            failures.append(Broken(provider, version, text := " ".join(text.rstrip(".").split())))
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


def switched_off() -> bool:
    """Whether third-party plugins are turned off."""
    return os.environ.get(SWITCH, "").strip().lower() not in ("", "0", "false", "no")


def _installed() -> tuple[list[Entry], list[Broken]]:
    # A plugin that uses msel while it is being imported sees the built-ins.
    if switched_off() or _loading.get():
        return _discover(False)
    with _lock:  # two threads at once would warn twice, and leave standard output redirected
        return _discover(True)


def methods(kind: Kind | None = None) -> list[Entry]:
    """Every usable method, the built-ins first."""
    installed = _installed()[0]
    local = [e for e in _registered.values() if all(e.cls is not i.cls for i in installed)]
    return [e for e in installed + local if kind in (None, e.kind)]


def broken() -> list[Broken]:
    return _installed()[1]


def is_builtin(name: str, kind: Kind) -> bool:
    # Only the built-ins are loaded: the caller may be a plugin that is half imported.
    return any((e.name, e.kind) == (name, kind) for e in _discover(False)[0])


def _answering(name: str, entries: list[Entry]) -> list[Entry]:
    provider, slash, name = name.rpartition("/")
    found = [e for e in entries if e.name == name]
    if slash:
        return [e for e in found if _canonical(e.provider) == _canonical(provider)]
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
    aside = ""
    if switched_off():
        aside = " while third-party plugins are off"
    elif broken():
        aside = f", unless in a broken plugin ({listing(b.provider for b in broken())})"
    hint = suggest(name, [e.qualified if "/" in name else spec_name(e) for e in methods(kind)])
    raise MselError(f"There is no {NOUNS[kind] if kind else 'method'} {name!r}{aside}; {hint}")


def kinds_of(method: Any) -> list[Kind]:
    """What a spec, a class or an instance can serve as: one kind, or both."""
    if isinstance(method, str):
        name = method.partition(":")[0].strip()
        return [kind for kind in NOUNS if _answering(name, methods(kind))] or [find(name).kind]
    if kinds := [kind for kind, verb in _VERBS.items() if callable(getattr(method, verb, None))]:
        return kinds
    raise MselError(f"{method!r} is not a method; give it a choose or a generate method.")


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
    entries = [_entry(cls, kind, LOCAL, "") for kind in kinds_of(cls)]
    if any(is_builtin(e.name, e.kind) for e in entries):
        raise MselError(f"{entries[0].name!r} is a built-in's name; choose another.")
    _registered.update({(e.kind, e.name): e for e in entries})
    return cls
