"""The linear model with independent Gaussian coefficients, which `runs` and `bsbl` both iterate."""

import numpy as np

import msel
from msel_builtin._arrays import Array, squares

MAX_ENTRIES = 100_000_000  # of the dense copy of A: 800 MB, and two more arrays of that size
MIN_NOISE = 1e-12  # of a response's energy: below it the Cholesky factor would lose its digits


def dense_model(
    problem: msel.Problem, normalize: msel.Normalize = "columns"
) -> tuple[Array, Array]:
    """The reduced A and Y as arrays, in p + L rows if they have more."""
    problem = problem.compact()
    design, (n, L) = problem.design(normalize), problem.Y.shape
    if not design.at_hand or n * len(design.scale) > MAX_ENTRIES:
        raise msel.NotApplicable(
            f"it needs a dense copy of A, which for {n:,} rows and {len(design.scale):,} columns "
            "is too large to make; give the blocks, and use the path bomp or search."
        )
    A = design.columns(np.arange(problem.n_blocks))
    if n <= A.shape[1] + L:
        return A, problem.Y
    R = np.asarray(np.linalg.qr(np.hstack([A, problem.Y]), "r"))
    return R[:, :-L], R[:, -L:]


class GaussianModel:
    """Y = A X + W, where row j of X has variance v_j and W has variance σ².

    Each column of Y has the covariance C = σ² I + A diag(v) Aᴴ. The cost is O(n² p) for n rows.
    ``N`` is the degrees of freedom of a response, which differs from n after a projection.

    Attributes
    ----------
    whitened_A, whitened_Y : R⁻¹A and R⁻¹Y, where R Rᴴ = C
    precisions : (p,) array of a_jᴴ C⁻¹ a_j
    correlations : (p, L) array AᴴC⁻¹Y. The posterior mean of X is diag(v) times this.
    rss : the mean over the responses of the squared residual at that mean
    freedom : the effective number of coefficients, Σ v_j a_jᴴ C⁻¹ a_j
    cost : L ln det C + tr(YᴴC⁻¹Y), which is −2 ln p(Y) for real data, up to a constant
    """

    def __init__(self, A: Array, Y: Array, variances: Array, noise: float, N: int) -> None:
        from scipy.linalg import get_lapack_funcs

        n, L = Y.shape
        scaled = A * np.sqrt(variances)
        root = np.linalg.cholesky(scaled @ scaled.conj().T + noise * np.eye(n))
        inverse = get_lapack_funcs("trtri", [root])(root, lower=True)[0]
        self.whitened_A: Array = np.matmul(inverse, A, out=scaled)
        self.whitened_Y: Array = inverse @ Y
        self.precisions: Array = np.einsum("ij,ij->j", scaled.conj(), scaled).real
        self.correlations: Array = (self.whitened_Y.conj().T @ self.whitened_A).conj().T
        self.rss = float(squares(noise * inverse.conj().T @ self.whitened_Y).sum()) / L
        self.freedom = float(variances @ self.precisions)
        log_det = 2 * np.log(root.diagonal().real).sum() + (N - n) * np.log(noise)
        self.cost = float(L * log_det + squares(self.whitened_Y).sum())
