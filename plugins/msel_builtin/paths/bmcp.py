"""The group MCP path."""

from dataclasses import dataclass

from msel_builtin._fields import option
from msel_builtin.paths._concave import Concave


@dataclass(frozen=True)
class Bmcp(Concave):
    """The group MCP path: like the block LASSO, but large blocks are not shrunk.

    The minimax concave penalty of Zhang (2010), on blocks as in Breheny and Huang (2015). It finds
    a local minimum of ½‖Y − AX‖²_F + Σ_j ρ(‖X_j‖_F) for falling λ, where λ_j = λ √(size of j) and

    ρ′(t) = max(λ_j − t/γ, 0)

    The path's `details` hold `lambdas`, `supports` and `coefs`, as those of `blasso` do.
    """

    name = "bmcp"
    knee = 0
    gamma: float = option(3.0, "The penalty is flat from γ λ on. A large γ gives the block LASSO.")
