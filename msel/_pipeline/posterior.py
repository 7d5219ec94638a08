"""The public functions of the spike-and-slab posterior, which the criterion ``fdr`` provides."""

from dataclasses import dataclass, replace

from msel._base.errors import NotApplicable, argument
from msel._model.capabilities import Capabilities
from msel._model.fit import Fit
from msel._model.path import ModelPath
from msel._numerics.arrays import Array
from msel._plugins.options import name_of
from msel._plugins.registry import resolve
from msel._results.selection import Selection, with_fit


@dataclass(frozen=True, eq=False)
class Inclusion:
    """What `sample_inclusion` returns.

    Attributes
    ----------
    probabilities : (n_blocks,) array
        The posterior probability that each free block is in the support.
    error : float
        Half the largest gap between the estimates of the chain's two halves.
    """

    probabilities: Array
    error: float


def sample_inclusion(
    path: ModelPath, *, sweeps: int = 300, seed: int = 0, total_blocks: int | None = None
) -> Inclusion:
    """Each block's probability under a spike-and-slab prior that learns from the data.

    A Gibbs sampler draws supports together with the share of true blocks and the variance of
    their coefficients, so it suits many weak blocks as well as a few strong ones.

    Parameters
    ----------
    path : ModelPath
        The chain starts at its most probable candidate, and is free to leave the path.
    sweeps : int
        The most visits to each block. The chain stops sooner once its two halves agree.
    seed : int
    total_blocks : int, optional
        The number of blocks before they were screened down to the problem's.

    Examples
    --------
    >>> import numpy as np, msel
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((50, 20))
    >>> path = msel.generate_path(msel.Problem(A, A[:, 3] + rng.standard_normal(50)))
    >>> np.flatnonzero(msel.sample_inclusion(path).probabilities > 0.9)
    array([3])
    """
    return Inclusion(*resolve("fdr", "criterion").inclusion(path, sweeps, seed, total_blocks))


def with_posterior(selection: Selection) -> Selection:
    """The same selection, with the posterior mean as its coefficients: the generator's, if any."""
    path, fit = selection.path, selection.path.details.get("posterior_mean")
    if not isinstance(fit, Fit):
        if Capabilities(path.generator).refit:
            raise NotApplicable(
                f"{argument('estimate', 'posterior')} would not keep the constraints that "
                f"{name_of(path.generator)} puts on the coefficients; use another path, or "
                f"{argument('estimate', 'refit')}."
            )
        total = Capabilities(selection.criterion).total_blocks
        fit = resolve("fdr", "criterion").posterior_mean(selection, total)
    return replace(with_fit(selection, fit), estimate="posterior")
