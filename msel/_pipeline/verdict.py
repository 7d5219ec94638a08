"""From a criterion's `Choice` to one candidate: its checks, exact fits, ties and ``min_blocks``."""

import math
from numbers import Integral

from msel._base.errors import Caveat, MethodError
from msel._model.choice import Choice
from msel._model.path import ModelPath


def check_warnings(warnings: object) -> None:
    if not isinstance(warnings, list | tuple) or not all(isinstance(w, Caveat) for w in warnings):
        raise MethodError("its warnings are not a list of msel.Caveat.")


def checked(choice: object, given: ModelPath) -> tuple[ModelPath, tuple[float | None, ...]]:
    """The path that was scored, and its scores as finite floats or None."""
    if not isinstance(choice, Choice):
        raise MethodError(
            f"it returned {type(choice).__name__}; return msel.Choice.lowest(scores)."
        )
    path = given if choice.path is None else choice.path
    if not isinstance(path, ModelPath) or path.problem is not given.problem:
        raise MethodError("it scored a path of another problem.")
    scores = [math.inf if score is None else float(score) for score in choice.scores]
    count = len(path.candidates)
    if len(scores) != count:
        raise MethodError(f"it gave {len(scores)} scores for {count} candidates; give one each.")
    for i, score in enumerate(scores):
        if not score > -math.inf:
            word = "NaN" if math.isnan(score) else "-inf"
            raise MethodError(f"it scored candidate {i} as {word}; give a finite score or None.")
    if not all(isinstance(i, Integral) and 0 <= i < count for i in choice.preferred):
        raise MethodError(f"it prefers a candidate out of range; the path has {count}.")
    if min(scores) == math.inf and not len(choice.preferred):
        raise MethodError("it gave no candidate a finite score.")
    for block, probability in (choice.inclusion or {}).items():
        if not (0 <= block < path.problem.n_blocks and 0 <= probability <= 1 + 1e-9):
            raise MethodError(f"block {block} or its inclusion probability is out of range.")
    check_warnings(choice.warnings)
    return path, tuple(None if score == math.inf else score for score in scores)


def winner(path: ModelPath, choice: Choice, scores: tuple[float | None, ...], least: int) -> int:
    """The index of the winner among the candidates of at least ``least`` blocks, or the largest."""
    candidates = path.candidates
    least = min(least, max(len(c.blocks) for c in candidates))
    allowed = [i for i, c in enumerate(candidates) if len(c.blocks) >= least]
    tied = [i for i in allowed if candidates[i].exact]
    if not tied:
        for i in choice.preferred:
            if len(candidates[i].blocks) >= least:
                return int(i)
        scored = {i: score for i in allowed if (score := scores[i]) is not None}
        best = min(scored.values(), default=0.0)
        tied = [i for i, score in scored.items() if score <= best + 1e-13 * abs(best)] or allowed
    return min(tied, key=lambda i: (len(candidates[i].blocks), candidates[i].blocks))
