"""Criteria that are one formula, written once for a path and for a batch of paths."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

import msel
from msel_builtin._arrays import Array


class Candidates:
    """A path's candidates as arrays, under the names that a `msel.Batch` has."""

    def __init__(self, path: msel.ModelPath) -> None:
        self.problem = problem = path.problem
        self.null_rss, self.raw_rss = problem.null_rss, problem.raw_rss
        rows = [(len(c.blocks), c.rank, c.rss) for c in path.candidates]
        self.sizes, self.rank, self.rss = np.array(rows).T


Fits: TypeAlias = "Candidates | msel.Batch"


class Formula(ABC):
    @abstractmethod
    def scores(self, fits: Fits) -> Array:
        """One for each entry of ``fits.rss``. The lowest wins."""

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        return msel.Choice.lowest(self.scores(Candidates(path)).tolist())

    def choose_each(self, batch: msel.Batch) -> Array:
        return self.scores(batch)


def misfit(fits: Fits) -> Array:
    """−2 ln(likelihood) up to a constant: n ln(RSS/n), or the deviance of classes and counts."""
    if fits.problem.family is not None:
        return fits.rss
    n = fits.problem.effective_measurements * fits.problem.effective_responses
    return np.asarray(n * np.log(fits.rss / n))
