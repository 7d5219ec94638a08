"""The hooks that a plugin implements, under the entry-point group ``msel``."""

from collections.abc import Iterable
from types import SimpleNamespace

import pluggy

from msel._base.errors import MselError, listing, suggest
from msel._plugins.kinds import KINDS, Kind

hookimpl = pluggy.HookimplMarker("msel")

_NAMES = [role.hook for role in KINDS.values()]
# Every hook takes no arguments, and returns classes.
_SPECS = SimpleNamespace(**{name: pluggy.HookspecMarker("msel")(lambda: ()) for name in _NAMES})


def offered(plugin: object, kinds: Iterable[Kind]) -> list[tuple[object, Kind]]:
    """What a plugin's hooks for ``kinds`` return. Its other hooks are checked, but not called."""
    # A manager for each plugin: in a shared one, a fault in any plugin aborts the whole call.
    manager = pluggy.PluginManager("msel")
    manager.add_hookspecs(_SPECS)  # type: ignore[arg-type]
    manager.register(plugin)
    for name, caller in vars(manager.hook).items():
        impls = caller.get_hookimpls()
        if not caller.has_spec() and not all(impl.optionalhook for impl in impls):
            raise MselError(f"there is no hook {name!r}; {suggest(name, _NAMES)}")
        if hasattr(plugin, name) and not impls:
            raise MselError(f"its {name} lacks @msel.hookimpl")
    if not manager.get_hookcallers(plugin):
        raise MselError(f"it has no hook under @msel.hookimpl, of {listing(_NAMES, len(_NAMES))}")
    found: list[tuple[object, Kind]] = []
    for kind in kinds:
        caller = getattr(manager.hook, hook := KINDS[kind].hook)
        for classes in caller() or [None] * len(caller.get_hookimpls()):
            if isinstance(classes, str) or not isinstance(classes, Iterable):
                raise MselError(f"its {hook} returns {classes!r}, not a list of classes")
            found += [(cls, kind) for cls in classes]
    return found
