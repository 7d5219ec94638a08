"""The answer."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from msel._base.errors import Caveat, listing
from msel._base.text import percent, plain
from msel._model.choice import CredibleSet, Criterion
from msel._model.dictionary import Component
from msel._model.fit import Fit
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.whitening import Noise
from msel._numerics.arrays import Array
from msel._results import components, summary
from msel._results.coefficients import CAUTION, coefficient_rows, fields
from msel._results.document import Section, as_html, as_text
from msel._results.model import FittedModel, detach
from msel._results.record import record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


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
        return components.of_blocks(self.problem, self.blocks)

    @property
    def input_inclusion(self) -> dict[str, float] | None:
        """The probability that each of the user's columns matters, if the dictionary gives it."""
        built = self.problem.expansion
        return None if built is None or built.input_inclusion is None else {**built.input_inclusion}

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
        return record(self)

    def _sections(self) -> list[Section]:
        first, *rest = summary.about_selection(self)
        return [summary.about_data(self.problem), first, summary.remarks(self), *rest]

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
