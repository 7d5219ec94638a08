"""Finding methods by name: the built-ins, installed plugins, and classes of this process.

Each installed plugin is loaded apart from the others, so that a broken one harms none of them.
"""

import inspect
import os
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Iterable
from contextlib import redirect_stdout, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import Distribution, distributions
from itertools import chain, product
from typing import Any, TypeVar

from msel._base.errors import MselError, PluginWarning, listing, suggest
from msel._plugins.hooks import hooks_of, offered
from msel._plugins.kinds import KINDS, foremost
from msel._plugins.kinds import Kind as Kind
from msel._plugins.options import build, check_options, name_of, options_of, spell

T = TypeVar("T", bound=type)

BUILTIN, LOCAL = "msel", "local"
SWITCH = "MSEL_NO_PLUGINS"
NOUNS = {kind: role.noun for kind, role in KINDS.items()}

_registered: dict[tuple[Kind, str], "Entry"] = {}
_loading = ContextVar("loading", default=False)
_load_lock, _scan_lock = threading.Lock(), threading.Lock()


@dataclass(frozen=True)
class Entry:
    """A usable method. ``provider`` is its distribution, or ``local`` after `msel.register`."""

    name: str
    kind: Kind
    cls: type
    provider: str
    version: str

    @classmethod
    def of(cls, method: Any, kind: Kind, provider: str, version: str) -> "Entry":
        """The entry of a class, which is checked."""
        if not isinstance(method, type) or not KINDS[kind].fits(method):
            raise MselError(f"{method!r} is not a class with {KINDS[kind].a_method}.")
        name = getattr(method, "name", None)
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]*", name):
            raise MselError(f"{method.__name__} needs a `name` of letters, digits, '_' and '-'.")
        options_of(method)
        return cls(name, kind, method, provider, version)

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


class _Plugin:
    """A distribution that names our group. `load` gives it its ``methods``, or its ``error``."""

    def __init__(self, dist: Distribution, provider: str, version: str) -> None:
        self.dist, self.provider, self.version = dist, provider, version
        self.hooks: list[Any] = []
        self.methods: list[Entry] = []
        self.error, self.settled = "", False

    def entries(self, kinds: Iterable[Kind], name: str | None = None) -> list[Entry]:
        """Its methods of ``kinds``, or at least those called ``name``; or an exception."""
        if not self.hooks:
            self.hooks = [hooks_of(p.load()) for p in self.dist.entry_points.select(group="msel")]
        found = dict.fromkeys(
            Entry.of(cls, kind, self.provider, self.version)
            for hooks, kind in product(self.hooks, kinds)
            for cls in offered(hooks, KINDS[kind].hook, name=name)
        )
        if len({(e.kind, e.name) for e in found}) < len(found):
            raise MselError("it gives two methods the same name")
        return list(found)

    def load(self) -> "_Plugin":
        """Ask for its methods of every kind, so that a fault in one hook leaves all of it out."""
        if self.settled:
            return self
        packages = set()
        with suppress(Exception):  # a malformed file is reported on loading
            packages = {_package(p.module) for p in self.dist.entry_points.select(group="msel")}
            # Wait for another thread's import outside the lock, which that thread may come to need.
            for module in [name for name in list(sys.modules) if _package(name) in packages]:
                import_module(module)
        with _load_lock:  # two threads at once would warn twice, and leave the output redirected
            if not self.settled:
                # What a plugin offers or lacks in the middle of its own import is not final.
                self._settle(final=not packages & _packages_being_imported())
        return self

    def _settle(self, final: bool) -> None:
        self.hooks, token = [], _loading.set(True)
        try:
            with redirect_stdout(sys.stderr):  # a stranger's stray print would spoil JSON output
                self.methods = self.entries(KINDS)
        except (Exception, SystemExit) as error:
            self.hooks, self.methods = [], []
            # A module whose import has failed is gone. One that is still there may yet finish.
            circle = re.search(r"partially initialized module '([\w.]+)'", str(error))
            if not final or (circle and circle[1] in sys.modules):
                return
            label = "" if isinstance(error, MselError) else f"{type(error).__name__}: "
            self.error = " ".join(f"{label}{error}".rstrip(".").split())
            _warn(f"The plugin {self.provider} is left out ({self.error}); mend or uninstall it.")
        finally:
            _loading.reset(token)
        self.settled = final
        shadowed = ", ".join(e.qualified for e in self.methods if is_builtin(e.name, e.kind))
        if shadowed and final:
            _warn(
                f"The plugin {self.provider} cannot take a built-in's name; "
                f"write {shadowed} to use its method."
            )


def _package(module: str) -> str:
    return module.partition(".")[0]


def _packages_being_imported() -> set[str]:
    """Those with a module whose top level this thread has not yet run to its end."""
    frames = (frame for frame, _ in traceback.walk_stack(None))
    modules = (frame.f_globals for frame in frames if frame.f_code.co_name == "<module>")
    return {_package(str(module.get("__name__"))) for module in modules}


def _warn(note: str) -> None:
    try:
        warnings.warn(note, PluginWarning, stacklevel=2)
    except PluginWarning:  # even under -W error, all else must go on working
        print(note, file=sys.stderr)


def _canonical(provider: str) -> str:
    return re.sub(r"[-_.]+", "-", provider).lower()


def _plugins() -> dict[str, _Plugin]:
    with _scan_lock:  # so that threads share one set of plugins
        return _scan()


@cache
def _scan() -> dict[str, _Plugin]:
    """The distributions that name our group, by name.

    `importlib.metadata.entry_points` would fail on a malformed file in any package at all.
    """
    found: dict[str, _Plugin] = {}
    for dist in distributions():
        with suppress(OSError, ValueError, KeyError):  # the remains of a failed installation
            if "[msel]" in (dist.read_text("entry_points.txt") or ""):
                about = dist.metadata
                if about and "Name" in about and "Version" in about:
                    # Of two copies, the first on the path is the one that gets imported.
                    name = about["Name"]
                    found.setdefault(_canonical(name), _Plugin(dist, name, about["Version"]))
    return dict(sorted(found.items()))


@cache
def builtins(kind: Kind, name: str | None = None) -> list[Entry]:
    """The built-ins of a kind, or the one called ``name``: a selection imports only its own."""
    own = _plugins().get(BUILTIN)
    return [e for e in own.entries([kind], name) if name in (None, e.name)] if own else []


def is_builtin(name: str, kind: Kind) -> bool:
    return bool(builtins(kind, name))


def switched_off() -> bool:
    """Whether third-party plugins are turned off."""
    return os.environ.get(SWITCH, "").strip().lower() not in ("", "0", "false", "no")


def _third_party() -> list[_Plugin]:
    """The other plugins, loaded. One that uses msel while msel loads it sees only the built-ins."""
    if switched_off() or _loading.get():
        return []
    return [plugin.load() for name, plugin in _plugins().items() if name != BUILTIN]


def hooked(name: str, **arguments: object) -> list[Any]:
    """What the hook ``name``, which is of no kind, returns: the built-ins' items first."""
    builtins("path", "")  # which finds their hooks
    plugins = filter(None, [_plugins().get(BUILTIN), *_third_party()])
    return [item for p in plugins for h in p.hooks for item in _offered(h, name, **arguments)]


_offered = cache(offered)


def methods(kind: Kind | None = None) -> list[Entry]:
    """Every usable method of one kind or of all, the built-ins first."""
    installed = [e for each in ([kind] if kind else KINDS) for e in builtins(each)]
    installed += [e for plugin in _third_party() for e in plugin.methods]
    local = [e for e in _registered.values() if all(e.cls is not i.cls for i in installed)]
    return [e for e in installed + local if kind in (None, e.kind)]


def installed_methods(kind: Kind) -> list[type]:
    """The classes of every usable method of a kind, such as ``"noise"``; the built-ins first."""
    if kind not in KINDS:
        raise MselError(f"There is no kind {kind!r}; {suggest(kind, KINDS)}")
    return [entry.cls for entry in methods(kind)]


def broken() -> list[Broken]:
    return [Broken(p.provider, p.version, p.error) for p in _third_party() if p.error]


def _answering(name: str, entries: list[Entry]) -> list[Entry]:
    provider, slash, name = name.rpartition("/")
    found = [e for e in entries if e.name == name]
    if slash:
        return [e for e in found if _canonical(e.provider) == _canonical(provider)]
    return [e for e in found if e.provider == BUILTIN] or found


def spec_name(entry: Entry) -> str:
    """The shortest name that finds ``entry``."""
    alone = entry.provider == BUILTIN or _answering(entry.name, methods(entry.kind)) == [entry]
    return entry.name if alone else entry.qualified


def find(name: str, kind: Kind | None = None) -> Entry:
    """The method called ``name`` or ``provider/name``."""
    _third_party()  # which warns of broken plugins, once
    if kind and (own := builtins(kind, name)):
        return own[0]
    found = _answering(name, methods(kind))
    found = [e for e in found if e.kind in foremost(e.kind for e in found)]
    if len(found) == 1:
        return found[0]
    if found:
        offers = " or ".join(e.qualified for e in found)
        raise MselError(f"Several plugins provide {name!r}; write {offers}.")
    if kind and (other := _answering(name, methods())):
        got, needed = KINDS[other[0].kind].a_noun, KINDS[kind].a_noun
        raise MselError(f"{name!r} is {got}; {needed} is needed here.")
    if not methods():
        raise MselError("No methods are registered; install msel with pip, which registers them.")
    aside = ""
    if switched_off():
        aside = " while third-party plugins are off"
    elif broken():
        aside = f", unless in a broken plugin ({listing(b.provider for b in broken())})"
    hint = suggest(name, [e.qualified if "/" in name else spec_name(e) for e in methods(kind)])
    raise MselError(f"There is no {NOUNS[kind] if kind else 'method'} {name!r}{aside}; {hint}")


def kinds_named(spec: str) -> list[Kind]:
    """Every kind that has a method of a spec's name."""
    name = spec.partition(":")[0].strip()
    return [kind for kind in KINDS if _answering(name, methods(kind))] or [find(name).kind]


def kinds_of(method: Any) -> list[Kind]:
    """What a spec, a class or an instance is taken for, when no kind is given."""
    if isinstance(method, str):
        return foremost(kinds_named(method))
    if kinds := foremost(kind for kind, role in KINDS.items() if role.fits(method)):
        return kinds
    others = listing(f"{r.verb} ({r.noun})" for r in KINDS.values() if not r.primary)
    raise MselError(
        f"{method!r} is not a method; give it a choose or a generate method, or one of {others}."
    )


def resolve(method: Any, kind: Kind) -> Any:
    """A checked instance from a spec, a class or an instance."""
    if isinstance(method, str):
        name, _, settings = method.partition(":")
        return build(find(name.strip(), kind).cls, settings)
    if not (role := KINDS[kind]).fits(method):
        raise MselError(
            f"{method!r} is not {role.a_noun}; pass a name, or an object with {role.a_method}."
        )
    if isinstance(method, type):
        return build(method, "")
    check_options(method)
    return method


def provider_of(method: object) -> Entry | None:
    """The entry of an instance's class, if it has one."""
    kinds = [kind for kind, role in KINDS.items() if role.fits(method)]
    own = (e for kind in kinds for e in builtins(kind, name_of(method)))
    entries = chain(own, (e for kind in kinds for e in methods(kind)))
    return next((e for e in entries if e.cls is type(method)), None)


def spec_of(method: object) -> str:
    """A spec that finds this method again, also when another plugin uses its name."""
    if method is None:
        return "custom"
    entry, spec = provider_of(method), spell(method)
    return spec_name(entry) + spec.removeprefix(name_of(method)) if entry else spec


def register(cls: T) -> T:
    """Make a class usable by name in this process, without packaging it; also a decorator.

    Registering a name again replaces the earlier class, so a notebook cell can be rerun.

    Parameters
    ----------
    cls : type
        A class with a ``name``. Its method tells its kind: ``generate`` (path generator),
        ``choose`` (criterion), or, if it has neither, ``fit`` (noise model), ``build``
        (dictionary), ``draw`` (scenario), ``estimate`` (estimator) or ``measure`` (metric).

    Returns
    -------
    type
        ``cls`` itself.

    Examples
    --------
    >>> import msel
    >>> @msel.register
    ... class Pair:
    ...     name = "pair"
    ...     def choose(self, path):
    ...         return msel.Choice.lowest(abs(len(c.blocks) - 2) for c in path.candidates)
    >>> A = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1], [1, 0, 2]]
    >>> msel.select(A, [3, 0, 2, 5, 7], criterion="pair").blocks
    (0, 2)
    """
    entries = [Entry.of(cls, kind, LOCAL, "") for kind in kinds_of(cls)]
    if any(is_builtin(e.name, e.kind) for e in entries):
        raise MselError(f"{entries[0].name!r} is a built-in's name; choose another.")
    _registered.update({(e.kind, e.name): e for e in entries})
    return cls
