"""The group SCAD path."""

from dataclasses import dataclass

from msel_builtin._fields import option
from msel_builtin.paths._concave import Concave


@dataclass(frozen=True)
class Bscad(Concave):
    """The group SCAD path: the block LASSO for small blocks, and no shrinkage for large ones.

    The penalty of Fan and Li (2001), on blocks as in Breheny and Huang (2015). It finds a local
    minimum of ½‖Y − AX‖²_F + Σ_j ρ(‖X_j‖_F) for falling λ, where λ_j = λ √(size of j) and

    ρ′(t) = min(λ_j, max(γ λ_j − t, 0) / (γ − 1))

    The path's `details` hold `lambdas`, `supports` and `coefs`, as those of `blasso` do.
    """

    name = "bscad"
    knee = 1
    gamma: float = option(3.7, "The penalty is flat from γ λ on. A large γ gives the block LASSO.")
