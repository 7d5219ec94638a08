"""The choice among the noise models."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import msel
from msel_builtin._invariances import ALL
from msel_builtin.noise._fit import NoiseFit, report
from msel_builtin.noise._hausman import distorts
from msel_builtin.noise._search import Stepwise, absorbed_signal, pilot, starts, white_rival
from msel_builtin.noise.robust import Robust, with_rare_columns
from msel_builtin.noise.spread import with_scales

MARGIN = 4.0  # −2 ln of the prior odds against each component, so that doubt goes to white
# What a wrong model of the mean can feign, in the order in which it is given up.
SYMPTOMS = {
    "spread": ("unequal-noise", "The residuals are larger in some rows than in others"),
    "ar": ("dependent-rows", "The residuals of neighbouring rows are alike"),
    "robust": ("outliers", "Some residuals are very large"),
    "clustered": ("dependent-rows", "The residuals of rows in one group are alike"),
}


@dataclass(frozen=True)
class Auto:
    """The likeliest combination of the other noise models, or white in doubt.

    Every installed noise model with ``joins_auto = True`` takes part. Their components are added
    one by one, together with the support, while each raises the penalised marginal likelihood.
    """

    name = "auto"
    supports = frozenset({"likelihood"})  # classes and counts skip it
    invariances = ALL - {"row-order", "complex-embedding", "response-rotation"}
    pilot = staticmethod(pilot)  # which the core offers as `msel.scout`

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        models = msel.installed_methods("noise")
        members = [model() for model in models if getattr(model, "joins_auto", False)]
        skipped: dict[str, str] = {}
        proposers: dict[str, Any] = {m.name: partial(_ask, m, skipped) for m in members}
        proposers["jumps"] = Robust().propose_jumps
        costly = [m.name for m in members if getattr(m, "costly", False)]
        previous, firsts, rival = residuals.previous, starts(problem, residuals), None
        refused = list(previous.parameters.get("refused", ())) if previous else []
        while True:
            allowed = {name: propose for name, propose in proposers.items() if name not in refused}
            replacing = (m for m in members if m.name in allowed and hasattr(m, "replaces"))
            excluded = [j for m in replacing for j in m.replaces(problem)]
            if "robust" in refused:
                allowed["robust"] = Robust().propose_gross
            fit = (search := Stepwise(allowed, MARGIN, costly, excluded)).search(firsts)
            if fit.components and not rival and len(firsts) > 1:
                rival = search.allowed(white_rival(fit, firsts[-1]))
            elif fit.components and previous and not previous.whitening and previous.blocks:
                rival = firsts[0].on(previous.blocks)
            if rival and search.saving(fit, rival) > 0:
                fit = rival
            suspects = [name for name in SYMPTOMS if name in fit.components and name not in refused]
            if not excluded and "clustered" in suspects:  # no factor could take its place
                suspects.remove("clustered")
            if not suspects or not distorts(fit, excluded):
                break
            refused.append(suspects[0])
        fit, kept = with_rare_columns(fit, search), [*map(search.allowed, firsts)]
        noise = with_scales(report(fit), fit)
        said = [f"The {name} model was not tried: {why}" for name, why in skipped.items()]
        left_out = {"skipped": list(skipped), "refused": refused}
        return replace(
            noise,
            parameters={**noise.parameters, **{key: v for key, v in left_out.items() if v}},
            findings=[*noise.findings, *said],
            warnings=[*map(_refusal, refused), *absorbed_signal(fit, kept, rival)],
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
        f"{symptom}, but allowing for that moves the fit further than noise could, so it was not "
        f"done. Transform the response, or insist with {msel.argument('noise', name)}."
    )
    return msel.Caveat(code, message)
