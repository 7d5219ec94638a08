"""The marginal likelihood of a sum of terms, each with a Gaussian prior of its own.

With Y = Σ B_t β_t + W, rows of W drawn from N(0, Σ) and β_t from N(0, diag(v_t) ⊗ Σ),

    −2 ln p(Y) = N ln det(Yᵀ K⁻¹ Y) + L ln det K + constant,    K = I + Σ B_t diag(v_t) B_tᵀ.

All of it is computed from inner products of columns, so K is never formed.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

import msel
from msel_builtin._arrays import Array
from msel_builtin.terms.variables import MARGIN, Term, Variable, is_main, product, shapes_of

# A term's variance over the noise's. Its root has a half-Cauchy prior, cut off below at what the
# rows could detect, and above where the inner products would run out of digits.
RATIOS = np.exp(np.arange(-16.0, 16.0))
MEDIAN_RATIO = 0.1  # 0.03 predicted real tables as well, and 0.5 worse
NEGLIGIBLE = 0.003  # of a degree of freedom: a column that is shrunk to less is left out
MAX_RESPONSES = 8  # principal components of the responses that decide on terms and smoothness
ROUNDING = 1e-13  # of the responses' sum of squares


class Gram:
    """The reduced columns of the terms in play, and their inner products.

    Attributes
    ----------
    rows, L : int
        The degrees of freedom of Y, and the number of its principal components.
    vectors : (L + columns, n) array
        Those components, orthonormal, and then the terms' columns.
    products : (L + columns, L + columns) array
    places : mapping from term to its rows of both
    """

    def __init__(self, problem: msel.Problem) -> None:
        self.problem, self.rows = problem, problem.effective_measurements
        Y = problem.Y / np.linalg.norm(problem.Y, axis=0).clip(problem.rss_floor**0.5)
        axes, values, _ = np.linalg.svd(Y, full_matrices=False)
        self.L = max(1, min(int((values > 1e-6).sum()), MAX_RESPONSES, self.rows // 8))
        self.vectors, self.products = axes[:, : self.L].T, np.eye(self.L)
        self.places: dict[Term, Array] = {}
        self.shapes: dict[Term, tuple[Array, Array]] = {}
        self._functions: dict[Variable, Array] = {}
        # Dividing by the whitening's gain makes the priors independent of the weights' unit.
        gains = problem.whitening.gains
        self.scale = 1.0 if gains is None else float(len(Y) / gains.sum()) ** 0.5

    def _parts(self, term: Term) -> list[Array]:
        for variable in term:
            if variable not in self._functions:
                self._functions[variable] = variable.basis(variable.values)
        width = MARGIN if len(term) == 2 else None
        return [self._functions[v][:, : width if v.kind == "number" else None] for v in term]

    def columns(self, term: Term) -> Array:
        """A term's columns in the user's rows."""
        return product(self._parts(term))

    def hold(self, terms: Iterable[Term]) -> None:
        """Have these terms at hand and no others, so that memory stays bounded."""
        terms = dict.fromkeys(terms)
        old = [term for term in self.places if term in terms]
        more = {term: self._parts(term) for term in terms if term not in self.places}
        self.shapes |= {t: shapes_of(t, [M.shape[1] for M in parts]) for t, parts in more.items()}
        stay = np.concatenate([np.arange(self.L), *(self.places[term] for term in old)])
        reduced = (self.problem.reduce(product(parts)).T * self.scale for parts in more.values())
        self.vectors = np.vstack([self.vectors[stay], *reduced])
        known, added = self.vectors[: len(stay)], self.vectors[len(stay) :]
        cross, products = added @ known.T, self.products[stay][:, stay]
        self.products = np.block([[products, cross.T], [cross, added @ added.T]])
        order = [*old, *more]
        edges = self.L + np.cumsum([0, *(self.shapes[term][0].shape[1] for term in order)])
        self.places = {term: np.arange(*edges[i : i + 2]) for i, term in enumerate(order)}


@dataclass(frozen=True, eq=False)
class TermFit:
    """What one more term would do for a model.

    Attributes
    ----------
    term : Term
    gain : float
        2 ln of its Bayes factor, averaged over its shapes and sizes.
    straight : bool
        Whether its first shape is as probable as all others together.
    variances : (width,) array
        The most probable v, straight or not.
    freedom : float
        The effective number of its parameters, for each response.
    occam : float
        By how much ``gain`` falls short of what least squares on the fitted function would show.
    """

    term: Term
    gain: float
    straight: bool
    variances: Array
    freedom: float
    occam: float

    @property
    def is_given(self) -> bool:
        """Whether this is no more than one of the user's own blocks."""
        return is_main(self.term) and self.term[0].kind != "codes" and self.straight


class Model:
    """Some terms of a `Gram`, with fixed prior variances."""

    def __init__(self, gram: Gram, variances: Mapping[Term, Array]) -> None:
        self.gram, L = gram, gram.L
        at = np.concatenate([np.arange(0), *(gram.places[term] for term in variances)])
        v = np.concatenate([np.zeros(0), *variances.values()])
        self._at, self._roots = at[v > 0], np.sqrt(v[v > 0])
        self._products = gram.products[self._at] * self._roots[:, None]
        inner = self._products[:, self._at] * self._roots + np.eye(len(self._at))
        self._factor = np.linalg.cholesky(inner)
        self._fitted = self._solve(self._products[:, :L])
        scatter = (1 + ROUNDING) * np.eye(L) - self._fitted.T @ self._fitted
        self.unexplained = float(scatter.diagonal().min())  # of the best fitted component
        self._sphering = np.linalg.inv(np.linalg.cholesky(scatter)).T

    def _solve(self, right: Array, transposed: bool = False) -> Array:
        if not len(right):
            return right
        return np.asarray(lapack.dtrtrs(self._factor.T, right, trans=int(not transposed))[0])

    def _unscaled(self, values: Array) -> Array:
        """From the factor's coordinates to a row for each of the Gram matrix's columns."""
        coef = np.zeros((len(self.gram.products), values.shape[1]))
        coef[self._at] = self._roots[:, None] * self._solve(values, transposed=True)
        return coef

    def coefficients(self, Y: Array) -> Array:
        """The posterior mean of β for any reduced responses, to be indexed by ``gram.places``."""
        products = self._roots[:, None] * (self.gram.vectors @ Y)[self._at]
        return self._unscaled(self._solve(products))

    def covariance_root(self) -> Array:
        """R, indexed likewise, such that β has the posterior covariance σ² R Rᵀ."""
        return self._unscaled(np.eye(len(self._at)))

    def residuals(self) -> Array:
        """What the posterior mean leaves of Y's components, made uncorrelated: (n, L)."""
        vectors = self.gram.vectors
        rest = vectors[: self.gram.L] - self._unscaled(self._fitted).T @ vectors
        return np.asarray(rest.T @ self._sphering)

    def try_term(self, term: Term, bent: bool = False) -> TermFit:
        """Try v = ratio · shape for all ratios and shapes. ``bent`` rules out a straight fit."""
        gram, N, L = self.gram, self.gram.rows, self.gram.L
        shapes, odds = gram.shapes[term]
        at = slice(gram.places[term][0], gram.places[term][-1] + 1)
        explained = self._solve(self._products[:, at])
        information = gram.products[at, at] - explained.T @ explained
        score = (gram.products[at, :L] - explained.T @ self._fitted) @ self._sphering
        roots = np.sqrt(shapes)[:, :, None]
        values, vectors = np.linalg.eigh(roots * information * roots.transpose(0, 2, 1))
        values, score = values.clip(0), vectors.transpose(0, 2, 1) @ (roots * score)

        # The axes are now shapes, ratios, eigenvectors and responses.
        ratios = RATIOS[RATIOS * N > 1]
        signal = ratios[:, None] * values[:, None, :]
        beta = (ratios[:, None] / (1 + signal))[..., None] * score[:, None]
        fit = score.transpose(0, 2, 1)[:, None] @ beta
        gains = _gain(fit, N) - L * np.log1p(signal).sum(axis=2)
        prior = np.sqrt(ratios) / (MEDIAN_RATIO + ratios)
        weights = np.exp((gains - gains.max()) / 2) * np.outer(odds, prior / prior.sum())
        by_shape = weights.sum(axis=1)
        gain = float(gains.max() + 2 * np.log(by_shape.sum()))

        straight = len(odds) == 1 or bool(2 * by_shape[0] >= by_shape.sum() and not bent)
        shape = 0 if straight else 1 + by_shape[1:].argmax()
        best = shape, weights[shape].argmax()
        variances = shapes[shape] * ratios[best[1]]
        variances[variances * N < NEGLIGIBLE] = 0
        energy = beta[best].T @ (values[shape, :, None] * beta[best])
        energy += np.eye(L) * (1e-9 * energy.trace() + 1e-300)
        refitted = float(_gain(fit[best] @ np.linalg.solve(energy, fit[best]), N))
        freedom = float((signal[best] / (1 + signal[best])).sum())
        return TermFit(term, gain, straight, variances, freedom, refitted - gain)


def _gain(fit: Array, N: int) -> Array:
    """−N ln det(I − fit), for a stack of the shares that are explained of sphered responses."""
    left = 1 - fit[..., 0, 0] if fit.shape[-1] == 1 else np.linalg.det(np.eye(fit.shape[-1]) - fit)
    return np.asarray(-N * np.log(np.maximum(left, ROUNDING)))
