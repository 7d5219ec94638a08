"""A known answer on a real design."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from msel.study import Sample, Scenario
from msel_builtin._fields import check, option
from msel_builtin.scenarios._shared import check_snr, normal, with_noise

CONSTANT = 1e-12  # a column that varies by less than this share of its size is taken as constant


@dataclass(frozen=True, kw_only=True)
class Planted:
    """A random support on your own design, to learn what can be found in data like yours.

    A block whose columns are all constant is never a true one. With a ``background_share``, that
    much of the noise is a small effect of every column, as of many genes on a trait.
    """

    name = "planted"
    design_file: str = field(metadata={"help": "A data file. All of a table is the design."})
    block_size: int | None = option(None, "Columns a block, if not the file's blocks.")
    responses: int = option(1, "Columns L of Y.")
    true_blocks: int = option(3, "Blocks that are not zero, placed at random.")
    snr_db: float = option(10.0, "Signal-to-noise ratio in decibels.")
    coefficients: Literal["signs", "shared", "gaussian"] = option(
        "signs", "Independent ±1, one ±1 vector for all responses, or N(0, 1)."
    )
    standardize: bool = option(True, "Give columns mean 0 and variance 1; sparse ones only scale.")
    background_share: float = option(0.0, "The share of the noise that comes from all columns.")

    def __post_init__(self) -> None:
        check_snr(self.snr_db)
        check(0 <= self.background_share <= 1, "background_share must be from 0 to 1")

    def check_files(self) -> None:
        """Refuse a design that cannot be read, or has too few blocks."""
        self.draw(np.random.default_rng(0))

    def draw(self, rng: np.random.Generator) -> Sample:
        keys: dict[str, Any] = {"block_size": self.block_size, "responses": self.responses}
        empty = Scenario(design_file=self.design_file, true_blocks=0, **keys).sample(rng)
        A = _standardized(empty.A) if self.standardize else empty.A
        (N, p), L, is_complex = A.shape, self.responses, np.iscomplexobj(A)
        live = np.unique(empty.owners[abs(A).sum(axis=0) > 0])
        message = f"true_blocks must be from 0 to {len(live)}, the design's usable blocks"
        check(0 <= self.true_blocks <= len(live), message)
        support = np.sort(rng.permutation(live)[: self.true_blocks])
        values = normal(rng, p, 1 if self.coefficients == "shared" else L, is_complex)
        values = values if self.coefficients == "gaussian" else values / abs(values)
        X = np.isin(empty.owners, support)[:, None] * values * np.ones(L)
        noise = normal(rng, N, L, is_complex)
        if share := self.background_share:
            spread = A @ normal(rng, p, L, is_complex)
            spread /= np.sqrt(np.mean(abs(spread) ** 2, axis=0))
            noise = math.sqrt(1 - share) * noise + math.sqrt(share) * spread
        sample = replace(empty, A=A, X=X, support=tuple(support.tolist()))
        return with_noise(sample, noise, self.snr_db)


def _standardized(A: Any) -> Any:
    if scipy.sparse.issparse(A):
        sizes = scipy.sparse.linalg.norm(A, axis=0) / math.sqrt(A.shape[0])
        return scipy.sparse.csc_array(A / np.where(sizes > 0, sizes, 1))
    A = A.astype(np.result_type(A, float))
    deviations = A.std(axis=0)
    deviations[deviations <= CONSTANT * abs(A).max(axis=0)] = np.inf
    return (A - A.mean(axis=0)) / deviations
