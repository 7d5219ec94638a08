"""The choice among the noise models."""

from dataclasses import dataclass, replace

import msel
from msel_builtin._invariances import ALL
from msel_builtin.marginal.likelihood import marginal_of
from msel_builtin.marginal.prior import prior_cost
from msel_builtin.noise._distortion import distorts
from msel_builtin.noise._explain import Explainer, Proposer
from msel_builtin.noise._report import report, with_scales
from msel_builtin.noise.ar import Ar
from msel_builtin.noise.background import Background, too_costly
from msel_builtin.noise.robust import Robust
from msel_builtin.noise.spread import Spread
from msel_builtin.paths.search import Search

MARGIN = 4.0  # −2 ln of the prior odds against each fault, so that doubt goes to white
LEAST_BLOCKS = 30  # fewer make no background
ROWS_PER_BLOCK = 20  # with more rows than this for each, the blocks can simply all be fitted
BEYOND_GREEDY = 6  # blocks by which the second look may outgrow the greedy support
LONGEST_LOOK = 12
# The faults that a wrong mean can feign, in the order in which they are given up.
SYMPTOMS = {
    "spread": ("unequal-noise", "The residuals are larger in some rows than in others"),
    "ar": ("dependent-rows", "The residuals of neighbouring rows are alike"),
    "robust": ("outliers", "Some residuals are very large"),
}


@dataclass(frozen=True)
class Auto:
    """The likeliest combination of the built-in noise models, or white in doubt.

    It adds the faults of ``ar``, ``robust``, ``spread`` and ``background`` one by one, together
    with the support, while each raises the marginal likelihood by more than its price.
    """

    name = "auto"
    invariances = ALL - {"row-order", "complex-embedding", "response-rotation"}

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        proposers, skipped = _eligible(problem, residuals)
        refused: list[str] = residuals.memo.setdefault("refused", [])
        first_round = not residuals.blocks and "searched" not in residuals.memo
        while True:
            allowed = {name: propose for name, propose in proposers.items() if name not in refused}
            if "robust" in refused:
                allowed["robust"] = Robust().propose_gross
            account = Explainer(allowed, MARGIN, _best_if_white).search(problem, residuals)
            suspects = [name for name in SYMPTOMS if name in account.parts and name not in refused]
            if not suspects or not distorts(account):
                break
            refused.append(suspects[0])
            if first_round:
                del residuals.memo["searched"]
        noise = with_scales(report(account), account)
        said = [f"The {name} model was not tried: {why}." for name, why in skipped.items()]
        left_out = {"skipped": list(skipped), "refused": list(refused)}
        return replace(
            noise,
            parameters={**noise.parameters, **{key: v for key, v in left_out.items() if v}},
            findings=[*noise.findings, *said],
            warnings=[_refusal(name) for name in refused],
            covers={"dependent-rows", "outliers", "unequal-noise", "background"} - {*skipped},
        )


def _refusal(name: str) -> msel.Caveat:
    code, symptom = SYMPTOMS[name]
    message = (
        f"{symptom}, but more as a missing curve or group effect would make them than as noise, so "
        "this was not allowed for, and weak blocks are less sure than they look; transform the "
        f"response, add terms, or insist with {msel.argument('noise', name)}."
    )
    return msel.Caveat(code, message)


def _best_if_white(problem: msel.Problem, greedy: int) -> tuple[int, ...]:
    """Where columns are smooth or alike, what a greedy search misses passes for a fault."""
    if not problem.design().at_hand:
        return ()
    room = (problem.effective_measurements - 1) // int(problem.block_sizes.max())
    length = min(greedy + BEYOND_GREEDY, LONGEST_LOOK, room, problem.n_blocks)
    if length < max(greedy, 1):
        return ()
    supports = [c.blocks for c in Search().generate(problem, length).candidates]
    costs = marginal_of(problem).costs(supports)
    return min(supports, key=lambda s: costs[s] + prior_cost(len(s), problem.n_blocks))


def _eligible(
    problem: msel.Problem, residuals: msel.Residuals
) -> tuple[dict[str, Proposer], dict[str, str]]:
    proposers: dict[str, Proposer] = {}
    skipped = {}
    if residuals.rows is not None:
        robust = Robust()
        proposers = {"spread": Spread().propose, "robust": robust.propose}
        if residuals.is_sorted:
            skipped["ar"] = "the rows are sorted by the response, so their order is no time"
        else:
            proposers |= {"ar": Ar().propose, "jumps": robust.propose_jumps}
    if problem.n_blocks >= max(LEAST_BLOCKS, len(problem.Y) / ROWS_PER_BLOCK):
        if reason := too_costly(problem):
            skipped["background"] = reason
        else:
            proposers["background"] = Background().propose_if_related
    return proposers, skipped
