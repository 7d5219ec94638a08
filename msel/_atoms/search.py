"""The search for the atoms that a signal is made of: add, refine, drop and exchange."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from msel._atoms.fit import Atom, AtomFit, AtomSource, Target, refine
from msel._model.progress import report_progress
from msel._numerics.arrays import Array, energy

FALSE_ALARM = 0.02  # the chance that pure noise pays for an atom
PATIENCE = 2  # additions in a row that may fail to pay, while their gains are falling
MIN_GAIN = 0.5  # a smaller fall in the cost is the same optimum, reached more exactly
# Caps on effort. Atoms that share less energy than this do not mislead each other.
MIN_OVERLAP = 0.02
RUNNERS_UP = 4  # from each family
MAX_EXCHANGES = 8  # the atoms tried in one pass


def cost(fit: AtomFit) -> float:
    """The misfit, plus for each atom what the best of its rivals would gain on pure noise.

    That is the critical value of an F-test, in which a refined parameter counts as a coefficient.
    Each atom also pays ln(RSS₀/RSS), as in EBIC-R, so that false alarms vanish as the SNR grows.
    """
    spare = fit.count
    total = fit.misfit + len(fit.atoms) * math.log(fit.target.energy / fit.rss)
    for atom in sorted(fit.atoms, key=lambda atom: atom.rows.shape):
        count = atom.rows.shape[1] * fit.target.responses
        spare -= count + len(atom.point)
        total += fit.count * _penalty(spare, count + len(atom.point), atom.source.log_rivals(count))
    return total


@lru_cache(4096)
def _penalty(spare: int, spent: int, log_rivals: float) -> float:
    level = FALSE_ALARM * math.exp(-log_rivals)
    return -math.log(betaincinv(spare / 2, spent / 2, level)) if spare > 0 else math.inf


def search(
    target: Target, sources: Sequence[AtomSource], max_atoms: int, known: Sequence[Atom] = ()
) -> AtomFit:
    """The fit of least `cost` that greedy steps and exchanges find, from nothing or ``known``."""
    fit = _grow(AtomFit(target, []), sources, max_atoms)
    start = AtomFit(target, known) if known else _look_ahead(fit, sources, max_atoms)
    if start is not fit and (len(start.atoms) > len(fit.atoms) or cost(start) < cost(fit)):
        start = _prune(refine(start), last_too=True)
        if cost(start) < cost(fit) - MIN_GAIN:
            fit = _grow(start, sources, max_atoms)
    while (better := _exchange(fit, sources)) is not fit:
        if (fit := _grow(better, sources, max_atoms)) is better:
            break
    return fit


def runners_up(fit: AtomFit, sources: Sequence[AtomSource]) -> list[Atom]:
    """A few more atoms, for a criterion that wants more than `cost` does.

    A greedy path must meet them last. So none may gain more than a found atom correlates with
    what the others leave, which is little where those nearly coincide.
    """
    if fit.exact:
        return []
    losses, overlaps = contributions(fit)
    weakest = (losses * (1 - overlaps)).min(initial=math.inf)
    atoms = [atom for source in sources for atom in source.propose(fit, None, RUNNERS_UP)]
    return [atom for atom in atoms if fit.gains(atom.rows[:1])[0] < weakest]


def _has_room(fit: AtomFit, atom: Atom) -> bool:
    """Whether the rows leave a residual with one more atom."""
    return bool(fit.spare > atom.rows.shape[1] * fit.target.responses + len(atom.point))


def _add(fit: AtomFit, sources: Sequence[AtomSource], unlike: Atom | None = None) -> AtomFit | None:
    """The best refined fit with one more atom, from any source. None if there is no room."""
    avoided = None if unlike is None else np.linalg.qr(unlike.rows[0].T)[0].T
    starts = [
        start
        for source in sources
        for atom in source.propose(fit, avoided, 1)
        if _has_room(fit, atom)
        for start in ([*fit.atoms, atom], *_splits(fit, atom))
    ]
    return min((refine(AtomFit(fit.target, atoms)) for atoms in starts), key=cost, default=None)


def _splits(fit: AtomFit, new: Atom) -> list[list[Atom]]:
    """Another start, where ``new`` overlaps an atom of its family: two like it on either side."""
    family = [atom for atom in fit.atoms if atom.source is new.source and len(atom.point)]
    shares = [energy(a.rows[0].conj() @ new.rows[0].T) / new.rows.shape[1] for a in family]
    if max(shares, default=0) < MIN_OVERLAP:
        return []
    old = family[int(np.argmax(shares))]
    steps = np.zeros((2, len(old.point)))
    steps[:, 0] = old.point[0] - new.point[0] + np.array([-1, 1]) * old.cell[0]
    return [[*(a for a in fit.atoms if a is not old), *new.source.moved([new, new], steps)]]


def _grow(best: AtomFit, sources: Sequence[AtomSource], max_atoms: int) -> AtomFit:
    """Add atoms while they pay. Among many equal atoms the first do not, but their gains rise."""
    fit, misses, last_gain = best, 0, math.inf
    while misses < PATIENCE and len(fit.atoms) < max_atoms and not fit.exact:
        report_progress(len(fit.atoms), max_atoms)
        if (larger := _add(fit, sources)) is None:
            break
        gain, fit = fit.misfit - larger.misfit, _prune(larger)
        if cost(fit) < cost(best) - MIN_GAIN:
            best, misses = fit, 0
        elif gain < last_gain or fit is not larger:
            misses += 1
        last_gain = gain
    return best


def _look_ahead(best: AtomFit, sources: Sequence[AtomSource], max_atoms: int) -> AtomFit:
    """The best fit on a long path of quick steps, which refine nothing.

    Where many equal atoms crowd few rows, each passes for noise until most of them are found.
    """
    fit = best
    while not fit.exact and len(fit.atoms) < max_atoms and 2 * fit.spare > fit.count:
        atoms = [a for s in sources for a in s.propose(fit, None, 1) if _has_room(fit, a)]
        if not atoms:
            break
        larger = min((AtomFit(fit.target, [*fit.atoms, atom]) for atom in atoms), key=cost)
        # Even if all further atoms were as strong as this one, they would leave most of the rest.
        if (fit.rss - larger.rss) * (max_atoms - len(fit.atoms)) < fit.rss / 2:
            break
        best = min(best, fit := larger, key=cost)
    return best


def contributions(fit: AtomFit) -> tuple[Array, Array]:
    """What the RSS would rise by without each atom, and the atom's share in the others' span."""
    covariance = fit.whitener @ fit.whitener.conj().T + 1e-9 * np.eye(len(fit.rows))
    losses, overlaps = np.zeros((2, len(fit.atoms)))
    for index in range(len(fit.atoms)):
        block = fit.block(index)
        outside, coef = np.linalg.inv(covariance[block, block]), fit.coef[block]
        losses[index] = np.vdot(coef, outside @ coef).real
        overlaps[index] = 1 - outside.trace().real / len(coef)
    return losses, overlaps


def _prune(fit: AtomFit, last_too: bool = False) -> AtomFit:
    """Drop the atoms that the others make needless. The last is new, so by default it stays."""
    while len(fit.atoms) > 1:
        losses = contributions(fit)[0]
        weakest, price = int(losses.argmin()), (cost(fit) - fit.misfit) / len(losses)
        spared = weakest == len(losses) - 1 and not last_too
        if spared or fit.count * math.log1p(losses[weakest] / fit.rss) > price:
            break
        fit = refine(fit.without(fit.atoms[weakest]))
    return fit


def _exchange(fit: AtomFit, sources: Sequence[AtomSource]) -> AtomFit:
    """Drop each doubtful atom in turn, refine the others, and try another in its place."""
    while True:
        losses, overlaps = contributions(fit)
        doubtful = [i for i in np.argsort(losses) if overlaps[i] > MIN_OVERLAP]
        for index in doubtful[:MAX_EXCHANGES]:
            fewer = refine(fit.without(fit.atoms[index]))
            other = fewer if cost(fewer) < cost(fit) else _add(fewer, sources, fit.atoms[index])
            if other is not None and cost(other) < cost(fit) - MIN_GAIN * (other is not fewer):
                fit = other
                break
        else:
            return fit
