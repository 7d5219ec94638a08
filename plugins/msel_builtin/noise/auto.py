"""The choice among the noise models, and the test by which it refuses one."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import gammaincc

import msel
from msel_builtin._arrays import Array, orthonormal, residual, squares
from msel_builtin._fields import ALL
from msel_builtin.noise._fit import NoiseFit, has_atoms, report
from msel_builtin.noise._search import Stepwise, absorbed_signal, pilot, starts, white_rival
from msel_builtin.noise.ar import Ar
from msel_builtin.noise.clustered import find_grouping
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
# Rules of thumb, which tests/benchmarks/constants.py halves and doubles.
MAX_LEVEL = 0.15  # of Hausman's test. It is 1/p_B, since false blocks grow with the blocks on offer
HARMLESS = 0.02  # a smaller share of the residuals' energy is not worth the precision
ROOT_BIAS = 5.0  # over the rows: by about this, a fit understates the largest root of a series
# Caps on the test's effort: its draws, which need give only a mean and a variance; the rows and
# the responses that it reads; and rows × columns², for the basis of all columns.
DRAWS, MAX_ROWS, MAX_RESPONSES, MAX_WORK = 64, 20_000, 3, 1e10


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
            if not suspects or not _distorts(fit, excluded):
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


def _distorts(fit: NoiseFit, excluded: Collection[int]) -> bool:
    """Hausman's test: whether least squares could explain more of the residuals than chance allows.

    If the linear model is right, weighting the rows changes only the precision of its fit. If it
    misses a curve or a group's level, the residuals look heteroscedastic or serial, and weighting
    them fits another line, which predicts worse. A wild bootstrap gives the null distribution.
    """
    mixing = {name for name, component in fit.components.items() if component.mixing}
    if not fit.freedom or mixing - {"ar", "jumps", "clustered"}:
        return False  # the bootstrap can draw no other dependence between rows
    seen = fit.sphering(fit.values)[:, :MAX_RESPONSES]
    genuine = np.flatnonzero(~fit.gross)
    genuine = genuine[:: 1 + len(genuine) // MAX_ROWS]
    level = np.linalg.qr(fit.problem.fixed_basis[genuine, : int(report(fit).offset is not None)])[0]
    spans = [orthonormal(columns[genuine]) for columns in _column_sets(fit, excluded)]

    def shares(values: Array) -> Array:
        values = residual(values[genuine], level)
        total = squares(values).sum()
        return np.array([squares(Q.conj().T @ values).sum() / total for Q in spans])

    if not spans or (observed := shares(seen)).max() < HARMLESS:
        return False
    null = _odds(np.array([shares(draw) for draw in _draws(fit, seen)]))
    rate = null.mean(axis=0) / np.maximum(null.var(axis=0), 1e-300)  # of a gamma law
    chance = gammaincc(rate * null.mean(axis=0), rate * _odds(observed))
    beyond = chance < min(MAX_LEVEL, 1 / max(fit.problem.n_blocks, 1))
    return bool((beyond & (observed > HARMLESS)).any())


def _column_sets(fit: NoiseFit, excluded: Collection[int]) -> list[Array]:
    """The support's columns, and all columns if they are few: sets that the noise did not pick."""
    problem, basis = fit.problem, fit.residuals.basis
    # The first atoms were tuned under white noise, so any other moves their fit.
    untuned = has_atoms(problem) and problem.base.previous is None
    design, sets = problem.design(), [basis] if basis.shape[1] and not untuned else []
    p, unused = len(design.scale), len(fit.residuals.blocks) < problem.n_blocks
    few = 3 * p <= 2 * fit.n and fit.n * p * p <= MAX_WORK
    built = len(problem.expansion.components) if problem.expansion else 0  # to fit the response
    if unused and few and design.at_hand and built < problem.n_blocks:
        columns = design.columns([j for j in range(built, problem.n_blocks) if j not in excluded])
        sets.append(np.hstack([problem.fixed_basis, columns]))
    return sets


def _odds(shares: Array) -> Array:
    shares = shares.clip(1e-12, 1 - 1e-12)
    return np.asarray(shares / (1 - shares))


def _draws(fit: NoiseFit, seen: Array) -> list[Array]:
    """Residuals that the fitted noise could have left: its own innovations, with random signs."""
    n, L = seen.shape
    root = np.sqrt(fit.weights)[:, None]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n, DRAWS)).repeat(L, axis=1)
    grouping = fit.problem.cached(find_grouping, None) if "clustered" in fit.components else None
    noise = (signs[grouping.codes] if grouping else signs) * np.tile(seen * root, DRAWS)
    if not grouping and (ar := fit.components.get("ar")):
        innovations = signs[fit.kept] * np.tile(fit.before(Ar.stage + 1).apply(seen), DRAWS)
        noise[fit.kept] = _series(ar.parameters["coefficients"], innovations)
    refitted = replace(fit.residuals, values=noise / root).refitted(fit.whitening)
    return np.hsplit(refitted.values, DRAWS)


def _series(coefficients: list[complex], innovations: Array) -> Array:
    n, taps = len(innovations), np.append(1, -np.array(coefficients))
    stretch = min(math.exp(ROOT_BIAS / n), 1 / max(abs(np.roots(taps)).max(), 1e-9))
    bands = np.tile((taps * stretch ** np.arange(len(taps)))[:, None], n)
    return np.asarray(solve_banded((len(taps) - 1, 0), bands, innovations))
