"""A selection as JSON values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

import msel
from msel._plugins.options import name_of, spell, values_of
from msel._plugins.registry import provider_of, spec_name
from msel._results.coefficients import CAUTION, LEVEL, coefficient_rows

if TYPE_CHECKING:
    from msel._results.selection import Selection

SCHEMA = 1


def spec_of(method: object) -> str:
    """A spec that finds this method again, also when another plugin uses its name."""
    if method is None:
        return "custom"
    entry, spec = provider_of(method), spell(method)
    return spec_name(entry) + spec.removeprefix(name_of(method)) if entry else spec


def _dictionaries(result: Selection) -> list[object]:
    owners = () if result.problem.expansion is None else result.problem.expansion.owners
    return list({id(owner): owner for owner in owners}.values())


def versions(result: Selection) -> dict[str, str]:
    found = {"msel": msel.__version__, "numpy": np.__version__, "scipy": scipy.__version__}
    methods = result.path.generator, result.criterion, result.noise.model, *_dictionaries(result)
    for entry in map(provider_of, methods):
        if entry and entry.version:
            found.setdefault(entry.provider, entry.version)
    return found


def verdict(result: Selection) -> dict[str, Any]:
    """What was chosen: the keys that a pair of `msel.compare` shares with `record`."""
    noise = result.noise
    return {
        "max_blocks": result.path.max_blocks,
        "blocks": list(result.blocks),
        "labels": list(result.labels),
        "columns": result.columns.tolist(),
        "components": [
            {key: json_value(value) for key, value in vars(component).items() if key != "state"}
            for component in result.components
        ],
        "explained": result.explained,
        "noise": {
            "name": noise.name,
            "parameters": json_value(noise.parameters),
            "findings": list(noise.findings),
        },
        "warnings": [{"code": w.code, "message": w.message} for w in result.warnings],
    }


def no_verdict() -> dict[str, Any]:
    """The keys of `verdict`, for a selection that could not be made."""
    keys = ("max_blocks", "blocks", "labels", "columns", "components", "explained", "noise")
    return {**dict.fromkeys(keys), "warnings": []}


def record(result: Selection) -> dict[str, Any]:
    """The object that ``msel select --json`` prints."""
    problem, path = result.problem, result.path
    inclusion, sets = result.inclusion, result.sets
    return {
        "schema": SCHEMA,
        "structure": problem.structure,
        "path": spec_of(path.generator),
        "criterion": spec_of(result.criterion),
        "options": {"path": _options(path.generator), "criterion": _options(result.criterion)},
        "min_blocks": result.min_blocks,
        "data": {
            "rows": problem.shape[0],
            "columns": problem.shape[1],
            "responses": problem.data.Y.shape[1],
            "blocks": problem.n_blocks + len(result.kept),
            "intercept": problem.intercept,
            "weighted": problem.weights is not None,
            "complex": problem.is_complex,
        },
        "family": result.family,
        "classes": json_value(result.classes),
        **verdict(result),
        "kept": list(result.kept),
        "kept_labels": [problem.label(block) for block in result.kept],
        "support": None if problem.support is None else list(problem.support),
        "estimate": result.estimate,
        "coefficients": json_value(coefficient_rows(result)),
        "intercept": json_value(result.refit.intercept) if problem.intercept else None,
        "intervals": {"level": LEVEL, "caution": CAUTION},
        "inclusion": None
        if inclusion is None
        else [
            {"block": block, "label": problem.label(block), "probability": probability}
            for block, probability in inclusion.items()
        ],
        "input_inclusion": json_value(result.input_inclusion),
        "dictionaries": [*dict.fromkeys(map(spec_of, _dictionaries(result)))],
        "sets": None if sets is None else [json_value(asdict(found)) for found in sets],
        "index": result.index,
        "candidates": [
            {
                "blocks": list(problem.user_blocks(c.blocks)),
                "rank": int(c.rank),
                "rss": float(c.rss),
                "score": score,
            }
            for c, score in zip(path.candidates, result.scores, strict=True)
        ],
        "response_names": list(problem.data.response_names),
        "notes": list(result.notes),
        "versions": versions(result),
    }


def json_value(value: Any) -> Any:
    """Strict JSON: a complex number is [real, imaginary], and what is not finite is None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, Mapping):
        return {str(key): json_value(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = value.real, value.imag
    return [json_value(item) for item in value] if isinstance(value, list | tuple) else repr(value)


def _options(method: object) -> dict[str, Any]:
    """A method's options. Those that are no plain JSON value are given as Python spells them."""
    values = {k: v.item() if isinstance(v, np.generic) else v for k, v in values_of(method).items()}
    return {k: v if json_value(v) is v else repr(v) for k, v in values.items()}
