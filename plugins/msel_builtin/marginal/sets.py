"""Credible sets: few, similar blocks, of which at least one very likely matters."""

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.marginal.pool import Pool
from msel_builtin.marginal.posterior import Mixture, Posterior
from msel_builtin.marginal.spectra import NULL

LEVEL, PURITY = 0.95, 0.5  # as in susieR: a set of less similar blocks locates nothing
# The others were set by judgement.
MIN_LEAD = 0.005  # the inclusion probability that a set's likeliest block needs
MIN_GAIN = 1e-5  # a block that adds less to a set's probability is not considered
STAND_IN = 2.0  # how many times likelier a block must be where the set's others are absent


def credible_sets(posterior: Posterior) -> list[msel.CredibleSet]:
    """Disjoint sets, each grown from the likeliest block that is left."""
    pool, sets = posterior.pool, []
    inclusion = (posterior.inclusion * posterior.copies)[pool.blocks]
    free, tried = inclusion > MIN_GAIN, np.zeros(len(inclusion), bool)
    for lead in np.argsort(-inclusion, kind="stable").tolist():
        if inclusion[lead] < MIN_LEAD:
            break
        if tried[lead]:
            continue
        members, probability, purity = _grow(pool, posterior.mixture, inclusion, lead, free.copy())
        tried[members] = True
        if probability >= LEVEL:
            free[members] = False
            blocks = np.flatnonzero(np.isin(posterior.twins, pool.outside(tuple(members))))
            blocks = blocks[np.argsort(-posterior.inclusion[blocks], kind="stable")]
            sets.append(msel.CredibleSet(tuple(blocks.tolist()), (), min(probability, 1), purity))
    return sets


def _grow(
    pool: Pool, mixture: Mixture, inclusion: Array, block: int, allowed: Array
) -> tuple[list[int], float, float]:
    """Add the stand-in that raises the probability most, until it is enough or none is left."""
    members, probability, purity = [block], float(inclusion[block]), 1.0
    likeness = np.ones(len(allowed))  # each block's least correlation with a member
    missed, absent = np.ones(mixture.places.shape[:2]), np.ones(len(mixture.members))
    while probability < LEVEL:
        allowed[block] = False
        others = np.flatnonzero(allowed)
        likeness[others] = np.minimum(likeness[others], _correlations(pool, block, others))
        allowed &= likeness >= PURITY
        others = np.flatnonzero(allowed)
        if probability + inclusion[others].sum() < LEVEL:
            break
        # The chance that a place of a family, or a single support, holds no member.
        missed = (missed - mixture.places[:, :, block]).clip(0)
        absent *= 1 - mixture.members[:, block]
        without = (missed[:, :, None] - mixture.places[:, :, others]).clip(0).prod(axis=1)
        gains = mixture.weights @ (missed.prod(axis=1)[:, None] - without)
        gains += (mixture.single_weights * absent) @ mixture.members[:, others]
        gains = np.minimum(gains, inclusion[others])
        # A block that matters whether or not the members do is another signal.
        together = (inclusion[others] - gains) / probability
        gains[gains / (1 - probability) < STAND_IN * together] = 0
        if gains.max() < MIN_GAIN:
            break
        block = int(others[gains.argmax()])
        members.append(block)
        probability, purity = probability + float(gains.max()), min(purity, float(likeness[block]))
    return members, probability, purity


def _correlations(pool: Pool, block: int, others: Array) -> Array:
    """The largest canonical correlation of ``block`` with each of ``others``."""
    design, table = pool.design, pool.table
    if len(design.scale) == len(design.sizes):
        return np.asarray(abs(table[block, others]))
    # Along its principal axes, a block is orthonormal once its columns have unit length.
    energies = table.diagonal().real
    scale = (energies > NULL) / np.sqrt(np.maximum(energies, NULL))
    own, found = design.positions([block]), np.zeros(len(others))
    for size in set(design.sizes[others].tolist()):
        which = design.sizes[others] == size
        at = design.starts[others[which], None] + np.arange(size)
        cross = table[at[:, :, None], own] * scale[at][:, :, None] * scale[own]
        found[which] = np.linalg.svd(cross, compute_uv=False)[:, 0]
    return found
