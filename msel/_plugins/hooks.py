"""The hooks that a plugin implements, under the entry-point group ``msel``."""

from collections.abc import Iterable

import pluggy

hookspec = pluggy.HookspecMarker("msel")
hookimpl = pluggy.HookimplMarker("msel")


@hookspec
def msel_path_generators() -> Iterable[type]:  # type: ignore[empty-body]
    """Return classes that follow `msel.PathGenerator`."""


@hookspec
def msel_criteria() -> Iterable[type]:  # type: ignore[empty-body]
    """Return classes that follow `msel.Criterion`."""
