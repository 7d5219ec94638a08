"""The choice among the noise models."""

from dataclasses import dataclass, replace

import msel
from msel_builtin._invariances import ALL
from msel_builtin.noise._explain import Explainer, Proposer
from msel_builtin.noise._report import report, with_scales
from msel_builtin.noise.ar import Ar
from msel_builtin.noise.background import Background, too_costly
from msel_builtin.noise.robust import Robust
from msel_builtin.noise.spread import Spread

MARGIN = 4.0
LEAST_BLOCKS = 30
ROWS_PER_BLOCK = 20


@dataclass(frozen=True)
class Auto:
    """The likeliest of the built-in noise models."""

    name = "auto"
    invariances = ALL - {"row-order", "complex-embedding", "response-rotation"}

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        proposers, skipped = _eligible(problem, residuals)
        account = Explainer(proposers, MARGIN).search(problem, residuals)
        covers = {"dependent-rows", "outliers", "unequal-noise", "background"} - {*skipped}
        noise = replace(with_scales(report(account), account), covers=covers)
        if not skipped:
            return noise
        said = [f"The {name} model was not tried: {why}." for name, why in skipped.items()]
        parameters = {**noise.parameters, "skipped": list(skipped)}
        return replace(noise, parameters=parameters, findings=[*noise.findings, *said])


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
