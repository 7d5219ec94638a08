"""From a path to draws from the posterior: the start, the working set, and when to stop."""

from typing import NamedTuple

import numpy as np
from scipy.special import entr, logsumexp

import msel
from msel_builtin._arrays import Array, column_energies, energy, residual, squares
from msel_builtin._responses import NOISE_FLOOR, response_whitener
from msel_builtin.spike_slab.background import LOG_PRIOR, Spectrum
from msel_builtin.spike_slab.chain import GibbsChain, State
from msel_builtin.spike_slab.likelihood import DiffusePrior, SlabLikelihood

# Caps on effort and rules for stopping, set by judgement.
WORKING_COLUMNS = 1000  # their Gram matrix takes 8 MB
FETCHED_COLUMNS = 200  # of an operator or a Dask array, where each column is dear
FIRST_CHECK = 32  # sweeps before the two halves of the chain are first compared
SETTLED = 0.02  # the chain ends once its own error adds this share to the posterior's variance
MAX_ERROR = 0.15  # and only if no single probability is less sure than this
WORK_PER_SWEEP = 1e8  # flops, a few milliseconds: where sweeps cost more, fewer are made
CLEAR_ODDS = 2.0  # ln: in a closer race the background stays, since it extrapolates less wildly
PILOT_ERROR = 5.0  # ln: a pilot's estimate of a mode's mass can be off by about this much


class Draws(NamedTuple):
    model: SlabLikelihood
    states: list[State]
    error: float


def inclusion(
    path: msel.ModelPath, sweeps: int, seed: int, total_blocks: int | None
) -> tuple[Array, float]:
    """The probabilities and the error that `msel.sample_inclusion` describes."""
    problem = path.problem.compact()
    probabilities = np.zeros(problem.n_blocks)
    if path.candidates[0].exact or not problem.design().live.any():
        return probabilities, 0.0
    model, states, error = draw(path, problem, None, sweeps, seed, total_blocks)
    probabilities[model.blocks] = np.mean([state.inclusion for state in states], axis=0)
    return probabilities, error


def starts_of(path: msel.ModelPath) -> list[Array]:
    """The best support of each size up to 8, and then of sizes that grow by a quarter."""
    starts = [np.zeros(0, np.intp)]
    for c in sorted(path.candidates, key=lambda c: (len(c.blocks), c.rss)):
        if len(c.blocks) > len(starts[-1]) * (1.25 if len(starts) > 8 and not c.exact else 1):
            starts.append(np.array(c.blocks))
    return starts


def unit_responses(problem: msel.Problem) -> tuple[Array, Array]:
    """The responses at unit length, and their lengths. Rounding error becomes zero."""
    energies = column_energies(problem.Y)
    scales = 1 if problem.noise.scales is None else problem.noise.scales
    gains = 1 if problem.whitening.gains is None else problem.whitening.gains
    gross = (squares(problem.responses / scales).T * gains).sum(axis=1)
    lengths = np.sqrt(energies) * (energies > 1e-29 * gross + 1e-300)
    return problem.Y * (lengths > 0) / np.where(lengths > 0, lengths, 1), lengths


def weigh_starts(
    problem: msel.Problem,
    starts: list[Array],
    Y: Array,
    spectrum: Spectrum | None,
    prior: DiffusePrior,
) -> tuple[SlabLikelihood, Array]:
    """The likelihood of the starts' blocks, and ln p(Y, S, h) for each start and each h."""
    blocks = np.concatenate([*starts, [problem.design().live.argmax()]])  # never none
    model = SlabLikelihood(problem, _by_size(problem, blocks), Y, spectrum)
    return model, np.array([model.profile(s) - prior.size_cost(len(s)) / 2 for s in starts])


def draw(
    path: msel.ModelPath,
    problem: msel.Problem,
    spectrum: Spectrum | None,
    sweeps: int,
    seed: int,
    total_blocks: int | None,
) -> Draws:
    """A pilot chain, whose residual renews the working set and whitens the responses; the chain."""
    rng, Y = np.random.default_rng(seed), _independent(unit_responses(problem)[0])
    starts, prior = starts_of(path), DiffusePrior.of(problem, total_blocks)
    design, N = problem.design(), problem.effective_measurements
    model, profiles = weigh_starts(problem, starts, Y, spectrum, prior)
    best, h = divmod(int(profiles.argmax()), profiles.shape[1])
    support = starts[best]
    wanted, levels = np.concatenate([support, *starts]), np.ones(problem.n_blocks)
    for pilot, length in ((True, sweeps // 10 + 1), (False, sweeps)):
        fit = msel.Projection(problem)
        fit.move_to(support.tolist())
        R = residual(Y, fit.basis)
        T = response_whitener(R, N - fit.rank)
        T /= energy(Y @ T) ** 0.5
        blocks = _working_set(problem, wanted, len(support), design.energies(R @ T) / design.widths)
        if not np.array_equal(blocks, model.blocks):
            model = SlabLikelihood(problem, blocks, Y @ T, spectrum)
        else:
            model.set_responses(Y @ T)
        start = State(np.isin(blocks, support), levels[blocks], h, np.zeros(0))
        states, error = _run(GibbsChain(model, prior, start, rng), length)
        if pilot and states[-1].h:
            # No single flip leads from a background to many weak blocks, so those get a chain too.
            sparse = SlabLikelihood(problem, blocks, Y @ T, None)
            active = np.isin(blocks, starts[int(profiles[:, 0].argmax())])
            rival = GibbsChain(sparse, prior, State(active, start.levels, 0, np.zeros(0)), rng)
            bar = _log_mass(model, states, prior) - LOG_PRIOR[0] + CLEAR_ODDS
            seen, _ = _run(rival, length)
            mass = _log_mass(sparse, seen, prior)
            if abs(mass - bar) < PILOT_ERROR:
                seen, _ = _run(rival, sweeps // 2 + 1)
                mass = _log_mass(sparse, seen, prior)
            if mass > bar:
                states = seen
        last, mean = states[-1], np.mean([state.inclusion for state in states], axis=0)
        support, h, levels[blocks] = blocks[last.active], last.h, last.levels
        wanted = np.concatenate([support, blocks[np.argsort(-mean)[: len(blocks) // 3]]])
    return Draws(model, states, error)


def _run(chain: GibbsChain, sweeps: int) -> tuple[list[State], float]:
    """The states after a short burn-in, and half the gap between their two halves."""
    for _ in range(min(sweeps // 4, 5)):
        chain.sweep()
    states, check = list[State](), FIRST_CHECK
    while True:
        states.append(chain.sweep())
        spent = len(states) >= FIRST_CHECK // 2 and chain.work > WORK_PER_SWEEP * sweeps
        if (done := spent or len(states) >= sweeps) or len(states) == check:
            seen, half = np.array([state.inclusion for state in states]), (len(states) + 1) // 2
            error, P = (seen[:half].mean(axis=0) - seen[-half:].mean(axis=0)) / 2, seen.mean(axis=0)
            worst = float(abs(error).max())
            if done or (error @ error <= SETTLED * P @ (1 - P) and worst <= MAX_ERROR):
                return states, worst
            check += check // 4


def _log_mass(model: SlabLikelihood, states: list[State], prior: DiffusePrior) -> float:
    """About ln Σ p(Y, S) over the supports among which a chain moves: E ln p, plus their entropy.

    That of each block given all the others is a lower bound on the entropy.
    """
    logs = []
    for active, levels, h, inclusion in states[len(states) // 2 :]:
        fit = logsumexp(model.weigh(active, levels, slice(max(h - 1, min(h, 1)), h + 2)).log)
        entropy = (entr(inclusion) + entr(1 - inclusion)).sum()
        logs.append(fit - prior.size_cost(int(active.sum())) / 2 + entropy)
    return float(np.mean(logs))


def _by_size(problem: msel.Problem, blocks: Array) -> Array:
    blocks = np.unique(blocks)
    return blocks[np.argsort(problem.block_sizes[blocks], kind="stable")]


def _working_set(problem: msel.Problem, wanted: Array, needed: int, scores: Array) -> Array:
    """The blocks that the chain may use: ``wanted``, then those of the highest ``scores``."""
    design = problem.design()
    order = np.concatenate([wanted, np.argsort(-scores, kind="stable")])
    order = order[np.sort(np.unique(order, return_index=True)[1])]
    order = order[design.live[order]]
    room = WORKING_COLUMNS if design.at_hand else FETCHED_COLUMNS
    room = max(room, 3 * design.sizes[order[: needed + 1]].sum())
    return _by_size(problem, order[design.sizes[order].cumsum() <= room])


def _independent(Y: Array) -> Array:
    """Y without the responses that are combinations of the others, which are no new evidence."""
    from scipy.linalg import qr

    if Y.shape[1] == 1:
        return Y
    R, order = qr(Y, mode="r", pivoting=True)
    rank = max(1, int((abs(R.diagonal()) > NOISE_FLOOR**0.5).sum()))
    # With about as many responses as rows, the rows alone make them dependent.
    return Y[:, np.sort(order[:rank])] if 2 * rank < len(Y) else Y[:, Y.any(axis=0)]
