"""The answer."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

import msel
from msel._base.errors import Caveat, MselError, listing
from msel._data import inputs
from msel._model.choice import Criterion
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._numerics.arrays import Array
from msel._plugins.options import name_of, spell, values_of
from msel._plugins.registry import provider_of, spec_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection:
    """The chosen blocks and their fit. Blocks are in the user's numbering, kept ones counted.

    Attributes
    ----------
    blocks : tuple of int
        Sorted, without the kept blocks.
    coef : (p, L) array, or (p,) for a 1-D Y
        The least-squares refit, kept blocks included, in the user's units.
    intercept : (L,) array, or a scalar for a 1-D Y
        Zero without an intercept.
    residuals : array shaped like Y
        Y − A coef − intercept, not weighted.
    path : ModelPath
        The path that was scored. Its candidates number the free blocks only.
    scores, index
        One score per candidate, None where there is none, and the winner's position.
    inclusion : dict from block to probability, or None
        From criteria that give one.
    warnings : tuple of Caveat
    sets : tuple of CredibleSet, or None
        From criteria that give them.
    estimate : str
        What ``coef`` holds: the ``"refit"``, or the ``"posterior"`` mean.
    notes : tuple of str
        What was assumed, filled in or left out, a sentence each. The data's notes come first.
    """

    blocks: tuple[int, ...]
    coef: Array
    intercept: Any
    residuals: Array
    path: ModelPath
    criterion: Criterion
    min_blocks: int
    scores: tuple[float | None, ...]
    index: int
    inclusion: dict[int, float] | None
    warnings: tuple[Caveat, ...]
    sets: tuple[Any, ...] | None = None
    estimate: str = "refit"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if notes := self.problem.data.notes:
            object.__setattr__(self, "notes", tuple(dict.fromkeys((*notes, *self.notes))))

    @property
    def noise(self) -> Any:
        """The fitted noise model, with its ``name``, ``parameters`` and ``findings``."""
        return getattr(self.problem, "noise", None)

    @property
    def problem(self) -> Problem:
        return self.path.problem

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of ``blocks``, in their order."""
        return tuple(map(self.problem.label, self.blocks))

    @property
    def columns(self) -> Array:
        """The columns of ``blocks``, sorted: an int array to index A with."""
        return np.sort(self.problem.block_columns(self.blocks))

    @property
    def kept(self) -> tuple[int, ...]:
        """The blocks that were in every model."""
        return self.problem.kept

    @property
    def explained(self) -> float:
        """1 − RSS/RSS₀: the share explained of what the intercept and kept blocks leave."""
        return max(0.0, 1 - self.path.candidates[self.index].rss / self.problem.null_rss)

    def predict(self, A: Any) -> Array:
        """A coef + intercept, for A of shape (rows, p); a data frame's columns go by name."""
        coding, p = self.problem.data.coding, len(self.coef)
        if coding is not None and inputs.is_pandas(A, "DataFrame"):
            A = coding.transform(A)
        matrix = inputs.design_matrix(A)
        if matrix.shape[1] != p:
            raise MselError(f"A has shape {matrix.shape}; pass the {p} columns of the fit.")
        inputs.check_finite(matrix)
        used = self.problem.block_columns(self.blocks + self.kept)
        return np.asarray(matrix.take(used) @ self.coef[used] + self.intercept)

    def plot(self, file: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the scores, the block norms and the residuals; save them to ``file`` if given."""
        from msel._results.plot import plot_selection

        return plot_selection(self, file)

    def to_dict(self) -> dict[str, Any]:
        """The object that ``msel select --json`` prints."""
        problem, path = self.problem, self.path
        versions = {"msel": msel.__version__, "numpy": np.__version__, "scipy": scipy.__version__}
        for entry in map(provider_of, (path.generator, self.criterion)):
            if entry and entry.version:
                versions.setdefault(entry.provider, entry.version)
        return {
            "schema": 1,
            "structure": problem.structure,
            "path": _spec(path.generator),
            "criterion": _spec(self.criterion),
            "options": {"path": _plain(path.generator), "criterion": _plain(self.criterion)},
            "max_blocks": path.max_blocks,
            "min_blocks": self.min_blocks,
            "data": {
                "rows": problem.shape[0],
                "columns": problem.shape[1],
                "responses": problem.Y.shape[1],
                "blocks": problem.n_blocks + len(self.kept),
                "intercept": problem.intercept,
                "weighted": problem.weights is not None,
                "complex": problem.is_complex,
            },
            "blocks": list(self.blocks),
            "labels": list(self.labels),
            "columns": self.columns.tolist(),
            "kept": list(self.kept),
            "kept_labels": [problem.label(block) for block in self.kept],
            "support": None if problem.support is None else list(problem.support),
            "explained": self.explained,
            "inclusion": None
            if self.inclusion is None
            else [
                {"block": block, "label": problem.label(block), "probability": probability}
                for block, probability in self.inclusion.items()
            ],
            "index": self.index,
            "candidates": [
                {
                    "blocks": problem.free[list(c.blocks)].tolist(),
                    "rank": int(c.rank),
                    "rss": float(c.rss),
                    "score": score,
                }
                for c, score in zip(path.candidates, self.scores, strict=True)
            ],
            "warnings": [{"code": w.code, "message": w.message} for w in self.warnings],
            "versions": versions,
        }

    def __repr__(self) -> str:
        problem = self.problem
        lines = [
            f"Selection of {len(self.blocks)} of {problem.n_blocks} blocks by "
            f"{_spec(self.path.generator)} + {_spec(self.criterion)} "
            f"({problem.structure}, {problem.shape[0]} × {problem.shape[1]})",
            f"  blocks: {listing(map(repr, self.labels), 20) or 'none'}",
            f"  explained: {self.explained:.1%}",
        ]
        if self.kept:
            lines.insert(2, f"  kept: {listing(repr(problem.label(b)) for b in self.kept)}")
        lines += [f"  warning {w.code}: {w.message}" for w in self.warnings]
        return "\n".join(lines)


def _spec(method: object) -> str:
    """A spec that finds this method again, also when another plugin uses its name."""
    if method is None:
        return "custom"
    entry, spec = provider_of(method), spell(method)
    return spec_name(entry) + spec.removeprefix(name_of(method)) if entry else spec


def _plain(method: object) -> dict[str, Any]:
    """A method's options as JSON values."""
    values = {k: v.item() if isinstance(v, np.generic) else v for k, v in values_of(method).items()}
    return {k: v if _is_json(v) else repr(v) for k, v in values.items()}


def _is_json(value: object) -> bool:
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, str | int | None)
