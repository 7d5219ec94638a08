"""From the user's columns to a dictionary's blocks, and its last word on those that were chosen."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from msel._base.errors import Caveat, MethodError
from msel._model.capabilities import Capabilities
from msel._model.dictionary import Dictionary, Expansion
from msel._model.expand import checked_expansion, expand
from msel._model.fit import complete_fit
from msel._model.noise import NoiseModel
from msel._model.problem import Problem
from msel._model.whitening import Noise, RowWeights
from msel._numerics.arrays import energy
from msel._pipeline import families
from msel._pipeline.attribution import attributed_to
from msel._pipeline.backfit import backfitted, draw_for
from msel._pipeline.shared import Shared
from msel._pipeline.whiten import alike, settle
from msel._plugins.options import name_of
from msel._plugins.registry import resolve
from msel._results.selection import Selection, with_fit

MAX_BUILDS = 3  # a cap on effort: the first is made under white noise, the others under the fitted
SCORED = ("replaces", "parameter_counts", "total_blocks", "prior")  # `finish` cannot change these


def with_built_blocks(problem: Problem, model: NoiseModel, shared: Shared) -> Problem:
    """The problem of the dictionaries' blocks, if it names any, built under the noise they leave.

    The dictionaries come first, so that what they can explain is never taken for noise.
    """
    if not problem.dictionaries:
        return problem
    return shared.call(_alternate, problem, model, shared)


def _alternate(problem: Problem, model: NoiseModel, shared: Shared) -> Problem:
    dictionaries = [resolve(spec, "dictionary") for spec in problem.dictionaries]
    current = base = _with_intercept(problem.without_dictionaries(), dictionaries)
    if base.family is not None:
        return families.with_blocks_of(base, partial(build, dictionaries=dictionaries))
    doubts: list[Caveat] = []
    for done in range(MAX_BUILDS):
        pool = build(current, dictionaries)
        expanded = expand(base, replace(pool, warnings=(*pool.warnings, *doubts)))
        if Capabilities(model).is_white:
            break
        fitted, residuals = shared.call(settle, expanded, model)
        if alike(fitted.noise, current.noise, residuals.values):
            break
        # The next pool will lack the blocks that this noise may have absorbed.
        doubts = [w for w in fitted.noise.warnings if w.code == "absorbed-signal"]
        # Dependent noise can imitate blocks that outliers hid, so those are sought first.
        simpler = None if done else _without_outliers(fitted.noise)
        base = base.rebuilding(replace(pool, finish=None))  # which could not be pickled
        current = base.under(simpler or replace(fitted.noise, blocks=None))
    return expanded


def _without_outliers(noise: Noise) -> Noise | None:
    """White noise in the rows that are used, if ``noise`` both mixes rows and sets some aside."""
    if (W := noise.whitening) is None or W.is_diagonal:
        return None
    used = W.adjoint(np.random.default_rng(0).random((W.shape[0], 1)))[:, 0] != 0
    return None if used.all() else Noise(RowWeights(len(used), used), name="outliers")


def _with_intercept(problem: Problem, dictionaries: Sequence[Dictionary]) -> Problem:
    """``problem``, with an intercept if a dictionary's blocks are centred and so need one."""
    needy = [name_of(d) for d in dictionaries if Capabilities(d).needs_intercept]
    if problem.intercept or not needy:
        return problem
    note = f"The dictionary {needy[0]} needs an intercept, so one was fitted."
    data = replace(problem.data, intercept=None, notes=(*problem.data.notes, note))
    return Problem.from_data(data, True, problem.whitening)


def build(problem: Problem, dictionaries: Sequence[Dictionary]) -> Expansion:
    """One pool from all the dictionaries. Those with the same ``build_jointly`` share one call."""
    teams: dict[Any, list[Dictionary]] = {}
    for i, dictionary in enumerate(dictionaries):
        teams.setdefault(Capabilities(dictionary).build_jointly or i, []).append(dictionary)
    builders = [partial(_build_team, team=team) for team in teams.values()]
    return builders[0](problem) if len(teams) == 1 else backfitted(problem, builders, finished)


def _build_team(problem: Problem, team: Sequence[Dictionary]) -> Expansion:
    with attributed_to(team[0], "dictionary"):
        jointly = Capabilities(team[0]).build_jointly
        found = team[0].build(problem) if jointly is None else jointly(problem, team)
        return checked_expansion(found, problem, team[:1])


def finished(selection: Selection, estimate: str) -> Selection:
    """``selection`` after its dictionary's ``finish``, with the notes and warnings."""
    problem, pool = selection.problem, selection.problem.expansion
    if pool is None:
        return selection
    final = pool
    if pool.finish is not None:
        names = " + ".join(dict.fromkeys(map(name_of, pool.owners)))
        with attributed_to(SimpleNamespace(name=names), "dictionary"):
            asked = replace(selection, estimate=estimate)
            asked = asked if problem.family is None else families.working_selection(asked)
            final = checked_expansion(pool.finish(asked), problem.base, pool.owners)
            if problem.family is not None:  # the likelihood fits the final blocks
                panels = [partial(draw_for, panel, asked) for panel in final.panels]
                final = replace(final, coef=None, panels=panels)
            if len(final.components) != len(pool.components):
                raise MethodError("its finish must return as many components as it offered.")
            scored = {name: getattr(pool, name) for name in SCORED}
            selection = _refitted(selection, replace(final, finish=None, **scored))
    return replace(
        selection,
        notes=(*pool.notes, *final.notes, *selection.notes),
        warnings=tuple(dict.fromkeys((*pool.warnings, *final.warnings, *selection.warnings))),
    )


def _refitted(selection: Selection, final: Expansion) -> Selection:
    """The same choice among the ``final`` blocks. The other candidates stay as they were scored."""
    old, candidates = selection.problem, list(selection.path.candidates)
    chosen, problem = candidates[selection.index], expand(old.base, final)
    if old is not old.plain:
        problem = problem.under(old.noise)
    if old.family is not None:
        problem = problem.with_family(old.family)
    if final.coef is None:
        fit = problem.fit(chosen.blocks)
    else:
        data = problem.data
        if np.shape(final.coef) != (problem.shape[1], data.Y.shape[1]):
            raise MethodError("its coef needs a row for each column, the user's and the built.")
        coef = np.array(final.coef, data.Y.dtype)
        coef[problem.block_columns(problem.kept)] = 0
        offset = problem.noise.offset if problem.intercept else None
        fit = complete_fit(data, problem.reduction, coef, data.Y - data.matrix.right(coef), offset)
    scales = 1 if problem.noise.scales is None else problem.noise.scales
    rss = max(energy(problem.reduce(fit.residuals / scales)), problem.rss_floor)
    if problem.family is not None:
        rss = max(problem.likelihood.fit(chosen.blocks).deviance, problem.rss_floor)
    candidates[selection.index] = replace(chosen, rss=rss)
    inclusion = selection.inclusion
    if final.inclusion is not None:
        inclusion = dict(sorted(final.inclusion.items(), key=lambda item: (-item[1], item[0])))
    return replace(
        with_fit(selection, fit),
        path=replace(selection.path, problem=problem, candidates=candidates),
        estimate="refit" if final.coef is None else "posterior",
        inclusion=inclusion,
        sets=selection.sets
        and tuple(replace(s, labels=tuple(map(problem.label, s.blocks))) for s in selection.sets),
    )
