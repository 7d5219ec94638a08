"""The atoms between the blocks of a design that was sampled on a grid."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.dictionaries._axis import Bounded

DEGREE = 9  # of the spline; one that is two lower measures its error
MAX_ERROR = 10.0  # in noise variances: about half of what a false component must gain


@dataclass(frozen=True, kw_only=True)
class Grid(Bounded):
    """Atoms between the blocks of A, which must sample a smooth formula on an even grid, in order.

    A spline of degree 9 joins the blocks. The position is given in the blocks' labels if those are
    numbers, and otherwise as an index. It warns when the spline's error exceeds the noise.
    """

    name = "grid"

    def inputs(self, problem: msel.Problem) -> list[msel.Input]:
        if self.of is not None:
            raise msel.MselError(
                "grid interpolates between all the blocks; leave out its option of."
            )
        free = set(problem.free.tolist())
        found = [given for given in problem.inputs if given.block in free]
        plain = all(given.kind == "number" and not given.missing.any() for given in found)
        if not plain or len(free) < 4 or len(found) != len(free) * problem.block_sizes.max():
            raise msel.NotApplicable(
                "grid needs four or more blocks of one size, made of numbers with none missing; "
                f"list any other blocks in {msel.argument('keep')}."
            )
        return sorted(found, key=lambda given: given.block or 0)

    def argument(self, inputs: Sequence[msel.Input]) -> Array:
        return np.array([given.values for given in inputs])

    def formula(
        self, x: Array, size: int, phases: list[float], degree: int = DEGREE
    ) -> Callable[..., Array]:
        blocks = x.reshape(-1, size, x.shape[1])
        if not phases:
            return _spline(blocks, degree)
        # Complex blocks turn half as fast once their common phase is taken out.
        slow = _spline(blocks * np.exp(-1j * np.array(phases))[:, None, None], degree)
        phase = _spline(np.array(phases)[:, None, None], 3)
        return lambda place: slow(place) * np.exp(1j * phase(place))

    def family(self, x: Array, problem: msel.Problem) -> msel.AtomFamily:
        count, size, phases = problem.n_blocks, int(problem.block_sizes[0]), []
        if x.imag.any():
            flat = x.reshape(count, -1)
            turns = np.unwrap(np.angle(np.einsum("ij,ij->i", flat[:-1].conj(), flat[1:])))
            phases = np.r_[0, turns.cumsum()].tolist()
        labels = _positions(problem)
        order = np.argsort(labels)
        ends = np.interp(self.bounds(labels.min(), labels.max()), labels[order], order)
        position = _spline(labels, 3)
        settings = {"size": size, "phases": phases}
        return msel.AtomFamily(
            {"position": tuple(ends if order[0] == 0 else ends[::-1])},
            settings=settings,
            reported=lambda places: position(places.reshape(-1, 1)).reshape(places.shape),
            doubts=partial(_too_coarse, partial(self.formula, x, size, phases), count),
        )


def _spline(values: Array, degree: int) -> Callable[[Array], Array]:
    """From (K, 1) places along the first axis of ``values`` to the values there."""
    from scipy.interpolate import make_interp_spline

    curve = make_interp_spline(np.arange(len(values)), values, min(degree, len(values) - 1))
    return lambda places: curve(places[:, 0])


def _positions(problem: msel.Problem) -> Array:
    """The free blocks' labels, if they are numbers that rise or fall; or else their indices."""
    with suppress(ValueError):
        labels = np.array([float(problem.label(block)) for block in problem.free.tolist()])
        if np.isfinite(labels).all() and abs(np.sign(np.diff(labels)).sum()) == len(labels) - 1:
            return labels
    return problem.free.astype(float)


def _too_coarse(
    formula: Callable[[int], Callable[[Array], Array]], count: int, places: Array, strengths: Array
) -> Iterator[msel.Caveat]:
    """Compare two splines midway between the blocks, where they differ most."""
    midway, degree = np.minimum(np.floor(places), count - 2) + 0.5, min(DEGREE, count - 1)
    fine, rough = formula(degree)(midway), formula(degree - 2)(midway)
    shares = (abs(fine - rough) ** 2).sum(axis=(1, 2)) / (abs(fine) ** 2).sum(axis=(1, 2))
    if shares @ strengths > MAX_ERROR:
        yield msel.Caveat(
            "off-grid",
            "The grid is too coarse for so little noise: interpolating between its blocks is "
            f"wrong by about {shares.max() ** 0.5:.1g} of an atom, which can add false components. "
            "Sample it more finely, or give its formula as a dictionary.",
        )
    # Where the grid aliases an atom, both splines are wrong alike, and the fit splits it in two.
    elif (np.diff(np.sort(places.ravel())) < 2).any():
        yield msel.Caveat(
            "off-grid",
            "Two components are under two steps apart, and may be one that the grid is too coarse "
            "to interpolate. Sample it more finely, or give its formula as a dictionary.",
        )
