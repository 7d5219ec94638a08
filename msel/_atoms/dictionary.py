"""The dictionary of a formula with continuous parameters."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from msel._atoms import panels
from msel._atoms.estimates import doubts, measured, polished
from msel._atoms.family import AtomFamily, Formula, atom_at
from msel._atoms.fit import Atom, AtomFit, AtomSource, Target
from msel._atoms.scan import Continuum, GivenBlocks, Spikes
from msel._atoms.search import contributions, runners_up, search
from msel._base.arguments import argument
from msel._base.errors import Caveat, MselError, NotApplicable, listing
from msel._data.missing import DROPPED
from msel._data.user_columns import Input
from msel._model.dictionary import Component, Expansion
from msel._model.prior import SupportPrior
from msel._model.problem import Problem
from msel._numerics.arrays import Array

if TYPE_CHECKING:
    from msel._results.selection import Selection

MAX_ATOMS = 60  # a cap on effort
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
        return _pool(problem, [Member.of(dictionary, problem) for dictionary in team])

    def columns(self, component: Component, inputs: Sequence[Input]) -> Array:
        state = component.state
        x = _shifted(self.argument(inputs), state["origin"])
        return atom_at(self.formula(x, **state["settings"]), state["point"])


def _shifted(x: Any, origin: float) -> Any:
    return x - origin if origin else x


@dataclass(frozen=True, eq=False)
class Member:
    """A dictionary, with what it makes of one problem's rows."""

    dictionary: ParametricDictionary
    inputs: list[Input]
    family: AtomFamily
    x: Any
    formula: Formula

    @classmethod
    def of(cls, dictionary: ParametricDictionary, problem: Problem) -> "Member":
        inputs = dictionary.inputs(problem)
        family = dictionary.family(x := dictionary.argument(inputs), problem)
        x = _shifted(x, family.origin)
        return cls(dictionary, inputs, family, x, dictionary.formula(x, **family.settings))

    def under(self, problem: Problem) -> Continuum:
        return Continuum(self.family, self.x, self.formula, problem)

    def columns(self, point: Array) -> Array:
        return atom_at(self.formula, point)

    def found_before(self, problem: Problem, continuum: Continuum) -> list[Atom]:
        """Its atoms under the last noise. The present one may hide them from greedy steps."""
        pool = problem.previous or Expansion(())
        pairs = zip(pool.components, pool.owners, strict=True)
        own = (component for component, owner in pairs if owner is self.dictionary)
        return [_atom(continuum, component) for component in own if component.state["found"]]

    def component(self, atom: Atom, found: bool = True) -> Component:
        """What ``atom`` stands for. If it was not ``found``, it is only a runner-up."""
        family = self.family
        state = {"point": atom.point.tolist(), "cell": atom.cell.tolist(), "found": found}
        return Component(
            self.dictionary.name,
            tuple(given.name for given in self.inputs),
            dict(zip(family.ranges, family.shown(atom.point).tolist(), strict=True)),
            state=state | {"origin": family.origin, "settings": family.settings},
        )

    def note(self) -> str:
        family = self.family
        ends = family.shown(np.array(list(family.ranges.values()), float).T).T
        pairs = zip(family.ranges, np.sort(ends), strict=True)
        ranges = (f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in pairs)
        text = f"The dictionary {self.dictionary.name} searched {' and '.join(ranges)}."
        if self.inputs[0].kind == "date":
            text += " Dates count in days, from 1970."
        if family.origin:
            text += f" Amplitudes and phases refer to x = {family.origin:.12g}."
        return text


def _pool(problem: Problem, members: list[Member]) -> Expansion:
    continua = {member.under(problem): member for member in members}
    holders: dict[AtomSource, Member] = dict(continua.items())
    replaced = {i.block for member in members for i in member.inputs if i.block is not None}
    ordinary = np.flatnonzero(~np.isin(problem.free, list(replaced)) & problem.design().live)
    given = [GivenBlocks(problem.design(), ordinary)] if len(ordinary) else []
    known = [atom for c, member in continua.items() for atom in member.found_before(problem, c)]
    fit = search(Target.of(problem), [*continua, *given, Spikes(problem)], MAX_ATOMS, known)

    gains = dict(zip(fit.atoms, contributions(fit)[0].tolist(), strict=True))
    found = [atom for atom in fit.atoms if atom.source in holders]
    columns = {atom: holders[atom.source].columns(atom.point) * atom.scale[0] for atom in found}
    span = np.hstack([np.zeros((problem.shape[0], 0)), *columns.values()])
    for atom in runners_up(fit, list(continua)):
        # It offers only what is new in it, so that no greedy step takes it for a found atom.
        known = AtomFit(replace(fit.target, Y=atom.rows[0].T), found, prior=False).coef
        columns[atom] = holders[atom.source].columns(atom.point) * atom.scale[0] - span @ known
        gains[atom] = fit.gains(atom.rows[:1]).item()

    atoms = sorted(columns, key=lambda a: (members.index(holders[a.source]), a.point[0]))
    total = math.ceil(sum(len(c.points) * CELL ** len(c.low) for c in continua))
    # By Laplace's approximation, a parameter narrows its cell by the root of the atom's χ² gain.
    occam = [len(atom.point) * math.log1p(max(gains[atom], 0) / fit.variance) for atom in atoms]
    pool = Expansion(
        [holders[atom.source].component(atom, atom in found) for atom in atoms],
        replaces=replaced,
        # Parameters that may only have been tuned to noise use up more degrees of freedom.
        parameter_counts=[len(a.point) + (a not in found) * math.log(total) for a in atoms],
        total_blocks=total,
        prior=SupportPrior(max(total, len(atoms)) + len(ordinary), block_costs=np.array(occam)),
        max_blocks=None if given else len(atoms) or None,
        notes=[member.note() for member in members],
        warnings=[_TOO_MANY] * (len(fit.atoms) == MAX_ATOMS),
        owners=[holders[atom.source].dictionary for atom in atoms],
    )
    finish = partial(_finish, pool, members, [holders[atom.source] for atom in atoms])
    return replace(pool, columns=[columns[atom] for atom in atoms], finish=finish)


def _atom(continuum: Continuum, component: Component) -> Atom:
    state = component.state
    return continuum.at(np.array([state["point"]]), np.array([state["cell"]]))[0]


_TOO_MANY = Caveat(
    "path-end",
    f"The search stopped at its limit of {MAX_ATOMS} components, and more may be needed; narrow "
    "the range, split the data, or check that the dictionary suits the signal.",
)


def _finish(
    pool: Expansion, members: list[Member], holders: list[Member], chosen: "Selection"
) -> Expansion:
    """Refine the chosen atoms together under the final noise, and measure their errors."""
    problem, blocks = chosen.problem, chosen.path.candidates[chosen.index].blocks
    drawings = [partial(panels.signal, m.inputs[0].name) for m in members if len(m.inputs) == 1][:1]
    drawings += [partial(_draw_spectrum, member.dictionary) for member in members]
    components, warnings = list(pool.components), list(pool.warnings)
    if built := {block: holders[block] for block in blocks if block < len(holders)}:
        continua = {member: member.under(problem) for member in members}
        given = GivenBlocks(problem.design(), np.array(blocks[len(built) :], int))
        atoms = [_atom(continua[member], components[block]) for block, member in built.items()]
        fit = polished(
            AtomFit(Target.of(problem), [*atoms, *map(given.atom, blocks[len(built) :])])
        )
        found = measured(fit, [member.family for member in built.values()], problem.noise.scales)
        for (block, member), atom, measures in zip(built.items(), fit.atoms, found, strict=False):
            components[block] = replace(member.component(atom), **measures)
        warnings += doubts(fit, [components[block] for block in built])
    columns = [
        member.columns(np.array(component.state["point"]))
        for member, component in zip(holders, components, strict=True)
    ]
    return replace(pool, components=components, columns=columns, warnings=warnings, panels=drawings)


def _draw_spectrum(dictionary: ParametricDictionary, axes: Any, result: "Selection") -> None:
    member = Member.of(dictionary, result.problem.base)
    panels.spectrum(axes, result, dictionary.name, member.under(result.problem.base))
