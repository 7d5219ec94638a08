"""The marginal likelihood of many supports at once. docs/evidence.md derives it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array, Support, squares
from msel_builtin.marginal.responses import ResponseModels, factors, white, wishart
from msel_builtin.marginal.spectra import Factors, Spectra, spectra_of

MAX_RANK = 8  # of a low-rank signal: its prior weight halves with each rank
MAX_FACTORS = 4  # in the noise, likewise
MIN_STRENGTH = 1e-12  # of a block's prior variance, relative to the largest
UNEQUAL = 4.0  # −2 ln of the prior odds that blocks differ in strength, set by simulation


@dataclass(frozen=True)
class RidgeModel:
    """A fitted model as a ridge regression of Z, which ranks nearby supports cheaply.

    The cost is ``count · ln(rest + tr Zᴴ K⁻¹ Z) + weight · ln det K``, with K = I + g A_S A_Sᴴ.
    """

    Z: Array
    g: float
    count: float
    weight: float
    rest: float = 0.0


class Marginal:
    """−2 ln p(Y | S), up to a constant. ``Y`` has unit norm, and orthogonal columns."""

    def __init__(self, problem: msel.Problem) -> None:
        problem = problem.compact()
        self.design, self.N = problem.design(), problem.effective_measurements
        self.floor = problem.rss_floor / problem.null_rss
        self.parts = 2 if problem.is_complex else 1
        left, values, _ = np.linalg.svd(problem.Y / problem.null_rss**0.5, full_matrices=False)
        rank = min(max(1, int((values**2 > self.floor).sum())), self.N)
        self.Y: Array = left[:, :rank] * values[:rank]
        # A response that is a combination of the others is no new evidence.
        self.L = rank if rank < self.N else problem.Y.shape[1]
        self._ranks = np.append(np.arange(1, min(rank, MAX_RANK + 1)), self.L)
        # With many rows per response, the Wishart prior learns a factor as well as anything.
        most = min(rank - 1, MAX_FACTORS, self.N // 5) if 8 * self.L > self.N else 0
        self.factors = np.arange(1, most + 1)
        odds = [0.5 ** self._ranks[:-1] / 2, [1.0, 0.25][: self.L], 0.5**self.factors / 4]
        self._charges = -2 * np.log(np.concatenate(odds) / np.concatenate(odds).sum())
        self._known: dict[Support, float] = {}
        self._fitted: dict[Support, list[ResponseModels]] = {}

    def costs(self, supports: Iterable[Support]) -> dict[Support, float]:
        """The cost of each support, with the models of the responses averaged."""
        wanted = sorted(set(supports), key=lambda support: (len(support), support))
        ordered = [support for support in wanted if support not in self._known]
        costs: list[float] = []
        for spectra in spectra_of(self.design, self.Y, ordered, self.floor):
            families = self._fit(spectra)
            cost = self._average(families)
            variances, gain, price = self._strengths(spectra, families[0].g[:, -1:])
            if len(which := np.flatnonzero(gain > price)):
                unequal = self._average(self._fit(spectra.rescaled(which, variances)))
                cost[which] = np.minimum(cost[which], unequal + price[which])
            costs += cost.tolist()
        self._known.update(zip(ordered, costs, strict=True))
        return {support: self._known[support] for support in wanted}

    def is_white(self, support: Support) -> bool:
        """Whether white noise is the most probable model of what ``support`` leaves."""
        return self.L == 1 or bool(
            self._charged(self._families(support)).argmin() < len(self._ranks)
        )

    def _families(self, support: Support) -> list[ResponseModels]:
        if support not in self._fitted:
            spectra = next(spectra_of(self.design, self.Y, [support], self.floor))
            self._fitted[support] = self._fit(spectra)
        return self._fitted[support]

    def frozen(self, support: Support, white: bool = False) -> RidgeModel:
        """The most probable model of the responses for ``support``, frozen at its fitted values.

        With ``white``, the most probable of those with white noise.
        """
        families = self._families(support)
        models = [(family, i) for family in families for i in range(len(family.ranks))]
        costs = self._charged(families)[0, : len(self._ranks) if white else None]
        family, i = models[costs.argmin()]
        Z, rank = self.Y @ (family.basis[0] * family.scales[0, i]), int(family.ranks[i])
        Z /= np.linalg.norm(Z)
        count, rest = self.parts * self.N * self.L, squares(Z[:, rank:]).sum()
        return RidgeModel(Z[:, :rank], float(family.g[0, i]), count, self.parts * rank, rest)

    def _fit(self, spectra: Spectra) -> list[ResponseModels]:
        N, L = self.N, self.L
        families = [white(spectra, N, L, self._ranks)]
        if L > 1:
            families.append(wishart(spectra, N, L, self.parts, families[0].g[:, -1:], self.floor))
        if len(self.factors):
            families.append(factors(spectra, N, L, self.factors))
        return families

    def _charged(self, families: list[ResponseModels]) -> Array:
        result: Array = self.parts * np.hstack([family.cost for family in families]) + self._charges
        return result

    def _average(self, families: list[ResponseModels]) -> Array:
        result: Array = -2 * np.logaddexp.reduce(-self._charged(families) / 2, axis=1)
        return result

    def _strengths(self, spectra: Factors, g: Array) -> tuple[Array, Array, Array]:
        """A prior variance for each block, from the posterior under the common ``g``, (s, 1).

        Returns each column's, relative to the largest; about what they would gain; their price.
        """
        e, V, owners = spectra.e, spectra.axes, spectra.owners
        coef = V @ (spectra.fitted * (g * np.sqrt(e) / (1 + g * e))[:, :, None])
        freedom = (squares(V) @ (g * e / (1 + g * e))[:, :, None])[:, :, 0]
        count, slots = len(e), owners.max() + 2  # the first slot of each support takes the padding
        at = owners + 1 + slots * np.arange(count)[:, None]
        energy, freedom = (
            np.bincount(at.ravel(), values.ravel(), count * slots).reshape(count, slots)
            for values in (squares(coef).sum(axis=2), freedom)
        )
        used = freedom > 1e-9
        strength = np.where(used, energy, 0) / np.maximum(freedom, 1e-9) + 1e-300
        strength = np.maximum(strength / strength.max(axis=1, keepdims=True), MIN_STRENGTH)
        counts = self.parts * self.L * freedom * used
        mean = (counts * strength).sum(axis=1, keepdims=True) / (counts.sum(axis=1)[:, None] + 1e-9)
        mean = np.maximum(mean, MIN_STRENGTH)
        gain = (counts * np.log(mean / strength)).sum(axis=1)
        # Each ln g is uniform from the noise level to the largest, and known to ±√(2/count).
        prices = 2 * np.log1p(np.log(np.e + g / mean) * np.sqrt(counts / (4 * np.pi)))
        price = prices.sum(axis=1) * (1 - 1 / np.maximum(used.sum(axis=1), 1)) + UNEQUAL
        return strength.ravel()[at], gain, price


def scores_of(
    problem: msel.Problem, supports: Iterable[Support], prior: msel.SupportPrior
) -> dict[Support, float]:
    """−2 ln [p(Y | S) p(S)] for each support. No method computes one that another already has."""
    costs = problem.cached(Marginal).costs(supports)
    return {support: cost + prior.cost(support) for support, cost in costs.items()}
