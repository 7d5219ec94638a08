"""The dictionary of a formula with continuous parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from msel._atoms import panels
from msel._atoms.estimates import doubts, measured, polished
from msel._atoms.family import AtomFamily, Continuum, Formula, atom_at
from msel._atoms.fit import Atom, AtomFit, Target
from msel._atoms.search import MAX_ATOMS, GivenBlocks, Spikes, contributions, runners_up, search
from msel._base.errors import Caveat, MselError, NotApplicable, argument, listing
from msel._data.columns import Input
from msel._data.missing import DROPPED
from msel._model.dictionary import Component, Expansion
from msel._model.prior import SupportPrior
from msel._model.problem import Problem
from msel._numerics.arrays import Array, working_dtype

if TYPE_CHECKING:
    from msel._results.selection import Selection

CELL = 0.3  # resolution cells for each grid point along one parameter: a cell is about 1.7 radians


@dataclass(frozen=True, kw_only=True)
class ParametricDictionary(ABC):
    """The base of a dictionary whose blocks, or atoms, are a formula of continuous parameters.

    A subclass is a frozen dataclass with a ``name``, a `formula` and a `family`. It needs no grid
    and no starting values, and it competes with others of its kind in one search.

    Examples
    --------
    >>> import msel, numpy as np
    >>> class Bends(msel.ParametricDictionary):
    ...     name = "bends"
    ...     def formula(self, x):
    ...         return lambda knee: np.logaddexp(0, x - knee)
    ...     def family(self, x, problem):
    ...         return msel.AtomFamily({"knee": (x.min(), x.max())})
    >>> x = np.arange(50.0)
    >>> msel.select(x, 2 * np.logaddexp(0, x - 31.7), dictionary=Bends()).labels
    ('bends(knee=31.7)',)
    """

    name: ClassVar[str]
    of: str | None = field(
        default=None, metadata={"help": "The column that holds x, in a table with several."}
    )

    @abstractmethod
    def formula(self, x: Any, *args: Any, **settings: Any) -> Formula:
        """The function from parameters to atoms, in the rows ``x``.

        It gets each parameter as a (K, 1) array, and returns K atoms at once, as a (K, rows) or
        (K, b, rows) array. ``settings`` are those of the `family`.
        """

    @abstractmethod
    def family(self, x: Any, problem: Problem) -> AtomFamily:
        """The parameters and their ranges, for the rows ``x`` of ``problem``."""

    def inputs(self, problem: Problem) -> list[Input]:
        """The user's columns that the atoms are built from: ``of``, or the only one."""
        usable = (i for i in problem.inputs if i.kind != "factor" and i.left_out != DROPPED)
        if len(found := [*usable] if self.of is None else [problem.inputs[self.of]]) > 1:
            raise MselError(
                f"{self.name} needs one column as x, and there are {len(found)} "
                f"({listing((i.name for i in found), 5)}); name it, as in "
                f"{self.name}:of={found[0].name}."
            )
        if not found or found[0].kind == "factor":
            raise NotApplicable(f"{self.name} needs a column of numbers or dates as x.")
        x = found[0]
        if x.missing.any():
            raise MselError(
                f"The column {x.name!r} has missing values, which cannot be filled in for "
                f"{self.name}; leave those rows out with {argument('missing', 'drop')}."
            )
        if x.values.imag.any() or not np.ptp(x.values.real):
            raise NotApplicable(f"{self.name} needs the column {x.name!r} to be real, and to vary.")
        return found

    def argument(self, inputs: Sequence[Input]) -> Any:
        """What `formula` and `family` get as ``x``."""
        return inputs[0].values.real

    def build(self, problem: Problem) -> Expansion:
        return self.build_jointly(problem, [self])

    @staticmethod
    def build_jointly(problem: Problem, team: "Sequence[ParametricDictionary]") -> Expansion:
        """The atoms that one search finds in all these dictionaries, and a few runners-up."""
        return _pool(problem, [_continuum(dictionary, problem) for dictionary in team])

    def columns(self, component: Component, inputs: Sequence[Input]) -> Array:
        state = component.state
        x = _shifted(self.argument(inputs), state["origin"])
        return atom_at(self.formula(x, **state["settings"]), state["point"])


def _shifted(x: Any, origin: float) -> Any:
    return x - origin if origin else x


def _continuum(dictionary: ParametricDictionary, problem: Problem) -> Continuum:
    inputs = dictionary.inputs(problem)
    family = dictionary.family(x := dictionary.argument(inputs), problem)
    formula = dictionary.formula(x := _shifted(x, family.origin), **family.settings)
    return Continuum(dictionary, inputs, family, x, formula, problem)


def _component(source: Continuum, atom: Atom, found: bool = True) -> Component:
    """What ``atom`` stands for. If it was not ``found``, it is only a runner-up."""
    family, names = source.family, tuple(given.name for given in source.inputs)
    parameters = dict(zip(family.ranges, family.shown(atom.point).tolist(), strict=True))
    state = {"point": atom.point.tolist(), "cell": atom.cell.tolist(), "found": found}
    state |= {"origin": family.origin, "settings": family.settings}
    return Component(source.dictionary.name, names, parameters, state=state)


def _atom(source: Continuum, component: Component) -> Atom:
    return source.at(np.array([component.state["point"]]), np.array([component.state["cell"]]))[0]


def _note(source: Continuum) -> str:
    family = source.family
    ends = np.sort(family.shown(np.array([source.low, source.high])).T)
    pairs = zip(family.ranges, ends, strict=True)
    ranges = (f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in pairs)
    text = f"The dictionary {source.dictionary.name} searched {' and '.join(ranges)}."
    if source.inputs[0].kind == "date":
        text += " Dates count in days, from 1970."
    if family.origin:
        text += f" Amplitudes and phases refer to x = {family.origin:.12g}."
    return text


def _pool(problem: Problem, continua: list[Continuum]) -> Expansion:
    replaced = {i.block for source in continua for i in source.inputs if i.block is not None}
    ordinary = np.flatnonzero(~np.isin(problem.free, list(replaced)) & problem.design().live)
    given = [GivenBlocks(problem.design(), ordinary)] if len(ordinary) else []
    # The present noise may hide from greedy steps the atoms that were found under the last one.
    last = problem.previous or Expansion(())
    known = [
        _atom(source, component)
        for source in continua
        for component, owner in zip(last.components, last.owners, strict=True)
        if owner is source.dictionary and component.state["found"]
    ]
    fit = search(Target(problem), [*continua, *given, Spikes(problem)], known)

    gains = dict(zip(fit.atoms, contributions(fit)[0].tolist(), strict=True))
    gains |= {atom: fit.gain(atom) for atom in runners_up(fit, continua)}
    in_order = sorted(gains, key=lambda atom: atom.point.tolist())
    sources = {atom: source for source in continua for atom in in_order if atom.source is source}
    columns = {a: atom_at(source.formula, a.point) * a.scale[0] for a, source in sources.items()}
    found = [atom for atom in fit.atoms if atom in sources]
    span = np.hstack([np.zeros((problem.shape[0], 0)), *(columns[atom] for atom in found)])
    for atom in sources.keys() - found:
        # It offers only what is new in it, so that no greedy step takes it for a found atom.
        coef = AtomFit(Target(problem, atom.rows[0].T), found, prior=False).coef
        columns[atom] = columns[atom] - span @ coef

    total = math.ceil(sum(len(source.points) * CELL ** len(source.low) for source in continua))
    # By Laplace's approximation, a parameter narrows its cell by the root of the atom's χ² gain.
    occam = [len(atom.point) * math.log1p(max(gains[atom], 0) / fit.variance) for atom in sources]
    return Expansion(
        [_component(source, atom, atom in found) for atom, source in sources.items()],
        columns=list(columns.values()),
        replaces=replaced,
        # Parameters that may only have been tuned to noise use up more degrees of freedom.
        parameter_counts=[len(a.point) + (a not in found) * math.log(total) for a in sources],
        total_blocks=total,
        prior=SupportPrior(max(total, len(sources)) + len(ordinary), block_costs=np.array(occam)),
        max_blocks=None if given else len(sources) or None,
        notes=[_note(source) for source in continua],
        warnings=[_TOO_MANY] * (len(fit.atoms) == MAX_ATOMS),
        owners=[source.dictionary for source in sources.values()],
        finish=partial(_finish, [replace(source) for source in continua]),  # without their grids
    )


_TOO_MANY = Caveat(
    "path-end",
    f"The search stopped at its limit of {MAX_ATOMS} components, and more may be needed; narrow "
    "the range, split the data, or check that the dictionary suits the signal.",
)


def _finish(continua: list[Continuum], chosen: "Selection") -> Expansion:
    """Refine the chosen atoms together under the final noise, and measure their errors."""
    problem, blocks = chosen.problem, chosen.path.candidates[chosen.index].blocks
    pool = problem.expansion or Expansion(())
    by_owner = {id(source.dictionary): replace(source, problem=problem) for source in continua}
    sources = [by_owner[id(owner)] for owner in pool.owners]
    components, warnings = list(pool.components), list(pool.warnings)
    if built := [block for block in blocks if block < len(sources)]:
        given = GivenBlocks(design := problem.design(), np.array(blocks[len(built) :], int))
        atoms = [_atom(sources[block], components[block]) for block in built]
        atoms += [Atom.fixed(given, design.columns([block])) for block in blocks[len(built) :]]
        fit = polished(AtomFit(Target(problem), atoms))
        found = measured(fit, [sources[block].family for block in built], problem.noise.scales)
        for block, atom, measures in zip(built, fit.atoms, found, strict=False):
            components[block] = replace(_component(sources[block], atom), **measures)
        warnings += doubts(fit, [components[block] for block in built])
    pairs = zip(sources, components, strict=True)
    columns = [atom_at(source.formula, component.state["point"]) for source, component in pairs]
    axes = [source.inputs[0].name for source in continua if len(source.inputs) == 1]
    drawings = [partial(panels.signal, name) for name in axes[:1]]
    drawings += [partial(_draw_spectrum, source.dictionary) for source in continua]
    return replace(pool, components=components, columns=columns, warnings=warnings, panels=drawings)


def _draw_spectrum(dictionary: ParametricDictionary, axes: Any, result: "Selection") -> None:
    panels.spectrum(axes, result, _continuum(dictionary, result.problem.base))


class Atoms(ParametricDictionary):
    """A dictionary of the blocks ``function(A, **parameters)``, for parameters in given ranges.

    msel finds how many such blocks the response holds, and their parameters. A saved fit stores
    no code, so `load_fit` must be given the dictionary again.

    Parameters
    ----------
    function : callable
        It gets A and one number for each parameter, and returns an (N,) or (N, b) array that is
        a smooth function of them. A single column arrives as a vector, and several as an (N, p)
        array. The b coefficients of a block are fitted, so no parameter should be a mere factor.
    of : str, optional
        The one column to pass to the function. The others then stay ordinary blocks.
    name : str
        The ``kind`` of the components.
    **ranges : (low, high)
        One for each parameter.

    Examples
    --------
    >>> import msel, numpy as np
    >>> def step(t, at, width):
    ...     return np.tanh((t - at) / width)
    >>> t = np.arange(100.0)
    >>> steps = msel.Atoms(step, at=(0, 100), width=(1, 20), name="step")
    >>> msel.select(t, step(t, 30.5, 2) - 3 * step(t, 71.2, 6), dictionary=steps).labels
    ('step(at=30.5, width=2)', 'step(at=71.2, width=6)')
    """

    function: Callable[..., Any]
    ranges: dict[str, tuple[float, float]]

    def __init__(
        self,
        function: Callable[..., Any],
        /,
        *,
        of: str | None = None,
        name: str = "atoms",
        **ranges: tuple[float, float],
    ) -> None:
        if not callable(function) or not ranges:
            raise MselError("Give a function and its ranges, as in msel.Atoms(f, rate=(0, 5)).")
        for key, pair in ranges.items():
            try:
                low, high = map(float, pair)
            except (TypeError, ValueError):
                raise MselError(f"The range of {key} must be (low, high), not {pair!r}.") from None
            ranges[key] = low, high
        AtomFamily(ranges)  # refuses an empty range
        vars(self).update(function=function, of=of, name=name, ranges=ranges)

    # Its options are not dataclass fields, so two of them are equal only if they are the same.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        ranges = ", ".join(f"{key}={pair}" for key, pair in self.ranges.items())
        return f"Atoms({getattr(self.function, '__name__', 'function')}, {ranges})"

    def inputs(self, problem: Problem) -> list[Input]:
        return list(problem.inputs) if self.of is None else [problem.inputs[self.of]]

    def argument(self, inputs: Sequence[Input]) -> Array:
        A = np.column_stack([given.values for given in inputs])
        A = A if A.imag.any() else A.real
        A.flags.writeable = False
        return A[:, 0] if len(inputs) == 1 else A

    def family(self, x: Array, problem: Problem) -> AtomFamily:
        return AtomFamily(self.ranges)

    def formula(self, x: Array) -> Formula:
        widths: set[int] = set()

        def atoms(*parameters: Array) -> Array:
            points = np.hstack(parameters).tolist()
            blocks = [self._block(x, dict(zip(self.ranges, p, strict=True))) for p in points]
            widths.update(map(len, blocks))
            if len(widths) > 1:
                raise MselError("The atoms' function must always return equally many columns.")
            stack = np.array(blocks)
            return stack.astype(working_dtype(stack), copy=False)

        return atoms

    def _block(self, x: Array, parameters: dict[str, float]) -> Array:
        def refusal(fault: str, remedy: str) -> MselError:
            at = ", ".join(f"{key}={value:.6g}" for key, value in parameters.items())
            return MselError(f"The atoms' function {fault} at {at}; {remedy}.")

        try:
            with np.errstate(all="ignore"):
                block = np.asarray(self.function(x, **parameters))
        except Exception as error:
            raise refusal(f"raised {error!r}", "mend it, or narrow the ranges") from error
        if block.dtype.kind not in "biufc":
            raise refusal("returned no numbers", "return a numeric array")
        if block.ndim not in (1, 2) or len(block) != len(x) or not block.size:
            raise refusal(f"returned shape {block.shape}", f"return ({len(x)},) or ({len(x)}, b)")
        if not np.isfinite(block).all():
            raise refusal(
                "returned a NaN or an infinity", "narrow the ranges to where it is finite"
            )
        return block.reshape(len(x), -1).T
