"""The last fit of the chosen atoms: their errors, amplitudes and phases, and reasons for doubt."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from msel._atoms.family import AtomFamily, Continuum
from msel._atoms.fit import Atom, AtomFit, Target, refine
from msel._base.errors import Caveat, listing
from msel._model.dictionary import Component
from msel._numerics.arrays import Array, energy

FINAL_TOLERANCE = 1e-6  # in −2 ln(likelihood): a thousandth of a standard error
ALIAS = 1e-8  # the share of an atom's energy that its alias may fail to fit


def polished(fit: AtomFit) -> AtomFit:
    """Least squares near ``fit``, unless atoms then merge, which doubles their coefficients."""
    fit = refine(fit)
    start = AtomFit(fit.target, fit.atoms, prior=False)
    free = refine(start, FINAL_TOLERANCE)
    return free if energy(free.coef) <= 4 * energy(fit.coef) else start


def measured(
    fit: AtomFit, families: Sequence[AtomFamily], scales: Array | None
) -> Iterator[dict[str, Any]]:
    """The errors, amplitude and phase of the first atoms of ``fit``, which are of ``families``.

    The errors are those of nonlinear least squares, carried over by the delta method.
    """
    root, slopes = fit.uncertainty()
    units, first = np.ones(fit.coef.shape[1]) if scales is None else scales, 0
    for index, (atom, family) in enumerate(zip(fit.atoms, families, strict=False)):
        block, own = fit.block(index), slice(first, first := first + len(atom.point))
        coef = fit.coef[block] * units
        change = slopes[block] * units[:, None] * atom.scale[0]
        change[:, :, own] += coef[:, :, None] * atom.scale[1:]

        found: dict[str, list[float]] = {}
        for name, value, gradient in _sizes(coef * atom.scale[0], family.oscillates):
            direct = energy(fit.whitener[block].conj().T @ (gradient * units)) * fit.variance
            through = np.tensordot(gradient.conj(), change, 2).real @ root
            error = math.hypot(math.sqrt(direct) * atom.scale[0], *through)
            found.setdefault(name, []).append(value)
            found.setdefault(f"{name}_error", []).append(error)
        errors = np.linalg.norm(root[own], axis=1)
        if family.reported is not None:
            # A secant over one standard error stays finite where the slope does not, as at ±90°.
            errors = abs(family.shown(atom.point + errors) - family.shown(atom.point - errors)) / 2
        sizes = {name: v[0] if len(v) == 1 else tuple(v) for name, v in found.items()}
        yield sizes | {"errors": dict(zip(family.ranges, errors.tolist(), strict=True))}


def _sizes(coef: Array, oscillates: bool) -> Iterator[tuple[str, float, Array]]:
    """Each amplitude and phase of an atom with (b, L) coefficients, with its gradient in them.

    Several responses have one amplitude, the root of its mean square, and no phase.
    """
    (b, L), is_complex = coef.shape, coef.dtype.kind == "c"
    if coef.size == 1 and not is_complex:
        yield "amplitude", coef.item(), np.ones((1, 1))
    elif L > 1 or not (oscillates or b == 1):
        size = math.sqrt(energy(coef) / L)
        yield "amplitude", size, coef / (L * size or 1)
    else:
        # Each row picks a phasor: a complex coefficient, or a − ib for a cos + b sin.
        pick = np.eye(b) if is_complex else np.kron([1, -1j], np.eye(b // 2))
        for row, z in zip(pick.conj()[:, :, None], (pick @ coef)[:, 0].tolist(), strict=True):
            along, across = row * z / (abs(z) or 1), row * 1j * z / (abs(z) ** 2 or 1)
            yield "amplitude", abs(z), along if is_complex else along.real
            yield "phase", math.atan2(z.imag, z.real), across if is_complex else across.real


def doubts(fit: AtomFit, components: Sequence[Component]) -> Iterator[Caveat]:
    """The warnings about the first atoms of ``fit``, for which ``components`` stand."""
    sizes = [(c.label, np.abs(c.amplitude or 0), np.array(c.amplitude_error)) for c in components]
    if vague := [label for label, size, error in sizes if (size < 2 * error).all()]:
        yield Caveat(
            "unresolved",
            f"The amplitude of {listing(vague, 3)} is less than twice its standard error, so "
            "the data cannot tell it from its neighbours or from noise; read close components "
            "as one, or add data.",
        )
    for source in dict.fromkeys(atom.source for atom in fit.atoms):
        if isinstance(source, Continuum):
            own = [i for i, atom in enumerate(fit.atoms) if atom.source is source]
            pairs = [(fit.atoms[i], components[i]) for i in own]
            yield from _at_bound(source, pairs)
            yield from _alias(source, pairs)
            if source.family.doubts is not None:
                strengths = np.array([energy(fit.coef[fit.block(i)]) for i in own]) / fit.variance
                yield from source.family.doubts(np.array([a.point for a, _ in pairs]), strengths)


def _at_bound(source: Continuum, pairs: list[tuple[Atom, Component]]) -> Iterator[Caveat]:
    names = np.array(list(source.family.ranges))
    if found := [f"the {n} of {c.label}" for atom, c in pairs for n in names[atom.bound != 0]]:
        yield Caveat(
            "at-bound",
            f"The search reached the end of its range for {listing(found, 3)}, so that estimate "
            "and its error are not to be trusted; widen the range, or add the offset or trend "
            "that it stands for.",
        )


def _alias(source: Continuum, pairs: list[tuple[Atom, Component]]) -> Iterator[Caveat]:
    """Aliases repeat or mirror the range, so the lowest or the highest atom has one if any has."""
    ends = (pick(pairs, key=lambda pair: pair[0].point[0]) for pick in (min, max))
    for atom, component in dict(ends).items():
        alone = Target(source.problem, atom.rows[0].T, ALIAS)
        for start in source.resembling(atom):
            twin = refine(AtomFit(alone, [start], prior=False))
            apart = abs(twin.atoms[0].point - atom.point)
            if source.periodic:
                apart[0] = min(apart[0], source.high[0] - source.low[0] - apart[0])
            if twin.exact and (apart > atom.cell).any():
                shown = source.family.shown(twin.atoms[0].point)
                values = zip(source.family.ranges, shown, strict=True)
                yield Caveat(
                    "alias",
                    f"In these rows, {component.label} cannot be told from its alias at "
                    f"{', '.join(f'{name}={value:.6g}' for name, value in values)}; narrow the "
                    "range to what is possible, or sample more densely.",
                )
                return
