"""The built columns that a fit uses, and how to build them again for new rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from msel._base.errors import MselError, listing
from msel._data.user_columns import Input
from msel._model.dictionary import Component, Dictionary
from msel._model.expand import block_of
from msel._model.problem import Problem
from msel._numerics.arrays import Array
from msel._plugins import registry
from msel._plugins.options import name_of, values_of
from msel._results.record import json_value


class BuiltBlock(NamedTuple):
    dictionary: Dictionary
    component: Component
    start: int  # its first row of ``coef``
    size: int


@dataclass(frozen=True, eq=False)
class Basis:
    """The ``blocks`` that have coefficients, among ``width`` built columns."""

    width: int = 0
    blocks: tuple[BuiltBlock, ...] = ()

    @classmethod
    def of(cls, problem: Problem, used: Array) -> "Basis":
        """That of a fit with coefficients in the columns ``used``."""
        if (pool := problem.expansion) is None or pool.groups is not None:
            return cls()
        blocks = [
            BuiltBlock(owner, component, int(columns[0]), len(columns))
            for i, (owner, component) in enumerate(zip(pool.owners, pool.components, strict=True))
            if np.isin(columns := problem.block_columns([i]), used).any()
        ]
        return cls(problem.shape[1] - problem.base.shape[1], tuple(blocks))

    @property
    def used(self) -> Array:
        return np.array([b.start + i for b in self.blocks for i in range(b.size)], np.intp)

    @property
    def inputs(self) -> list[str]:
        return [*dict.fromkeys(name for block in self.blocks for name in block.component.inputs)]

    def design(self, inputs: Mapping[str, Input], rows: int) -> Array:
        """The columns `used`, for the new rows of ``inputs``."""
        if not rows:  # a dictionary need not cope with that
            return np.zeros((0, len(self.used)))
        parts = [np.zeros((rows, 0))]
        for dictionary, component, _, size in self.blocks:
            values = dictionary.columns(component, [inputs[name] for name in component.inputs])
            parts.append(part := block_of(component, values, rows))
            if part.shape[1] != size:
                raise MselError(
                    f"The dictionary gives {component.label} {part.shape[1]} columns, where the "
                    f"fit had {size}; use the dictionary that the fit was made with."
                )
        return np.hstack(parts)

    def to_json(self) -> dict[str, Any]:
        owners = list({id(block.dictionary): block.dictionary for block in self.blocks}.values())
        return {
            "width": self.width,
            "dictionaries": [*map(_described, owners)],
            "blocks": [
                {
                    "dictionary": [*map(id, owners)].index(id(dictionary)),
                    "component": json_value(vars(component)),
                    "start": start,
                    "size": size,
                }
                for dictionary, component, start, size in self.blocks
            ],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any], given: Sequence[Dictionary]) -> "Basis":
        """The inverse of `to_json`. The dictionaries that could not be stored must be ``given``."""
        owners, spare = [], list(given)
        for described in stored["dictionaries"]:
            fitting = [d for d in spare if _kind(d) == described["kind"]]
            fitting = fitting or [d for d in spare if name_of(d) == described["name"]]
            if fitting:
                spare = [d for d in spare if d is not fitting[0]]
            owners.append(fitting[0] if fitting else _recreated(described))
        blocks = (
            BuiltBlock(
                owners[block["dictionary"]],
                Component(**block["component"]),
                int(block["start"]),
                int(block["size"]),
            )
            for block in stored["blocks"]
        )
        return cls(int(stored["width"]), tuple(blocks))


def _kind(dictionary: Dictionary) -> str:
    """What tells the user's dictionaries apart: the name, and that of any function it wraps."""
    wrapped = (value for value in getattr(dictionary, "__dict__", {}).values() if callable(value))
    return " ".join([name_of(dictionary), *(getattr(f, "__name__", "") for f in wrapped)])


def _described(dictionary: Dictionary) -> dict[str, Any]:
    """Its name, and its options if they are plain values and it can be found by that name."""
    entry, options = registry.provider_of(dictionary), values_of(dictionary)
    plain = all(isinstance(v, str | int | float | np.generic | None) for v in options.values())
    found = entry is not None and plain
    return {
        "name": name_of(dictionary),
        "kind": _kind(dictionary),
        "spec": registry.spec_name(entry) if entry else None,
        "options": json_value(options) if found else None,
    }


def _recreated(described: dict[str, Any]) -> Dictionary:
    if described["options"] is None:
        raise MselError(
            f"The fit was made with a dictionary of your own ({listing([described['kind']])}), and "
            "holds no code; give it again, as in msel.load_fit(path, dictionary=...)."
        )
    cls = registry.find(described["spec"], "dictionary").cls
    dictionary: Dictionary = registry.resolve(cls(**described["options"]), "dictionary")
    return dictionary
