"""The search for the atoms that a signal is made of: add, refine, drop and exchange."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from msel._atoms.fit import Atom, AtomFit, AtomSource, Target, refine
from msel._model.design import BlockDesign
from msel._model.problem import Problem
from msel._model.progress import report_progress
from msel._numerics.arrays import Array, column_energies, energy

FALSE_ALARM = 0.02  # the chance that pure noise pays for an atom
PATIENCE = 2  # additions in a row that may fail to pay, while their gains are falling
MIN_GAIN = 0.5  # a smaller fall in the cost is the same optimum, reached more exactly
SPIKE = 3.0  # times ln n: the largest of n squared normal values is about 2 ln n
MIN_OVERLAP = 0.02  # atoms that share less energy than this do not mislead each other
# Caps on effort.
MAX_ATOMS = 60
RUNNERS_UP = 4  # from each family
MAX_EXCHANGES = 8  # the atoms tried in one pass
SHORTLIST = 3  # given blocks whose gain is computed exactly


class GivenBlocks(AtomSource):
    """The user's own blocks, which compete with the atoms."""

    def __init__(self, design: BlockDesign, blocks: Array) -> None:
        self._design, self._blocks = design, blocks

    def log_rivals(self, count: int) -> float:
        return math.log(len(self._blocks))

    def propose(self, fit: AtomFit, count: int, unlike: Atom | None) -> list[Atom]:
        design = self._design
        scores = (design.energies(fit.residual) / design.widths)[self._blocks]
        best = self._blocks[np.argsort(-scores)[:SHORTLIST]]
        atoms = [Atom.fixed(self, design.columns([block])) for block in best]
        return sorted(atoms, key=lambda atom: -fit.gain(atom) / atom.rows.shape[1])[:count]


class Spikes(AtomSource):
    """Single rows. They compete in the search, so that no cluster of atoms imitates an outlier."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def log_rivals(self, count: int) -> float:
        return math.log(len(self._problem.Y))

    def propose(self, fit: AtomFit, count: int, unlike: Atom | None) -> list[Atom]:
        problem, n = self._problem, len(fit.residual)
        energies = column_energies(problem.reduce_adjoint(fit.residual).T)
        if (gains := problem.whitening.gains) is not None:
            energies /= np.maximum(gains, 1e-300)
        if energies.max() < SPIKE * math.log(n) * fit.rss / n:
            return []
        spike = problem.reduce(np.eye(problem.shape[0], 1, -int(energies.argmax())))
        return [Atom.fixed(self, spike / np.linalg.norm(spike))]


def cost(fit: AtomFit) -> float:
    """The misfit, plus for each atom what the best of its rivals would gain on pure noise.

    That is the critical value of an F-test, in which a refined parameter counts as a coefficient.
    Each atom also pays ln(RSS₀/RSS), as in EBIC-R, so that false alarms vanish as the SNR grows.
    """
    spare = fit.count
    total: float = fit.misfit + len(fit.atoms) * math.log(fit.target.energy / fit.rss)
    for atom in sorted(fit.atoms, key=lambda atom: atom.rows.shape):
        count = atom.rows.shape[1] * fit.target.responses
        spare -= count + len(atom.point)
        total += fit.count * _penalty(spare, count + len(atom.point), atom.source.log_rivals(count))
    return total


@lru_cache(4096)
def _penalty(spare: int, spent: int, log_rivals: float) -> float:
    level = FALSE_ALARM * math.exp(-log_rivals)
    return -math.log(betaincinv(spare / 2, spent / 2, level)) if spare > 0 else math.inf


def search(target: Target, sources: Sequence[AtomSource], known: Sequence[Atom]) -> AtomFit:
    """The fit of least `cost` that greedy steps and exchanges find, from nothing or ``known``."""
    fit = _grow(AtomFit(target, []), sources)
    start = AtomFit(target, known) if known else _look_ahead(fit, sources)
    if start is not fit and (len(start.atoms) > len(fit.atoms) or cost(start) < cost(fit)):
        start = _prune(refine(start), last_too=True)
        if cost(start) < cost(fit) - MIN_GAIN:
            fit = _grow(start, sources)
    while (better := _exchange(fit, sources)) is not fit:
        if (fit := _grow(better, sources)) is better:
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
    atoms = [atom for source in sources for atom in source.propose(fit, RUNNERS_UP, None)]
    return [atom for atom in atoms if fit.gain(atom) < weakest]


def _proposals(fit: AtomFit, sources: Sequence[AtomSource], unlike: Atom | None) -> list[Atom]:
    """The best further atom of each source, if the rows leave a residual with it."""
    atoms = [atom for source in sources for atom in source.propose(fit, 1, unlike)]
    return [a for a in atoms if fit.spare > a.rows.shape[1] * fit.target.responses + len(a.point)]


def _add(fit: AtomFit, sources: Sequence[AtomSource], unlike: Atom | None = None) -> AtomFit | None:
    """The best refined fit with one more atom, from any source. None if there is no room."""
    starts = [atoms for new in _proposals(fit, sources, unlike) for atoms in _starts(fit, new)]
    return min((refine(AtomFit(fit.target, atoms)) for atoms in starts), key=cost, default=None)


def _starts(fit: AtomFit, new: Atom) -> Iterator[list[Atom]]:
    """The atoms with ``new``; and if it overlaps one of its family, with that one split in two."""
    yield [*fit.atoms, new]
    family = [atom for atom in fit.atoms if atom.source is new.source and len(atom.point)]
    shares = [energy(a.rows[0].conj() @ new.rows[0].T) / new.rows.shape[1] for a in family]
    if max(shares, default=0) >= MIN_OVERLAP:
        old, steps = family[int(np.argmax(shares))], np.zeros((2, len(new.point)))
        steps[:, 0] = old.point[0] - new.point[0] + np.array([-1, 1]) * old.cell[0]
        yield [*(a for a in fit.atoms if a is not old), *new.source.moved([new, new], steps)]


def _grow(best: AtomFit, sources: Sequence[AtomSource]) -> AtomFit:
    """Add atoms while they pay. Among many equal atoms the first do not, but their gains rise."""
    fit, misses, last_gain = best, 0, math.inf
    while misses < PATIENCE and len(fit.atoms) < MAX_ATOMS and not fit.exact:
        report_progress(len(fit.atoms), MAX_ATOMS)
        if (larger := _add(fit, sources)) is None:
            break
        gain, fit = fit.misfit - larger.misfit, _prune(larger)
        if cost(fit) < cost(best) - MIN_GAIN:
            best, misses = fit, 0
        elif gain < last_gain or fit is not larger:
            misses += 1
        last_gain = gain
    return best


def _look_ahead(best: AtomFit, sources: Sequence[AtomSource]) -> AtomFit:
    """The best fit on a long path of quick steps, which refine nothing.

    Where many equal atoms crowd few rows, each passes for noise until most of them are found.
    """
    fit = best
    while not fit.exact and len(fit.atoms) < MAX_ATOMS and 2 * fit.spare > fit.count:
        if not (atoms := _proposals(fit, sources, None)):
            break
        larger = min((AtomFit(fit.target, [*fit.atoms, atom]) for atom in atoms), key=cost)
        # Even if all further atoms were as strong as this one, they would leave most of the rest.
        if (fit.rss - larger.rss) * (MAX_ATOMS - len(fit.atoms)) < fit.rss / 2:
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
        fit = refine(fit.without(weakest))
    return fit


def _exchange(fit: AtomFit, sources: Sequence[AtomSource]) -> AtomFit:
    """Drop each doubtful atom in turn, refine the others, and try another in its place."""
    while True:
        losses, overlaps = contributions(fit)
        doubtful = [i for i in np.argsort(losses) if overlaps[i] > MIN_OVERLAP]
        for index in doubtful[:MAX_EXCHANGES]:
            fewer = refine(fit.without(index))
            other = fewer if cost(fewer) < cost(fit) else _add(fewer, sources, fit.atoms[index])
            if other is not None and cost(other) < cost(fit) - MIN_GAIN * (other is not fewer):
                fit = other
                break
        else:
            return fit
