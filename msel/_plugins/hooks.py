"""The hooks that a plugin implements, under the entry-point group ``msel``."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import pluggy

from msel._base.errors import MselError, listing, suggest
from msel._plugins.kinds import KINDS

hookimpl = pluggy.HookimplMarker("msel")

_hookspec = pluggy.HookspecMarker("msel")
# The hook of a kind returns classes. If it takes ``name`` and that is not None, it may leave out
# those of other names, and so spare their import. The last hook returns no named methods.
_SPECS = {role.hook: _hookspec(lambda name: ()) for role in KINDS.values()} | {
    "msel_checks": _hookspec(lambda thorough: ()),
}


def hooks_of(plugin: object) -> pluggy.HookRelay:
    """A plugin's hooks, checked but not called."""
    # A manager for each plugin: in a shared one, a fault in any plugin aborts the whole call.
    manager = pluggy.PluginManager("msel")
    manager.add_hookspecs(SimpleNamespace(**_SPECS))  # type: ignore[arg-type]
    manager.register(plugin)
    for name, caller in vars(manager.hook).items():
        impls = caller.get_hookimpls()
        if not caller.has_spec() and not all(impl.optionalhook for impl in impls):
            raise MselError(f"there is no hook {name!r}; {suggest(name, _SPECS)}")
        if hasattr(plugin, name) and not impls:
            raise MselError(f"its {name} lacks @msel.hookimpl")
    if not manager.get_hookcallers(plugin):
        raise MselError(f"it has no hook under @msel.hookimpl, of {listing(_SPECS, len(_SPECS))}")
    return manager.hook


def offered(hooks: pluggy.HookRelay, name: str, /, **arguments: object) -> list[Any]:
    """All that the hook ``name`` returns."""
    caller, found = getattr(hooks, name), list[Any]()
    for items in caller(**arguments) or [None] * len(caller.get_hookimpls()):
        if isinstance(items, str) or not isinstance(items, Iterable):
            raise MselError(f"its {name} returns {items!r}, not a list of classes")
        found += items
    return found
