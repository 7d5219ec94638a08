"""Cross-validation of the number of blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import ALL, check, option
from msel_builtin.criteria._shared import LIKELIHOOD, rerun_of


@dataclass(frozen=True)
class Cv:
    """Cross-validation: the size that best predicts held-out rows.

    The rows of positive weight are dealt into folds: the i-th goes to fold π(i) mod F, with
    π = numpy.random.default_rng(seed).permutation. The generator is rerun without each fold f,
    and e_f is the mean of wᵢ·|error|² over the fold's n_f rows and all responses. A size scores

    CV = Σ n_f e_f / Σ n_f,  with  SE² = Σ n_f (e_f − CV)² / ((F − 1) Σ n_f)

    A size stands for its candidate of lowest RSS; the others have no score. A fold whose path
    lacks the size uses its nearest smaller one, and a size beyond all the folds has no score. For
    classes and counts, the deviance takes the place of the squared error and of the RSS.
    """

    name = "cv"
    supports = LIKELIHOOD
    invariances = ALL - {"row-order", "complex-embedding"}
    folds: int = option(5, "F, the number of folds.")
    rule: Literal["min", "1se"] = option(
        "min", "The best size, or the smallest within one standard error of it."
    )
    seed: int = option(0, "Seed of the division into folds.")

    def __post_init__(self) -> None:
        check(self.folds >= 2, "folds must be 2 or more")
        check(self.seed >= 0, "seed must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        if len(path.candidates) == 1:
            return msel.Choice([None], preferred=[0])
        best = _best_of_size(path)
        counts, errors, reach, warnings = [], [], 0, dict[str, msel.Caveat]()
        for fold, trained in self._reruns(path):
            counts.append(fold.held.shape[0])
            # In units of RSS₀, so that SE² stays within floating point.
            errors.append(_errors(trained, fold, max(best)) / path.problem.null_rss)
            reach = max(reach, *_best_of_size(trained))
            warnings |= {w.code: w for w in trained.warnings if w.code == "not-converged"}
        sizes = [k for k in best if k <= reach]
        table = np.array(errors)[:, sizes]
        mean = np.average(table, axis=0, weights=counts)
        top = int(mean.argmin())

        preferred = []
        if self.rule == "1se":
            variance = np.average((table[:, top] - mean[top]) ** 2, weights=counts)
            bound = mean[top] + np.sqrt(variance / (self.folds - 1))
            preferred = [best[k] for k, value in zip(sizes, mean, strict=True) if value <= bound]
        for warning in path.warnings:
            warnings.pop(warning.code, None)
        if sizes[top] == sizes[-1] < max(best):
            warnings["path-end"] = msel.Caveat(
                "path-end",
                f"The folds' paths end at {reach} block(s), where cv scored best, so a larger "
                "model may be better; use more folds (cv:folds=10) or another criterion.",
            )
        scores: list[float | None] = [None] * len(path.candidates)
        for k, value in zip(sizes, mean.tolist(), strict=True):
            scores[best[k]] = value * path.problem.null_rss
        return msel.Choice(scores, preferred=preferred, warnings=list(warnings.values()))

    def _reruns(self, path: msel.ModelPath) -> Iterator[tuple[msel.Fold, msel.ModelPath]]:
        """Each fold, and the path found without its rows."""
        generator, rows = rerun_of(path)
        if len(rows) < self.folds:
            raise msel.NotApplicable(
                f"{len(rows)} rows cannot make {self.folds} folds; write cv:folds={len(rows)}."
            )
        fold = np.random.default_rng(self.seed).permutation(len(rows)) % self.folds
        for f in range(self.folds):
            try:
                split = path.problem.hold_out(rows[fold == f], rebuild=True)
            except msel.MselError as error:
                raise msel.NotApplicable(
                    f"without fold {f}, the data is refused: {error}"
                ) from error
            trained = msel.generate_path(split.training, generator, max_blocks=path.max_blocks)
            yield msel.Fold(trained.problem, split.held), trained


def _best_of_size(path: msel.ModelPath) -> dict[int, int]:
    """From each size, in rising order, to the index of its candidate of lowest RSS."""
    best: dict[int, int] = {}
    keys = [(len(c.blocks), c.rss, c.blocks, i) for i, c in enumerate(path.candidates)]
    for size, *_, i in sorted(keys):
        best.setdefault(size, i)
    return best


def _errors(trained: msel.ModelPath, fold: msel.Fold, largest: int) -> Array:
    """e_f for sizes 0 … ``largest``."""
    best = _best_of_size(trained)
    sums = msel.held_out_errors(fold, [trained.candidates[i].blocks for i in best.values()])
    nearest = np.searchsorted(list(best), np.arange(largest + 1), "right") - 1
    return np.asarray(sums[nearest] / (fold.held.shape[0] * fold.training.Y.shape[1]))
