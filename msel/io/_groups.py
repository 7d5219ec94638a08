"""Joining blocks by their labels, for files that cannot say which columns belong together."""

import re
from collections.abc import Sequence
from typing import Any

from msel._base.errors import MselError, suggest
from msel._data.blocks import Layout
from msel._data.groups import one_label_each
from msel._data.inputs import design_matrix
from msel.io._dataset import Dataset


def merge_blocks(data: Dataset, rules: Sequence[str]) -> list[Any]:
    """One label per column, after each rule ``NAME=A,B`` has joined the blocks that it lists."""
    columns = design_matrix(data.A).shape[1]
    layout = Layout(columns, data.block_size, data.groups, data.names)
    labels = [layout.label(block) for block in range(len(layout.sizes))]
    if len(set(labels)) < len(labels):
        raise MselError(
            "Several columns have one name, so --group cannot tell them apart; rename them."
        )
    joined: dict[str, dict[str, None]] = {}  # each block's groups, in order
    for rule in rules:
        name, _, members = (part.strip() for part in rule.partition("="))
        if not (name and members):
            raise MselError(f"--group cannot read {rule!r}; write it as in --group size=w,h.")
        # A whole label comes first, since it may hold commas itself.
        for pattern in [members] if members in labels else members.split(","):
            for label in _matching(pattern.strip(), labels):
                joined.setdefault(label, {})[name] = None
    made = [rule.partition("=")[0].strip() for rule in rules]
    if taken := set(made) & (set(labels) - set(joined)):
        raise MselError(f"Another block is already called {min(taken)!r}; rename the group.")
    groups: list[dict[str, None]] = [{} for _ in range(columns)]
    for block, label in enumerate(labels):
        for column in layout.columns([block]):
            groups[column] |= joined.get(label, {label: None})
    return one_label_each([list(each) for each in groups], [*made, *labels])


def _matching(pattern: str, labels: list[str]) -> list[str]:
    """The label itself; else those that match it, in any letter case only if none does exactly."""
    if pattern in labels:
        return [pattern]
    expression = ".*".join(map(re.escape, pattern.split("*")))
    for flags in (re.DOTALL, re.DOTALL | re.IGNORECASE):
        if found := list(filter(re.compile(expression, flags).fullmatch, labels)):
            return found
    raise MselError(
        f"No column or block matches {pattern!r} in --group; {suggest(pattern, labels)}"
    )
