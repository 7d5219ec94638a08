"""A Gibbs sampler over supports, with the coefficients and the noise level integrated out."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from msel_builtin._arrays import Array, squares
from msel_builtin.spike_slab.likelihood import LEVEL_PRIOR, LEVELS, DiffusePrior, SlabLikelihood
from msel_builtin.spike_slab.sweep import SweepTable

# Set by judgement. They change how fast the chain mixes, and not where it goes.
ALIKE = 0.5  # the squared correlation above which two blocks trade places rather than flip
MAX_TRADES = 8  # in a sweep


class State(NamedTuple):
    """The chain after one sweep. Arrays run over the working set."""

    active: Array
    levels: Array
    h: int
    inclusion: Array  # each block's probability given the others, which varies less than `active`


class GibbsChain:
    """The sampler of ``model``. ``work`` counts flops."""

    def __init__(
        self, model: SlabLikelihood, prior: DiffusePrior, start: State, rng: np.random.Generator
    ) -> None:
        self._model, self._rng, self.state, self.work = model, rng, start, 0.0
        priors = [-prior.size_cost(k) / 2 for k in range(len(model.sizes) + 2)]
        self._prior = [0.0, *np.diff(priors).tolist()]  # the log-odds of the k-th block
        starts = model.sizes.cumsum() - model.sizes
        self._room = max(model.N - 1, int(model.sizes @ start.active))
        overlap = np.add.reduceat(np.add.reduceat(squares(model.gram(0)), starts, 0), starts, 1)
        lengths = np.sqrt(overlap.diagonal())
        self._crowded = (overlap > ALIKE * lengths * lengths[:, None]).sum(axis=1) > 1

    def sweep(self) -> State:
        """Draw h, g and the levels; then visit each block; then let similar blocks trade places."""
        h, slab, levels = self._draw_variances()
        table = SweepTable(self._model, h, self.state.active.copy(), slab * levels)
        count, rng = len(levels), self._rng
        thresholds, odds, first, flips = rng.logistic(size=count), np.empty(count), 0, 0
        # Most visits change nothing, so go straight to the next one that does.
        while first < count:
            changes = self._changes(table)[first:]
            odds[first:] = np.where(table.active[first:], -changes, changes)
            if not (hits := changes > thresholds[first:]).any():
                break
            first += int(hits.argmax()) + 1
            table.flip(first - 1)
            flips += 1
        for block in rng.permutation(np.flatnonzero(table.active & self._crowded))[:MAX_TRADES]:
            table.flip(block)
            table.ridge[~table.active] = table.ridge[block]
            open_ = self._crowded & ~table.active
            table.flip(other := self._pick(np.where(open_, self._changes(table), -np.inf)))
            levels[other], flips = levels[block], flips + 2
        sizes = self._model.sizes
        width = table.width
        self.work += 30.0 * width**3 + sizes.sum() * width**2
        self.work += 10.0 * (flips + 1) * ((sizes**3).sum() + sizes.sum() * width)
        self.state = State(table.active, levels, h, expit(odds))
        return self.state

    def _pick(self, log: Array) -> int:
        """A flat index, drawn with probabilities in proportion to exp(log)."""
        return int((log + self._rng.gumbel(size=log.shape)).argmax())

    def _changes(self, table: SweepTable) -> Array:
        """The change in the log-posterior if each block alone were flipped."""
        sizes, penalty = self._model.sizes, self._model.penalty.item(table.h)
        k, changes = int(np.count_nonzero(table.active)), table.changes()
        changes += np.where(table.active, penalty - self._prior[k], self._prior[k + 1] - penalty)
        if (room := self._room - table.width) < sizes[-1]:
            changes[(sizes > room) & ~table.active] = -np.inf
        return changes

    def _draw_variances(self) -> tuple[int, float, Array]:
        """h from a random window around it, with g; then levels, by way of drawn coefficients."""
        model, rng, (active, levels, h, _) = self._model, self._rng, self.state
        low = h - int(rng.integers(3))
        window = slice(max(low, 0), low + 3)
        weighed = model.weigh(active, levels, window)
        i, g = divmod(self._pick(weighed.log), weighed.log.shape[1])
        slab, scores, gains = (
            model.slabs[window][i, g],
            weighed.scores[i],
            weighed.gains[i, g, :, None],
        )
        L, half = scores.shape[1], model.half
        variance = half * weighed.rest[i, g].sum() / rng.gamma(half * model.N * L)
        noise = rng.standard_normal(scores.shape)
        if half == 1:
            noise = (noise + 1j * rng.standard_normal(scores.shape)) / math.sqrt(2)
        coef = weighed.axes[i] @ (gains * scores / math.sqrt(variance) + np.sqrt(gains) * noise)

        levels = LEVELS[LEVEL_PRIOR.cumsum()[:-1].searchsorted(rng.random(len(active)))]
        sizes = model.sizes[active]
        strength = np.bincount(np.arange(len(sizes)).repeat(sizes), squares(coef).sum(axis=1))
        cost = strength[:, None] / (slab * LEVELS) + L * sizes[:, None] * np.log(LEVELS)
        log = np.log(LEVEL_PRIOR) - half * cost + rng.gumbel(size=cost.shape)
        levels[active] = LEVELS[log.argmax(axis=1)]
        return window.start + i, slab, levels
