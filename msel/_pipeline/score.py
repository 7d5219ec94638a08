"""From a `ModelPath` to a `Selection`."""

from dataclasses import replace

import numpy as np

from msel._base.errors import Caveat, MethodError, argument, listing
from msel._data.inputs import whole_number
from msel._model.capabilities import Capabilities, require_family
from msel._model.choice import Choice, CredibleSet, Criterion
from msel._model.fit import Fit
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._pipeline import validation
from msel._pipeline.attribution import attributed_to
from msel._pipeline.complete import complete
from msel._pipeline.diagnostics import diagnose
from msel._pipeline.elimination import ChosenModel, eliminate
from msel._pipeline.length import ends_too_soon
from msel._plugins.registry import resolve
from msel._results.selection import Selection


def score_path(
    path: ModelPath, criterion: str | Criterion = "ebicr", *, min_blocks: int = 0
) -> Selection:
    """Choose a candidate of a path, refit it and check it.

    Parameters
    ----------
    path : ModelPath
        From `generate_path`. It is not changed, so any number of criteria can score it.
    criterion : spec or instance
    min_blocks : int
        The fewest blocks to choose.

    Returns
    -------
    Selection
    """
    return complete(run_criterion(path, resolve(criterion, "criterion"), min_blocks))


def run_criterion(path: ModelPath, method: Criterion, min_blocks: int) -> Selection:
    """The choice of a criterion that has been resolved, refitted."""
    least = whole_number(min_blocks, argument("min_blocks"), 0)
    require_family(method, path.problem)
    return conclude(method, *ask(method, path), least)


def ask(method: Criterion, path: ModelPath) -> tuple[Choice, validation.Scores]:
    """The criterion's choice, checked."""
    with attributed_to(method, "criterion"):
        # With every block kept there is nothing to choose, and no ln p_B.
        choice = method.choose(path) if path.problem.n_blocks else Choice([None], preferred=[0])
        return choice, validation.checked(choice, path)


def conclude(
    method: Criterion, choice: Choice, scores: validation.Scores, least: int, thorough: bool = False
) -> Selection:
    """Refit the winner and check it. Its void blocks go, and if ``thorough`` its idle ones too."""
    problem, index = scores.path.problem, scores.winner(least)
    overruled = least and index != scores.winner(0) and problem.family is None
    total = max(Capabilities(method).total_blocks, problem.total_blocks)
    first = chosen = scores.path.candidates[index]
    examined = ChosenModel(problem.fitting(first.blocks), first) if first.blocks else None
    if problem.family is not None:  # the test of idle blocks is an F-test
        choice = replace(choice, covers=(*choice.covers, "idle-block"))
    if examined and ("idle-block" not in choice.covers or first.exact):
        examined = eliminate(examined, least, total if thorough else None)
        if examined.candidate is not first:
            scores = scores.preferring(examined.blocks)
            chosen = scores.path.candidates[index := scores.winner(least)]
    path = scores.path
    plain = problem.fit(chosen.blocks, examined.coef if examined else None)
    fit = _refit(path, chosen.blocks) or plain

    # An exact fit is the answer whatever the criterion feared about the end of the path.
    own = [w for w in choice.warnings if not (chosen.exact and w.code == "path-end")]
    if len(chosen.blocks) < least:
        message = f"The path ends before the {least} blocks of {argument('min_blocks')}; lower it."
        own.append(Caveat("path-end", message))
    covered = [*(() if overruled else choice.covers), *(w.code for w in own)]
    own += diagnose(path, chosen, plain.residuals, covered)
    if "path-end" not in (*covered, *(w.code for w in own)) and ends_too_soon(path):
        message = (
            "The blocks beyond the end of the path together explain more than chance would, so "
            f"far more of them may matter than were chosen; raise {argument('max_blocks')}."
        )
        own.append(Caveat("path-end", message))
    own += examined.warnings(covered, total) if examined else []
    inclusion = None
    if choice.inclusion is not None:
        ranked = sorted(choice.inclusion.items(), key=lambda item: (-item[1], item[0]))
        inclusion = {int(problem.free[block]): min(float(p), 1.0) for block, p in ranked}
    response = 0 if problem.data.one_response else slice(None)
    return Selection(
        blocks=problem.user_blocks(chosen.blocks),
        coef=fit.coef[:, response],
        intercept=fit.intercept[response],
        residuals=fit.residuals[:, response],
        path=path,
        criterion=method,
        min_blocks=least,
        scores=scores.values,
        index=index,
        inclusion=inclusion,
        sets=None if choice.sets is None else tuple(_for_user(s, problem) for s in choice.sets),
        warnings=(*problem.noise.warnings, *path.warnings, *own),
        covered=frozenset((*covered, *problem.noise.covers)),
        notes=(*choice.notes, *_removals(problem, sorted({*first.blocks} - {*chosen.blocks}))),
    )


def _removals(problem: Problem, blocks: list[int]) -> tuple[str, ...]:
    if not blocks:
        return ()
    names = listing(map(repr, map(problem.label, problem.user_blocks(blocks))), most=5)
    return (f"Removed from the criterion's choice, for adding nothing to the rest: {names}.",)


def _refit(path: ModelPath, blocks: tuple[int, ...]) -> Fit | None:
    """The generator's own fit of ``blocks``, if it has one."""
    if (refit := Capabilities(path.generator).refit) is None:
        return None
    (rows, p), L = path.problem.shape, path.problem.Y.shape[1]
    with attributed_to(path.generator, "path"):
        fit = refit(path.problem, blocks)
        parts = (fit.coef, fit.intercept, fit.residuals) if isinstance(fit, Fit) else ()
        if [np.shape(part) for part in parts] != [(p, L), (L,), (rows, L)]:
            raise MethodError("its refit must return a msel.Fit, shaped like that of problem.fit.")
        if not all(np.isfinite(part).all() for part in parts):
            raise MethodError("its refit holds a NaN or an infinity.")
        return Fit(*map(np.asarray, parts))


def _for_user(found: CredibleSet, problem: Problem) -> CredibleSet:
    blocks = problem.user_blocks(found.blocks)
    shares = (min(float(share), 1.0) for share in (found.probability, found.purity))
    return CredibleSet(blocks, tuple(map(problem.label, blocks)), *shares)
