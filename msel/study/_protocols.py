"""The three kinds of plugin that only studies use, and what passes between them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from msel._base.errors import MethodError
from msel._model.dictionary import Component
from msel._numerics.arrays import Array
from msel._results.selection import Selection
from msel.study._sample import Sample, block_numbers, component_tuple, numbers

Value: TypeAlias = float | bool | tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Estimate:
    """What an `Estimator` found.

    Attributes
    ----------
    coef : (p, L) or (p,) array, or None
        None for a method that only selects, or is not linear.
    intercept : float or (L,) array
    blocks : integers, optional
        The selected blocks. By default, those where ``coef`` is not zero.
    predict : callable, optional
        From an (n, p) design to (n, L) predictions, for a method that is not linear.
    components : sequence of msel.Component, optional
        What was found, for a sample whose truth is a list of components.
    """

    coef: Any = None
    intercept: Any = 0.0
    blocks: Iterable[int] | None = None
    predict: Callable[[Any], Any] | None = None
    components: Sequence[Component] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """One method's answer to one trial: what a `Metric` measures.

    Attributes
    ----------
    truth, blocks : frozenset of int
        The true and the selected blocks. Where the sample has ``components``, those are numbered
        from 0. Each that was found has the number of its match, or else one beyond theirs.
    components : tuple of msel.Component
        What a dictionary or an estimator found.
    matches : tuple of (true component, component found)
    sample : Sample
    coef : (p, L) array or None
    intercept : float or (L,) array
    predict : callable or None
        From an (n, p) design to (n, L) predictions. None for a method that only selects.
    new_rows : callable
        ``new_rows()`` is the A of a second draw of the scenario, the same for all methods.
    selection : msel.Selection or None
        None for an estimator, as are ``warnings``, ``on_path`` and the parts of ``seconds``.
    warnings : frozenset of str, or None
        The codes of the selection's warnings.
    on_path : bool or None
        Whether the generator proposed the true support.
    seconds, path_seconds, criterion_seconds : float or None
        Wall time: in all, of the paths, and of the rest. A shared path counts for each method.
    failed : bool
        Only a built-in metric ever sees a failed trial.
    """

    truth: frozenset[int]
    blocks: frozenset[int]
    components: tuple[Component, ...] = ()
    matches: tuple[tuple[Component, Component], ...] = ()
    sample: Any = None
    coef: Any = None
    intercept: Any = 0.0
    predict: Callable[[Any], Any] | None = None
    new_rows: Any = None
    selection: Selection | None = None
    warnings: frozenset[str] | None = None
    on_path: bool | None = None
    seconds: float | None = None
    path_seconds: float | None = None
    criterion_seconds: float | None = None
    failed: bool = False

    @classmethod
    def of(cls, sample: Sample, estimate: Any, **known: Any) -> "Outcome":
        """Check an `Estimate`, or an array of coefficients, against the sample that it answers.

        Examples
        --------
        >>> sample = Sample.of(np.eye(3), [0, 2, 1], [0, 2, 0])
        >>> outcome = Outcome.of(sample, [0, 2, 1])
        >>> sorted(outcome.blocks - outcome.truth)
        [2]
        """
        if not isinstance(estimate, Estimate):
            estimate = Estimate(estimate)
        coef, intercept, predict = estimate.coef, estimate.intercept, estimate.predict
        if coef is None and estimate.blocks is None and estimate.components is None:
            raise MethodError("it gave neither coefficients nor blocks; return Estimate(coef).")
        if coef is not None:
            if (coef := numbers("coef", coef)).shape != sample.X.shape:
                raise MethodError(f"its coef has the shape {coef.shape}, not {sample.X.shape}.")
            if np.size(intercept) not in (1, coef.shape[1]) or not np.isfinite(intercept).all():
                raise MethodError("its intercept is not one finite number for each response.")
            intercept = np.ravel(intercept)
            predict = predict or (lambda A: A @ coef + intercept)
        if estimate.blocks is not None:
            blocks = block_numbers("blocks", estimate.blocks, sample)
        else:
            blocks = () if coef is None else sample.blocks_of(coef)
        truth, found = sample.support, component_tuple(estimate.components or ())
        if (true := sample.components) is not None:
            pairs = _matching(true, found, sample.tolerances)
            known["matches"] = tuple((true[i], found[j]) for i, j in pairs)
            truth, n_false = tuple(range(len(true))), len(found or blocks) - len(pairs)
            blocks = (*(i for i, _ in pairs), *range(len(true), len(true) + n_false))
        known.setdefault("new_rows", lambda: sample.A)
        return cls(
            truth=frozenset(truth),
            blocks=frozenset(blocks),
            components=found,
            sample=sample,
            coef=coef,
            intercept=intercept,
            predict=predict,
            **known,
        )


def _matching(
    truth: Sequence[Component], found: Sequence[Component], tolerances: Mapping[str, float]
) -> list[tuple[int, int]]:
    """The most one-to-one pairs that are within the tolerances, and among those the closest."""
    from scipy.optimize import linear_sum_assignment

    def distance(true: Component, other: Component) -> float:
        if true.kind != other.kind or set(true.inputs or other.inputs) != set(other.inputs):
            return math.inf
        errors = [
            abs(value - other.parameters.get(name, math.inf)) / (tolerances[name] or 1e-300)
            for name, value in true.parameters.items()
            if name in tolerances
        ]
        return max(errors, default=0.0)

    distances = np.reshape([distance(t, f) for t in truth for f in found], (len(truth), len(found)))
    # One pair beyond its tolerance costs more than all the others together can.
    pairs = linear_sum_assignment(np.where(distances <= 1, distances, len(truth) + 1))
    return [(int(i), int(j)) for i, j in zip(*pairs, strict=True) if distances[i, j] <= 1]


@runtime_checkable
class ScenarioGenerator(Protocol):
    """Draws problems. Its dataclass fields are its keys in a ``[scenario]`` table.

    A field whose name ends in ``_file`` counts from the study file's folder, and by its content.
    An optional method ``check_files()`` may raise `ValueError` to refuse them before any work.
    """

    @property
    def name(self) -> str: ...

    def draw(self, rng: np.random.Generator) -> Sample:
        """One trial's data. All randomness must come from ``rng``."""


@runtime_checkable
class Estimator(Protocol):
    """A rival that goes from data to an answer in one step. Its dataclass fields are its options.

    An attribute ``requires`` may name modules. A study imports them before any clock starts, and
    records their versions.
    """

    @property
    def name(self) -> str: ...

    def estimate(self, sample: Sample, rng: np.random.Generator) -> Estimate | Array:
        """Fit ``sample.Y`` to ``sample.A``. Only an oracle may look at ``X`` and ``support``."""


@runtime_checkable
class Metric(Protocol):
    """Measures an answer. Its dataclass fields are its options.

    The report reads the optional attributes ``title``, ``limits``, such as (0, 1), and ``better``,
    which is ``"higher"`` or ``"lower"``.
    """

    @property
    def name(self) -> str: ...

    def measure(self, outcome: Outcome) -> Value:
        """A number to average, a bool to count, a pair (part, whole) to pool, or None to skip."""


def checked_value(value: Any) -> Value:
    """What a metric returned, as plain Python; a `msel.MethodError` if it is no value."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is None or isinstance(value, bool | np.bool_):
        return None if value is None else bool(value)
    is_pair = isinstance(value, tuple) and len(value) == 2
    parts = value if is_pair else [value]
    if not all(isinstance(part, Real | np.bool_) for part in parts):
        raise MethodError(f"it returned {type(value).__name__}; return a number or None.")
    if any(map(math.isnan, parts)):
        raise MethodError("it returned NaN; return None where it has no value.")
    return (float(value[0]), float(value[1])) if is_pair else float(value)
