"""From a `ModelPath` to a `Selection`."""

from msel._base.arguments import argument
from msel._base.errors import Caveat
from msel._data.inputs import whole_number
from msel._model.choice import Choice, Criterion
from msel._model.path import ModelPath
from msel._pipeline import verdict
from msel._pipeline.blame import blaming
from msel._pipeline.diagnostics import diagnose
from msel._plugins.registry import resolve
from msel._results.selection import Selection


def score_path(
    path: ModelPath, criterion: str | Criterion = "ebicr", *, min_blocks: int = 0
) -> Selection:
    """Choose a candidate of at least ``min_blocks`` blocks, refit it and check it."""
    return run_criterion(path, resolve(criterion, "criterion"), min_blocks)


def run_criterion(path: ModelPath, method: Criterion, min_blocks: int) -> Selection:
    """`score_path`, for a criterion that has been resolved."""
    least = whole_number(min_blocks, argument("min_blocks"), 0)
    with blaming(method, "criterion"):
        # With every block kept there is nothing to choose, and no ln p_B.
        choice = method.choose(path) if path.problem.n_blocks else Choice([None], preferred=[0])
        path, scores = verdict.checked(choice, path)
    problem = path.problem
    index = verdict.winner(path, choice, scores, least)
    chosen = path.candidates[index]
    fit = problem.fit(chosen.blocks)

    overruled = least and index != verdict.winner(path, choice, scores, 0)
    # An exact fit is the answer whatever the criterion feared about the end of the path.
    own = [w for w in choice.warnings if not (chosen.exact and w.code == "path-end")]
    if len(chosen.blocks) < least:
        message = f"The path ends before the {least} blocks of {argument('min_blocks')}; lower it."
        own.append(Caveat("path-end", message))
    covered = [*(() if overruled else choice.covers), *(w.code for w in own)]
    total = max(getattr(method, "total_blocks", None) or 0, problem.n_blocks)
    inclusion = None
    if choice.inclusion is not None:
        ranked = sorted(choice.inclusion.items(), key=lambda item: (-item[1], item[0]))
        inclusion = {int(problem.free[block]): min(float(p), 1.0) for block, p in ranked}
    response = 0 if problem.data.one_response else slice(None)
    return Selection(
        blocks=tuple(problem.free[list(chosen.blocks)].tolist()),
        coef=fit.coef[:, response],
        intercept=fit.intercept[response],
        residuals=fit.residuals[:, response],
        path=path,
        criterion=method,
        min_blocks=least,
        scores=scores,
        index=index,
        inclusion=inclusion,
        warnings=(*path.warnings, *own, *diagnose(path, chosen, fit.residuals, covered, total)),
    )
