"""A stepwise search for the components of the noise, together with the support."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

import msel
from msel_builtin.noise._fit import MIN_SPARE, NoiseFit
from msel_builtin.noise._pilot import is_tall, pilot, pilot_order

# It offers a component, in place of the one of its kind that the fit may have.
Proposer: TypeAlias = Callable[[NoiseFit], msel.NoiseComponent | None]

# Caps on effort: pilot selections from one start, and passes that refit each component in turn.
MAX_ROUNDS, MAX_SWEEPS = 4, 4
ALWAYS = -1e6  # the margin for a component that the user asked for
# From this many rows × columns², and rows a column, the components see only the fitted values.
CONDENSE_WORK, CONDENSE_ROWS = 2e8, 100


def starts(problem: msel.Problem, residuals: msel.Residuals) -> list[NoiseFit]:
    """Fits under white noise to search from: in the first round two, later the given one.

    A pilot under white noise spends false blocks on hiding the structure, and in the empty
    model's residuals a sparse signal looks like outliers. So neither start is enough. A
    dictionary hides the structure so well that the pilot's stronger half is a third start.
    """
    given = NoiseFit(problem, residuals, {})
    if residuals.blocks or residuals.previous:
        return [given]
    white = given.on(blocks) if (blocks := problem.cached(pilot)) else given
    if (
        not white.freedom
        or is_tall(problem)
        or (len(blocks) == problem.n_blocks and not problem.expansion)
    ):
        return [white]
    if problem.expansion is None or len(blocks) < 3:
        return [given, white]
    return [given, given.on(problem.cached(pilot_order)[: (len(blocks) + 1) // 2]), white]


@dataclass(frozen=True)
class Stepwise:
    """A component is taken if it lowers the cost by more than ``margin``.

    The ``costly`` proposers are asked only when no other has an offer. The ``excluded`` blocks are
    left out of every support.
    """

    proposers: Mapping[str, Proposer]
    margin: float = 0.0
    costly: Collection[str] = ()
    excluded: Collection[int] = ()

    def search(self, starts: list[NoiseFit]) -> NoiseFit:
        """The best components for the support of a single start, or the best fit near several."""
        starts = [self.allowed(start) for start in starts]
        if len(starts) == 1:
            return self.explain(starts[0])
        problem, fits = starts[0].problem, list[NoiseFit]()

        def fit(residuals: msel.Residuals) -> msel.Noise:
            return record(NoiseFit(problem, residuals, fits[-1].components))

        def record(start: NoiseFit) -> msel.Noise:
            fits.append(found := self.explain(start))
            W, name = found.whitening if found.components else None, " ".join(found.components)
            return msel.Noise(W, name=name)

        def select(noise: msel.Noise) -> tuple[int, ...] | None:
            if noise.whitening is None:
                return None
            return tuple(j for j in pilot(problem.under(noise)) if j not in self.excluded)

        for start in starts:
            if start.residuals.blocks not in (seen := [f.residuals.blocks for f in fits]):
                noise = record(start)
                msel.alternate_noise(problem, noise, start.residuals, fit, select, MAX_ROUNDS, seen)
        if (last := fits[-1]).mixes and not last.kept.all():
            # Dependent noise can imitate blocks that the outliers hid from the pilot.
            plain = {name: c for name, c in last.components.items() if not c.mixing}
            weighted = NoiseFit(problem, last.residuals, plain)
            record(weighted.on(select(msel.Noise(weighted.whitening)) or ()))
        if not any(found.components for found in fits):
            return starts[-1]
        freedom = max(found.freedom for found in (*fits, starts[-1]))
        return min([starts[-1], *fits], key=lambda found: self.cost(found, freedom))

    def allowed(self, fit: NoiseFit) -> NoiseFit:
        blocks = [j for j in fit.residuals.blocks if j not in self.excluded]
        return fit if len(blocks) == len(fit.residuals.blocks) else fit.on(blocks)

    def cost(self, fit: NoiseFit, freedom: float) -> float:
        return fit.cost(freedom) + self.margin * len(fit.components)

    def saving(self, old: NoiseFit, new: NoiseFit) -> float:
        if new.components and new.spare < MIN_SPARE:
            return -np.inf
        freedom = max(old.freedom, new.freedom)
        return self.cost(old, freedom) - self.cost(new, freedom)

    def explain(self, fit: NoiseFit) -> NoiseFit:
        """The best components for the fit's support, starting from those that it has."""
        n, d = (full := fit.residuals).basis.shape
        if n * d * d < CONDENSE_WORK or n < CONDENSE_ROWS * d:
            return self._add_components(fit)
        basis = np.linalg.qr(np.hstack([fit.problem.fixed_basis, full.responses - fit.values]))[0]
        slim = NoiseFit(fit.problem, replace(full, basis=basis, values=fit.values), fit.components)
        return NoiseFit(fit.problem, full, self._add_components(slim).components)

    def _add_components(self, fit: NoiseFit) -> NoiseFit:
        fit = self._backfit(fit)
        untried = sorted(self.proposers, key=lambda name: name in self.costly)
        untried = [name for name in untried if name not in fit.components]
        while fit.freedom and fit.spare >= MIN_SPARE:
            offers: dict[str, msel.NoiseComponent] = {}
            for name in untried:
                if offers and name in self.costly:
                    break
                if (offer := self.proposers[name](fit)) and offer.gain > self.margin:
                    offers[name] = offer
            if not offers:
                break
            untried.remove(name := max(offers, key=lambda name: offers[name].gain))
            if self.saving(fit, new := fit.amended(name, offers[name])) > 0:
                fit = self._backfit(new)
        return fit

    def _backfit(self, fit: NoiseFit) -> NoiseFit:
        """Refit each component given the others, and drop one that no longer pays."""
        for _ in range(MAX_SWEEPS):
            saved = 0.0
            for name in list(fit.components):
                if not (fit.freedom and (offer := self.proposers[name](fit))):
                    continue
                if (saving := self.saving(fit, new := fit.amended(name, offer))) > 0:
                    fit, saved = new, saved + saving
            if saved < 1:  # less than the likelihood's own scatter
                break
        for name in list(fit.components):
            if name in fit.components and self.saving(fit, fewer := fit.amended(name, None)) > 0:
                fit = fewer
        return fit
