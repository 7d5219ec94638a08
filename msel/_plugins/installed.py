"""Loading the installed plugins, each apart from the others."""

import inspect
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterable
from contextlib import redirect_stdout, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.metadata import Distribution, distributions
from itertools import product
from typing import Any

from msel._base.errors import MselError, PluginWarning
from msel._plugins.hooks import hooks_of, offered
from msel._plugins.kinds import KINDS, Kind
from msel._plugins.options import options_of

BUILTIN = "msel"
SWITCH = "MSEL_NO_PLUGINS"

_loading = ContextVar("loading", default=False)
_lock, _scan_lock = threading.Lock(), threading.Lock()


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


@dataclass
class _Plugin:
    """A distribution that names our group. ``result`` is None until it has loaded or failed."""

    provider: str
    version: str
    dist: Distribution
    result: list[Entry] | Broken | None = None
    hooks: list[Any] = field(default_factory=list)

    def entries(self, kinds: Iterable[Kind], name: str | None = None) -> list[Entry]:
        """Its methods of ``kinds``, or at least those called ``name``; or an exception."""
        token = _loading.set(True)
        try:
            if not self.hooks or self.provider != BUILTIN:  # another's may have been half imported
                points = self.dist.entry_points.select(group="msel")
                self.hooks = [hooks_of(point.load()) for point in points]
            calls = product(self.hooks, kinds)
            pairs = [(cls, k) for h, k in calls for cls in offered(h, KINDS[k].hook, name=name)]
        finally:
            _loading.reset(token)
        found = list(dict.fromkeys(Entry.of(*pair, self.provider, self.version) for pair in pairs))
        if len({(e.kind, e.name) for e in found}) < len(found):
            raise MselError("it gives two methods the same name")
        return found

    def load(self) -> list[Entry] | Broken:
        """Its methods of every kind, so that a fault in one hook leaves the whole plugin out."""
        if self.result is not None:
            return self.result
        # Wait for another thread's import outside the lock, which that thread may come to need.
        for module in self._half_imported():
            with suppress(Exception):
                import_module(module)
        with _lock:  # two threads at once would warn twice, and leave standard output redirected
            return self._settle() if self.result is None else self.result

    def _settle(self) -> list[Entry] | Broken:
        """Load it. What a plugin offers or lacks in the middle of its import is not final."""
        try:
            with redirect_stdout(sys.stderr):  # a stranger's stray print would spoil JSON output
                found = self.entries(KINDS)
        except (Exception, SystemExit) as error:
            circle = re.search(r"partially initialized module '([\w.]+)'", str(error))
            if self._half_imported() or (circle and _is_importing(circle[1])):
                return []
            label = "" if isinstance(error, MselError) else f"{type(error).__name__}: "
            text = " ".join(f"{label}{error}".rstrip(".").split())
            self.result = Broken(self.provider, self.version, text)
            _warn(f"The plugin {self.provider} is left out ({text}); mend or uninstall it.")
            return self.result
        if not self._half_imported():
            self.result = found
            if shadowed := [e.qualified for e in found if is_builtin(e.name, e.kind)]:
                _warn(
                    f"The plugin {self.provider} cannot take a built-in's name; "
                    f"write {', '.join(shadowed)} to use its method."
                )
        return found

    def _half_imported(self) -> list[str]:
        """The modules of its packages that are being imported now."""
        packages = set()
        with suppress(Exception):  # a malformed file is reported on loading
            points = self.dist.entry_points.select(group="msel")
            packages = {point.module.partition(".")[0] for point in points}
        return [m for m in list(sys.modules) if m.partition(".")[0] in packages if _is_importing(m)]


def _is_importing(module: str) -> bool:
    # The flag by which Python itself words its errors on circular imports.
    return getattr(getattr(sys.modules.get(module), "__spec__", None), "_initializing", False)


def _warn(note: str) -> None:
    try:
        warnings.warn(note, PluginWarning, stacklevel=2)
    except PluginWarning:  # even under -W error, all else must go on working
        print(note, file=sys.stderr)


def canonical(provider: str) -> str:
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
                    found.setdefault(canonical(name), _Plugin(name, about["Version"], dist))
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


def third_party() -> list[list[Entry] | Broken]:
    """Each other plugin's methods, or why it is left out."""
    # A plugin that uses msel while msel loads it sees the built-ins.
    if switched_off() or _loading.get():
        return []
    return [plugin.load() for name, plugin in _plugins().items() if name != BUILTIN]


def hooked(name: str, **arguments: object) -> list[Any]:
    """What the hook ``name``, which is of no kind, returns: the built-ins' items first."""
    builtins("path", "")  # which finds their hooks
    usable = [p for p in _plugins().values() if isinstance(p.result, list)] if third_party() else []
    own = [p for key, p in _plugins().items() if key == BUILTIN]
    return [item for p in own + usable for h in p.hooks for item in _offered(h, name, **arguments)]


_offered = cache(offered)


def forget() -> None:
    """Look for plugins afresh at the next use."""
    _scan.cache_clear()
    builtins.cache_clear()
