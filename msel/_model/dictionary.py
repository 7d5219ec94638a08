"""What a dictionary is, and the blocks that it builds."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from msel._base.errors import Caveat
from msel._model.prior import SupportPrior
from msel._numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from msel._data.columns import Input
    from msel._model.problem import Problem
    from msel._results.selection import Selection


@dataclass(frozen=True)
class Component:
    """What one block of a dictionary stands for, such as a tone or a curve.

    Attributes
    ----------
    kind : str
        The dictionary's name, or a kind of term such as ``"curve"``.
    inputs : tuple of str
        The names of the user's columns that it is built from.
    parameters, errors : mapping from str to float
        Each parameter's estimate, and its standard error where it has one.
    label : str
        The block's label. By default it is made of the kind and the parameters.
    amplitude, phase : float, tuple of float, or None
        The size of the component and its phase in radians, where it has them. A tuple has a value
        for each response or harmonic.
    amplitude_error, phase_error
        Their standard errors, or None.
    state : mapping of JSON values
        Whatever else `Dictionary.columns` needs. It is saved with a fit, and is not shown.

    Examples
    --------
    >>> Component("sinusoids", ("time",), {"frequency": 0.125}).label
    'sinusoids(frequency=0.125)'
    """

    kind: str
    inputs: tuple[str, ...] = ()
    parameters: Mapping[str, float] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    label: str = ""
    amplitude: float | tuple[float, ...] | None = None
    phase: float | tuple[float, ...] | None = None
    amplitude_error: float | tuple[float, ...] | None = None
    phase_error: float | tuple[float, ...] | None = None
    state: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", tuple(self.inputs))
        if not self.label:
            values = [f"{name}={value:.6g}" for name, value in self.parameters.items()]
            object.__setattr__(self, "label", f"{self.kind}({', '.join(values or self.inputs)})")


@dataclass(frozen=True, eq=False, repr=False)
class Expansion:
    """The pool of blocks that a dictionary offers for one problem.

    The core forms a new problem. Its first blocks are these, in their order, and the user's
    remaining blocks follow. Its design is the user's A with the built columns on the right.

    Attributes
    ----------
    components : sequence of Component
        One for each block. It may be empty.
    columns : sequence of (rows, b) or (rows,) arrays, optional
        Each block's columns in the user's rows. By default `Dictionary.columns` is asked for them.
    groups : sequence of int sequences, optional
        In place of new columns, the columns of the user's A that each block is made of.
    replaces : collection of int
        The user's blocks that are no longer offered, such as the column of times. Kept ones stay.
    parameter_counts : sequence of float, optional
        How many real parameters were fitted to shape each block. They count in `Candidate.rank`.
    total_blocks : int, optional
        How many blocks the pool was picked from. Criteria use it as p_B.
    prior : SupportPrior, optional
        Over the blocks of the new problem. Its ``block_costs`` may stop after those of the pool.
    max_blocks : int, optional
        The path's length, unless the user gives one.
    notes, warnings
        What was assumed, a sentence each; and reasons for doubt.
    finish : callable, optional
        ``finish(selection)`` is called once blocks were chosen, and returns the final `Expansion`,
        with as many components. It may refine those that were chosen, and give their errors.
    coef : (p + built columns, L) array, optional
        From ``finish``: coefficients in the user's units, to use in place of least squares, such
        as a posterior mean. The core fits the intercept and the kept blocks to what they leave.
    inclusion : mapping from block to probability, optional
        From ``finish``: to use in place of the criterion's.
    input_inclusion : mapping from name to probability, optional
        From ``finish``: that each of the user's columns matters in any way.
    panels : sequence of callables
        From ``finish``: ``panel(axes, selection)`` draws one panel of the plot. It must be a
        module's function, or a `functools.partial` of one, so that it can be pickled.
    owners : sequence of Dictionary
        The dictionary of each component. The core fills it in, unless several were built jointly.
    """

    components: Sequence[Component]
    _: KW_ONLY
    columns: Sequence[Array] | None = None
    groups: Sequence[Sequence[int] | Array] | None = None
    replaces: Collection[int] = ()
    parameter_counts: Sequence[float] | None = None
    total_blocks: int | None = None
    prior: SupportPrior | None = None
    max_blocks: int | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[Caveat] = ()
    finish: "Callable[[Selection], Expansion] | None" = None
    coef: Array | None = None
    inclusion: Mapping[int, float] | None = None
    input_inclusion: Mapping[str, float] | None = None
    panels: "Sequence[Callable[[Axes, Selection], None]]" = ()
    owners: "Sequence[Dictionary]" = ()

    def __repr__(self) -> str:
        return f"<Expansion of {len(self.components)} blocks>"


@runtime_checkable
class Dictionary(Protocol):
    """Builds blocks from the user's columns. Its dataclass fields, if any, are its options.

    Examples
    --------
    >>> import msel, numpy as np
    >>> class Steps:
    ...     name = "steps"
    ...     def build(self, problem):
    ...         x = problem.inputs[0]
    ...         steps = [msel.Component("steps", [x.name], {"at": t}) for t in x.values[1:]]
    ...         return msel.Expansion(steps, replaces=[x.block])
    ...     def columns(self, component, inputs):
    ...         return inputs[0].values >= component.parameters["at"]
    >>> t = np.arange(40.0)
    >>> msel.select(t, 1.0 * (t >= 25), dictionary=Steps()).labels
    ('steps(at=25)',)
    """

    @property
    def name(self) -> str: ...

    def build(self, problem: "Problem") -> Expansion:
        """The blocks to choose from, given ``problem.inputs`` and, if it likes, ``problem.Y``."""

    def columns(self, component: Component, inputs: "Sequence[Input]") -> Array:
        """A component's (rows, b) or (rows,) columns, from its inputs, in any rows."""
