"""The answer."""

import os
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

import msel
from msel._base.errors import Caveat, listing
from msel._base.text import percent, plain
from msel._model.choice import CredibleSet, Criterion
from msel._model.dictionary import Component
from msel._model.fit import Fit
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.whitening import Noise
from msel._numerics.arrays import Array
from msel._plugins.options import values_of
from msel._plugins.registry import provider_of, spec_of
from msel._results import summary
from msel._results.coefficients import CAUTION, LEVEL, built, coefficient_rows, fields
from msel._results.document import Line, Section, as_html, as_text
from msel._results.model import FittedModel, detach, json_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SCHEMA = 1  # of the JSON objects


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection:
    """The chosen blocks and their fit. Blocks are in the user's numbering, kept ones counted.

    Attributes
    ----------
    blocks : tuple of int
        Sorted, without the kept blocks.
    coef : (p, L) array, or (p,) for a 1-D Y
        The coefficients in the user's units, kept blocks included; see ``estimate``. For classes
        and counts they are on the scale of the link. A multinomial fit has a column for each
        class, and the first is zero.
    intercept : (L,) array, or a scalar for a 1-D Y
        Zero without an intercept.
    residuals : array shaped like Y
        Y less its fitted mean, not weighted.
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
    covered : set of warning codes
        Doubts that were settled or raised already, and that no check raises again.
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
    sets: tuple[CredibleSet, ...] | None = None
    estimate: str = "refit"
    notes: tuple[str, ...] = ()
    covered: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        notes = dict.fromkeys((*self.problem.data.notes, *self.notes))
        object.__setattr__(self, "notes", tuple(notes))

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """What each of ``blocks`` stands for, under a dictionary. Otherwise it is empty."""
        problem, found = self.problem, []
        for block in () if problem.expansion is None else self.blocks:
            label, single = problem.label(block), problem.data.layout.sizes[block] == 1
            ordinary = Component("line" if single else "factor", (label,), label=label)
            found.append(built(problem, block) or ordinary)
        return tuple(found)

    @property
    def input_inclusion(self) -> dict[str, float] | None:
        """The probability that each of the user's columns matters, if the dictionary gives it."""
        pool = self.problem.expansion
        return None if pool is None or pool.input_inclusion is None else {**pool.input_inclusion}

    @property
    def family(self) -> str:
        """``"gaussian"``, ``"binomial"``, ``"multinomial"`` or ``"poisson"``."""
        return "gaussian" if self.problem.family is None else self.problem.family.name

    @property
    def classes(self) -> tuple[Any, ...] | None:
        """The sorted classes of a binomial or multinomial response."""
        return self.problem.data.classes

    @property
    def noise(self) -> Noise:
        """The fitted noise model, with its ``name``, ``parameters`` and ``findings``."""
        return self.problem.noise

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
        """1 − RSS/RSS₀: the share explained of what the intercept and kept blocks leave.

        For classes and counts it is the share of the deviance.
        """
        return max(0.0, 1 - self.path.candidates[self.index].rss / self.problem.null_rss)

    @property
    def refit(self) -> Fit:
        """The fit of ``blocks`` alone, whatever ``estimate`` is. Its ``coef`` is always (p, L)."""
        if self.estimate != "refit":
            return self._least_squares
        coef, residuals = (np.reshape(M, (len(M), -1)) for M in (self.coef, self.residuals))
        return Fit(coef, np.atleast_1d(self.intercept), residuals)

    @cached_property
    def _least_squares(self) -> Fit:
        return self.problem.fit(self.path.candidates[self.index].blocks)

    @cached_property
    def model(self) -> FittedModel:
        """The fit without the data, which predicts and is saved. It is built on first use."""
        return detach(self.problem, self.blocks, self.coef, self.intercept)

    def predict(self, A: Any, offset: Any = None) -> Array:
        """The mean response of new rows: see `FittedModel.predict`."""
        return self.model.predict(A, offset)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, the residuals, the scores and `to_dict` to an ``.npz`` file.

        `msel.load_fit` and ``msel predict`` read it, and so does ``numpy.load``, without pickles.
        """
        model = replace(self.model, summary=self.to_dict())
        model.save(path, residuals=self.residuals, scores=np.array(self.scores, float))

    def table(self) -> "DataFrame":
        """The coefficients of `refit`, with standard errors and 95 % intervals.

        The intervals are those of a model that was fixed beforehand, so they are too narrow for
        blocks that were barely selected. ``attrs["caution"]`` says so.

        Returns
        -------
        pandas.DataFrame
            A row for each chosen or kept column and each response: ``block`` (the label),
            ``column`` and ``response`` (names, or indices as text), ``estimate``, ``std_error``,
            ``low``, ``high``, and ``probability`` if the criterion gives one.

        Examples
        --------
        >>> import msel, numpy as np
        >>> A = np.random.default_rng(0).normal(size=(50, 4))
        >>> result = msel.select(A[:, :3], 2 * A[:, 1] + 0.01 * A[:, 3], names=["a", "b", "c"])
        >>> result.table().round(1)
          block column response  estimate  std_error  low  high
        0     b      b        0       2.0        0.0  2.0   2.0
        """
        from pandas import DataFrame

        frame = DataFrame(coefficient_rows(self), columns=fields(self))
        frame.attrs["caution"] = CAUTION
        return frame

    def summary(self) -> str:
        """What ``msel select`` prints, with the notes and warnings."""
        return as_text(self._sections())

    def plot(self, file: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the scores, the blocks' effects and the residuals, and any sets and noise model.

        Parameters
        ----------
        file : path, optional
            Where to save the figure; the suffix names the format. Without it the figure is
            pyplot's, for ``plt.show()``.
        """
        from msel._results.plot.selection import plot_selection

        return plot_selection(self, file)

    def to_dict(self) -> dict[str, Any]:
        """The object that ``msel select --json`` prints."""
        problem, path, sets = self.problem, self.path, self.sets
        inclusion = [
            {"block": block, "label": problem.label(block), "probability": probability}
            for block, probability in (self.inclusion or {}).items()
        ]
        return {
            "schema": SCHEMA,
            "structure": problem.structure,
            "path": spec_of(path.generator),
            "criterion": spec_of(self.criterion),
            "options": {"path": _options(path.generator), "criterion": _options(self.criterion)},
            "min_blocks": self.min_blocks,
            "data": {
                "rows": problem.shape[0],
                "columns": problem.shape[1],
                "responses": problem.data.Y.shape[1],
                "blocks": problem.n_blocks + len(self.kept),
                "intercept": problem.intercept,
                "weighted": problem.weights is not None,
                "complex": problem.is_complex,
            },
            "family": self.family,
            "classes": json_value(self.classes),
            **verdict(self),
            **given_blocks(problem),
            "estimate": self.estimate,
            "coefficients": json_value(coefficient_rows(self)),
            "intercept": json_value(self.refit.intercept) if problem.intercept else None,
            "intervals": {"level": LEVEL, "caution": CAUTION},
            "inclusion": None if self.inclusion is None else inclusion,
            "input_inclusion": json_value(self.input_inclusion),
            "dictionaries": [*dict.fromkeys(map(spec_of, _dictionaries(self)))],
            "sets": None if sets is None else [json_value(asdict(found)) for found in sets],
            "index": self.index,
            "candidates": [
                {
                    "blocks": list(problem.user_blocks(c.blocks)),
                    "rank": int(c.rank),
                    "rss": float(c.rss),
                    "score": score,
                }
                for c, score in zip(path.candidates, self.scores, strict=True)
            ],
            "response_names": list(problem.data.response_names),
            "notes": list(self.notes),
            "versions": versions(self),
        }

    def _sections(self) -> list[Section]:
        remarks = [Line(f"Note: {note}") for note in self.notes]
        remarks += [Line(f"Warning ({w.code}): {w.message}", "yellow") for w in self.warnings]
        first, *rest = summary.about_selection(self)
        return [summary.about_data(self.problem), first, remarks, *rest]

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def __repr__(self) -> str:
        problem = self.problem
        lines = [
            f"Selection of {len(self.blocks)} of {problem.n_blocks} blocks by "
            f"{summary.methods_of(self)} ({summary.shape_of(problem.base)})",
            f"  blocks: {', '.join(map(repr, self.labels)) or 'none'}",
            f"  explained: {percent(self.explained)}",
        ]
        if self.kept:
            lines.insert(2, f"  kept: {listing(repr(problem.label(b)) for b in self.kept)}")
        if self.estimate != "refit":
            lines.append("  coef: the posterior mean")
        lines += [f"  noise: {text}" for text in self.noise.findings]
        lines += [f"  note: {note}" for note in self.notes]
        lines += [f"  warning {w.code}: {w.message}" for w in self.warnings]
        return "\n".join(map(plain, lines))


def with_fit(selection: Selection, fit: Fit) -> Selection:
    """The same selection with other coefficients, intercept and residuals."""
    at = 0 if selection.problem.data.one_response else slice(None)
    return replace(
        selection, coef=fit.coef[:, at], intercept=fit.intercept[at], residuals=fit.residuals[:, at]
    )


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


def verdict(result: Selection | None) -> dict[str, Any]:
    """The JSON keys on what was chosen. A selection that could not be made has them too."""
    if result is None:
        keys = ("max_blocks", "blocks", "labels", "columns", "components", "explained", "noise")
        return {**dict.fromkeys(keys), "warnings": []}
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


def given_blocks(problem: Problem) -> dict[str, Any]:
    """The JSON keys on the blocks that the user named: the kept ones, and the true ones."""
    support, labels = problem.support, [*map(problem.label, problem.kept)]
    return {"kept": [*problem.kept], "kept_labels": labels, "support": json_value(support)}


def _options(method: object) -> dict[str, Any]:
    """A method's options. Those that are no plain JSON value are given as Python spells them."""
    values = {k: v.item() if isinstance(v, np.generic) else v for k, v in values_of(method).items()}
    return {k: v if json_value(v) is v else repr(v) for k, v in values.items()}
