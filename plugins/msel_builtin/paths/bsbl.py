"""Block sparse Bayesian learning by bound optimisation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import msel
from msel_builtin._arrays import Array, squares
from msel_builtin._fields import ALL, check, option
from msel_builtin._pursuit import add_best
from msel_builtin.runs.gaussian import MIN_NOISE, GaussianModel, dense_model

FIRST_NOISE = 0.01  # its share of Y at the start
PRUNED = 1e-4  # a block whose variance falls below this share of the noise's is dropped
MAX_CORRELATION = 0.99  # as in the authors' program; at 1 a block's covariance would be singular


@dataclass(frozen=True)
class Bsbl:
    """Block sparse Bayesian learning (BSBL-BO), with correlation within the blocks.

    The method of Zhang and Rao (2013). Each response's coefficients in block j are Gaussian with
    covariance γ_j B, where B has the entries r^|a − b|. Bound optimisation fits each γ_j to the
    marginal likelihood, and EM steps fit r and the noise. The path takes the blocks in falling
    order of γ_j. With ``estimate="posterior"`` the coefficients are BSBL's own posterior mean.

    The path's `details` hold `variances` (the γ_j), `correlation`, `noise` and `log_likelihood`,
    for `problem.design(normalize)` and `problem.Y`.
    """

    name = "bsbl"
    specialised = True  # it is built to estimate the signal, and is slow on large designs
    correlated: bool = option(True, "Learn the correlation within blocks; otherwise it is 0.")
    normalize: Literal["none", "columns"] = option("none", "A as it is, or unit columns.")
    tol: float = option(1e-4, "The relative change of the coefficients that ends the iteration.")
    max_iter: int = option(600, "The most iterations.")

    def __post_init__(self) -> None:
        check(0 < self.tol < 1, "tol must lie between 0 and 1")
        check(self.max_iter >= 1, "max_iter must be 1 or more")

    @property
    def invariances(self) -> frozenset[str]:
        # The embedding would make neighbours of a real and an imaginary part.
        kept = ALL - {"complex-embedding"}
        return kept - {"column-scale"} if self.normalize == "none" else kept

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        learned = problem.cached(_Learner, self)
        fit, candidates, unused = msel.Projection(problem), [], learned.variances > 0
        while len(fit.blocks) < max_blocks and add_best(fit, learned.variances, unused):
            candidates.append(fit.candidate())
        message = "bsbl's coefficients were still changing at its last step; raise its max_iter."
        warnings = [msel.Caveat("not-converged", message)] * (not learned.converged)
        ratios = problem.design(self.normalize).scale / problem.design().scale.clip(1e-300)
        mean = problem.fit(range(problem.n_blocks), learned.X * learned.unit * ratios[:, None])
        details = learned.details() | {"posterior_mean": mean}
        return msel.ModelPath(problem, candidates, warnings=warnings, details=details)


class _Learner:
    """The iteration, on responses of unit energy. Writing B = F Fᵀ makes the prior independent."""

    def __init__(self, problem: msel.Problem, options: Bsbl) -> None:
        A, Y = dense_model(problem, options.normalize)
        design, N, L = problem.design(options.normalize), problem.effective_measurements, Y.shape[1]
        self.unit, self.N = (problem.null_rss / L) ** 0.5, N
        lengths = design.block_sums(squares(A).sum(axis=0)) / design.sizes  # squared, of a column
        self.variances = design.live / max(squares(A).sum(), 1)
        self.noise, self.correlation, self.converged = FIRST_NOISE / N, 0.0, False
        self.X, Y = np.zeros((A.shape[1], L), Y.dtype), Y / self.unit
        for left in range(options.max_iter - 1, -1, -1):
            blocks = np.flatnonzero(self.variances)
            at, sizes = design.positions(blocks), design.sizes[blocks]
            starts, v = sizes.cumsum() - sizes, self.variances[blocks].repeat(sizes)
            factor = _Factor(self.correlation, sizes)
            self.model = model = GaussianModel(factor.right(A[:, at]), Y, v, self.noise, N)
            old, self.X = self.X, np.zeros_like(self.X)
            self.X[at] = factor.left(v[:, None] * model.correlations)
            self.converged = np.linalg.norm(self.X - old) <= options.tol * np.linalg.norm(self.X)
            if self.converged or not left:
                break
            if options.correlated and sizes.max(initial=0) > 1:
                self.correlation = _correlation(model, factor, v)
            gains = np.add.reduceat(squares(model.correlations).mean(axis=1), starts)
            self.variances[blocks] *= np.sqrt(gains / np.add.reduceat(model.precisions, starts))
            self.noise = max((model.rss + self.noise * model.freedom) / N, MIN_NOISE)
            self.variances[self.variances * lengths < PRUNED * self.noise] = 0
            msel.report_progress(options.max_iter - left, options.max_iter)

    def details(self) -> dict[str, object]:
        half, count = (1.0 if self.X.dtype.kind == "c" else 0.5), self.N * self.X.shape[1]
        cost = self.model.cost + count * np.log(np.pi / half * self.unit**2)
        return {
            "variances": self.variances * self.unit**2,
            "correlation": self.correlation,
            "noise": self.noise * self.unit**2,
            "log_likelihood": -half * cost,
        }


class _Factor:
    """The block-diagonal F that turns independent values into an AR(1) series within each block."""

    def __init__(self, r: float, sizes: Array) -> None:
        places = np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)
        self.r, self.followers = r, np.flatnonzero(places)
        self._scale = np.where(places, np.sqrt(1 - r * r), 1)[:, None]
        self._steps = [
            np.flatnonzero(places == k) for k in range(1, sizes.max(initial=0) if r else 0)
        ]

    def left(self, M: Array) -> Array:
        """F M."""
        M = M * self._scale
        for at in self._steps:
            M[at] += self.r * M[at - 1]
        return M

    def right(self, M: Array) -> Array:
        """M F."""
        M = M.T.copy()
        for at in reversed(self._steps):
            M[at - 1] += self.r * M[at]
        return np.asarray(M * self._scale).T


def _correlation(model: GaussianModel, factor: _Factor, variances: Array) -> float:
    """Over all blocks, the mean of E[x_a x_{a−1}] / γ over that of E[x_a²] / γ."""
    root, at = np.sqrt(variances)[:, None], factor.followers
    mean, explained = factor.left(root * model.correlations), factor.left(root * model.whitened_A.T)
    L = mean.shape[1]
    own = 1 + (squares(mean).sum() / L - squares(explained).sum()) / len(mean)
    lagged = np.vdot(mean[at], mean[at - 1]) / L - np.vdot(explained[at], explained[at - 1])
    ratio = (factor.r + lagged.real / len(at)) / own
    return float(np.clip(ratio, -MAX_CORRELATION, MAX_CORRELATION))
