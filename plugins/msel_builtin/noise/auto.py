"""The choice among the noise models."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import msel
from msel_builtin._invariances import ALL
from msel_builtin.noise._fit import NoiseFit
from msel_builtin.noise._hausman import distorts
from msel_builtin.noise._pilot import pilot
from msel_builtin.noise._report import report, with_scales
from msel_builtin.noise._stepwise import Proposer, Stepwise, starts
from msel_builtin.noise.robust import Robust

MARGIN = 4.0  # −2 ln of the prior odds against each component, so that doubt goes to white
MAX_SEARCHED = 12  # blocks in the search under white noise: a cap on effort
SEARCHED = 8.0
# What a wrong model of the mean can feign, in the order in which it is given up.
SYMPTOMS = {
    "spread": ("unequal-noise", "The residuals are larger in some rows than in others"),
    "ar": ("dependent-rows", "The residuals of neighbouring rows are alike"),
    "robust": ("outliers", "Some residuals are very large"),
}


@dataclass(frozen=True)
class Auto:
    """The likeliest combination of the other noise models, or white in doubt.

    Every installed noise model with ``joins_auto = True`` takes part. Their components are added
    one by one, together with the support, while each raises the penalised marginal likelihood.
    """

    name = "auto"
    invariances = ALL - {"row-order", "complex-embedding", "response-rotation"}
    pilot = staticmethod(pilot)  # which the core offers as `msel.scout`

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        models = msel.installed_methods("noise")
        members = [model() for model in models if getattr(model, "joins_auto", False)]
        skipped: dict[str, str] = {}
        proposers: dict[str, Proposer] = {m.name: partial(_ask, m, skipped) for m in members}
        proposers["jumps"] = Robust().propose_jumps
        costly = [m.name for m in members if getattr(m, "costly", False)]
        refused = [*residuals.previous.parameters.get("refused", ())] if residuals.previous else []
        firsts = starts(problem, residuals)
        while True:
            allowed = {name: propose for name, propose in proposers.items() if name not in refused}
            if "robust" in refused:
                allowed["robust"] = Robust().propose_gross
            fit = (search := Stepwise(allowed, MARGIN, costly)).search(firsts)
            if fit.components and len(firsts) > 1:
                fit = _or_white(fit, firsts[-1], search)
            suspects = [name for name in SYMPTOMS if name in fit.components and name not in refused]
            if not suspects or not distorts(fit):
                break
            refused.append(suspects[0])
        noise = with_scales(report(fit), fit)
        said = [f"The {name} model was not tried: {why}" for name, why in skipped.items()]
        left_out = {"skipped": list(skipped), "refused": refused}
        return replace(
            noise,
            parameters={**noise.parameters, **{key: v for key, v in left_out.items() if v}},
            findings=[*noise.findings, *said],
            warnings=[_refusal(name) for name in refused],
            covers={c for m in members if m.name not in skipped for c in getattr(m, "covers", ())},
        )


def _ask(member: Any, skipped: dict[str, str], fit: NoiseFit) -> msel.NoiseComponent | None:
    """A member's offer. One that is not applicable is noted, and one that fails is named."""
    try:
        offer = member.propose(fit)
    except msel.NotApplicable as reason:
        skipped[member.name] = str(reason)
        return None
    except (msel.MselError, MemoryError):
        raise
    except Exception as error:
        raise msel.MethodError(f"its member {member.name!r} raised {error!r}.") from error
    if offer is not None and not isinstance(offer, msel.NoiseComponent):
        raise msel.MethodError(f"its member {member.name!r} must propose a msel.NoiseComponent.")
    return offer


def _refusal(name: str) -> msel.Caveat:
    code, symptom = SYMPTOMS[name]
    message = (
        f"{symptom}, but more as a missing curve or group effect would make them than as noise, so "
        "this was not allowed for, and weak blocks are less sure than they look; transform the "
        f"response, add terms, or insist with {msel.argument('noise', name)}."
    )
    return msel.Caveat(code, message)


def _or_white(fit: NoiseFit, white: NoiseFit, search: Stepwise) -> NoiseFit:
    """``fit``, unless a better search under white noise explains the data as well.

    Where columns are smooth or alike, the signal that a greedy search misses passes for noise.
    """
    from msel_builtin.marginal.likelihood import scores_of
    from msel_builtin.paths.search import Search

    problem, greedy = fit.problem, len(white.residuals.blocks)
    room = (problem.effective_measurements - 1) // int(problem.block_sizes.max())
    length = min(greedy + MAX_SEARCHED // 2, MAX_SEARCHED, room, problem.n_blocks)
    if length < max(greedy, 1) or not problem.design().at_hand:
        return fit
    supports = [c.blocks for c in Search().generate(problem, length).candidates]
    rival = white.on(min(supports, key=scores_of(problem, supports, problem.prior).__getitem__))
    return rival if search.saving(fit, rival) > SEARCHED * len(rival.residuals.blocks) else fit
