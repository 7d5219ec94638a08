"""Finding methods by name: the built-ins, installed plugins, and classes of this process."""

from itertools import chain
from typing import Any, TypeVar

from msel._base.errors import MselError, listing, suggest
from msel._plugins.installed import (
    BUILTIN,
    SWITCH,
    Broken,
    Entry,
    builtins,
    canonical,
    hooked,
    is_builtin,
    switched_off,
    third_party,
)
from msel._plugins.kinds import KINDS, Kind, foremost
from msel._plugins.options import build, check_options, name_of

__all__ = [
    "BUILTIN", "LOCAL", "NOUNS", "SWITCH", "Entry", "Kind", "broken", "find", "hooked",
    "installed_methods", "is_builtin", "kinds_named", "kinds_of", "methods", "provider_of",
    "register", "resolve", "spec_name", "switched_off",
]  # fmt: skip

T = TypeVar("T", bound=type)

LOCAL = "local"
NOUNS = {kind: role.noun for kind, role in KINDS.items()}

_registered: dict[tuple[Kind, str], Entry] = {}


def methods(kind: Kind | None = None) -> list[Entry]:
    """Every usable method of one kind or of all, the built-ins first."""
    installed = [e for each in ([kind] if kind else KINDS) for e in builtins(each)]
    installed += [e for found in third_party() if isinstance(found, list) for e in found]
    local = [e for e in _registered.values() if all(e.cls is not i.cls for i in installed)]
    return [e for e in installed + local if kind in (None, e.kind)]


def installed_methods(kind: Kind) -> list[type]:
    """The classes of every usable method of a kind, such as ``"noise"``; the built-ins first."""
    if kind not in KINDS:
        raise MselError(f"There is no kind {kind!r}; {suggest(kind, KINDS)}")
    return [entry.cls for entry in methods(kind)]


def broken() -> list[Broken]:
    return [found for found in third_party() if isinstance(found, Broken)]


def _answering(name: str, entries: list[Entry]) -> list[Entry]:
    provider, slash, name = name.rpartition("/")
    found = [e for e in entries if e.name == name]
    if slash:
        return [e for e in found if canonical(e.provider) == canonical(provider)]
    return [e for e in found if e.provider == BUILTIN] or found


def spec_name(entry: Entry) -> str:
    """The shortest name that finds ``entry``."""
    alone = entry.provider == BUILTIN or _answering(entry.name, methods(entry.kind)) == [entry]
    return entry.name if alone else entry.qualified


def find(name: str, kind: Kind | None = None) -> Entry:
    """The method called ``name`` or ``provider/name``."""
    third_party()  # which warns of broken plugins, once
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
