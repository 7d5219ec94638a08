"""From a criterion's `Choice` to one candidate: its checks, exact fits, ties and ``min_blocks``."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from numbers import Integral

from msel._base.errors import Caveat, MethodError
from msel._model.choice import Choice, CredibleSet
from msel._model.path import ModelPath


@dataclass(frozen=True)
class Scores:
    """A path, a finite score or None for each candidate, and the candidates that come first."""

    path: ModelPath
    values: tuple[float | None, ...]
    preferred: tuple[int, ...]

    def winner(self, least: int) -> int:
        """The best candidate of at least ``least`` blocks, or of the most that any has."""
        candidates = self.path.candidates
        least = min(least, max(len(c.blocks) for c in candidates))
        allowed = [i for i, c in enumerate(candidates) if len(c.blocks) >= least]
        tied = [i for i in allowed if candidates[i].exact]
        if not tied:
            for i in self.preferred:
                if len(candidates[i].blocks) >= least:
                    return i
            scored = {i: score for i in allowed if (score := self.values[i]) is not None}
            best = min(scored.values(), default=0.0)
            tied = [i for i, score in scored.items() if score <= best + 1e-13 * abs(best)]
        return min(tied or allowed, key=lambda i: (len(candidates[i].blocks), candidates[i].blocks))

    def preferring(self, support: Collection[int]) -> "Scores":
        """The same with ``support`` first; it joins the path's end if it is not on it."""
        path, scores, blocks = self.path, self.values, tuple(sorted(set(support)))
        if all(c.blocks != blocks for c in path.candidates):
            new = ModelPath.from_supports(path.problem, [blocks]).candidates[1:]
            path = replace(path, candidates=(*path.candidates, *new))
            scores += (None,) * (len(path.candidates) - len(scores))
        at = [i for i, c in enumerate(path.candidates) if c.blocks == blocks]
        if not at and not any(c.exact for c in path.candidates):
            raise MethodError(
                f"its support of {len(blocks)} blocks leaves no residual in "
                f"{path.problem.effective_measurements} rows; choose a smaller one."
            )
        return Scores(path, scores, (*at, *self.preferred))


def check_warnings(warnings: object) -> None:
    if not isinstance(warnings, list | tuple) or not all(isinstance(w, Caveat) for w in warnings):
        raise MethodError("its warnings are not a list of msel.Caveat.")


def checked(choice: object, given: ModelPath) -> Scores:
    """What a criterion returned, if it is a valid choice from the path that it was ``given``."""
    if not isinstance(choice, Choice):
        raise MethodError(
            f"it returned {type(choice).__name__}; return msel.Choice.lowest(scores)."
        )
    path = given if choice.path is None else choice.path
    if not isinstance(path, ModelPath) or path.problem is not given.problem:
        raise MethodError("it scored a path of another problem.")
    scores = [math.inf if score is None else float(score) for score in choice.scores]
    count = len(path.candidates)
    if not scores and choice.support is not None:
        scores = [math.inf] * count
    if len(scores) != count:
        raise MethodError(f"it gave {len(scores)} scores for {count} candidates; give one each.")
    for i, score in enumerate(scores):
        if not score > -math.inf:
            word = "NaN" if math.isnan(score) else "-inf"
            raise MethodError(f"it scored candidate {i} as {word}; give a finite score or None.")
    if not all(isinstance(i, Integral) and 0 <= i < count for i in choice.preferred):
        raise MethodError(f"it prefers a candidate out of range; the path has {count}.")
    if min(scores) == math.inf and not len(choice.preferred) and choice.support is None:
        raise MethodError("it gave no candidate a finite score.")
    _check_certainty(choice, path.problem.n_blocks)
    check_warnings(choice.warnings)
    notes = choice.notes
    if not isinstance(notes, list | tuple) or not all(isinstance(note, str) for note in notes):
        raise MethodError("its notes are not a list of sentences.")
    finite = tuple(None if score == math.inf else score for score in scores)
    valid = Scores(path, finite, tuple(map(int, choice.preferred)))
    return valid if choice.support is None else valid.preferring(choice.support)


def _check_certainty(choice: Choice, count: int) -> None:
    for block, probability in (choice.inclusion or {}).items():
        if not (0 <= block < count and 0 <= probability <= 1 + 1e-9):
            raise MethodError(f"block {block} or its inclusion probability is out of range.")
    for found in choice.sets or ():
        if not isinstance(found, CredibleSet):
            raise MethodError("its sets are not a list of msel.CredibleSet.")
        if not len(found.blocks) or not all(0 <= block < count for block in found.blocks):
            raise MethodError(f"a credible set is empty, or its blocks are not 0 to {count - 1}.")
        if not all(0 <= share <= 1 + 1e-9 for share in (found.probability, found.purity)):
            raise MethodError("a credible set's probability or purity is not between 0 and 1.")
