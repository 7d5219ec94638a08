"""The knockoff filter."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import SCALES, check, option
from msel_builtin.criteria._shared import discoveries
from msel_builtin.knockoffs.construction import fixed_x, model_x
from msel_builtin.knockoffs.statistics import w_statistics

MAX_COLUMNS = 5000  # each of several p × p matrices then takes 200 MB
MAX_ENTRIES = 50_000_000  # of the dense copy of A
MIN_ROWS = 10  # from which model-X can estimate anything
TWIN = 1e-5  # a block that the others explain but for this share is its own knockoff
STREAM = 0x6B6E6F63  # a user's A may come from default_rng(seed), and its knockoffs must not


@dataclass(frozen=True)
class Knockoff:
    """The blocks that beat decoy copies of themselves, at a false discovery rate of at most q.

    The knockoff filter of Barber and Candès (2015), with the model-X knockoffs of Candès, Fan,
    Janson and Lv (2018) where there are fewer than 2p rows. W_j is block j's probability less its
    knockoff's, in one fit of both. The blocks with W_j ≥ t are chosen, for the least t > 0 with

    (offset + #{W_j ≤ −t}) / #{W_j ≥ t} ≤ q

    So it finds at least offset/q blocks, or none. It does not use the path.

    Examples
    --------
    >>> import numpy as np, msel
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((200, 50))
    >>> y = A[:, :12].sum(axis=1) + rng.standard_normal(200)
    >>> set(msel.select(A, y, criterion="knockoff").blocks) >= set(range(12))
    True
    """

    name = "knockoff"
    specialised = True
    # The others hold in law, but not for one seed.
    invariances = SCALES
    q: float = option(0.1, "The false discovery rate to keep to.")
    kind: Literal["auto", "fixed-x", "model-x"] = option(
        "auto", "The knockoffs; auto is fixed-x from 2p rows."
    )
    offset: int = option(1, "1 has the guarantee; 0 can find fewer than 1/q blocks.")
    seed: int = option(0, "Seed of the knockoffs.")

    def __post_init__(self) -> None:
        check(0 < self.q < 1, "q must lie between 0 and 1")
        check(self.kind in ("auto", "fixed-x", "model-x"), "kind must be auto, fixed-x or model-x")
        check(self.offset in (0, 1), "offset must be 0 or 1")
        check(self.seed >= 0, "seed must be 0 or more")

    def choose(self, path: msel.ModelPath) -> msel.Choice:
        problem = path.problem
        blocks, N = np.flatnonzero(problem.design().live), problem.effective_measurements
        if path.candidates[0].exact or not len(blocks):
            return discoveries(path, [], [])
        fixed = self.kind != "model-x" and 2 * int(np.count_nonzero(problem.design().scale)) <= N
        source = problem.compact() if fixed else problem
        A, sizes = _independent_columns(source, blocks)
        fixed = self._is_fixed(N, A.shape[1])

        lengths = np.linalg.norm(source.Y / problem.null_rss**0.5, axis=0)
        Y = source.Y[:, lengths > 0] / (lengths[lengths > 0] * problem.null_rss**0.5)
        A, rng = A.astype(Y.dtype), np.random.default_rng([self.seed, STREAM])
        if fixed:
            copies = fixed_x(A, Y, sizes, N, rng)
        else:
            copies = model_x(A, Y, sizes, problem.fixed_basis, rng)
        twins = copies.gaps < TWIN
        W = np.where(twins, 0, w_statistics(copies, sizes, N))
        ranked = np.argsort(-W, kind="stable")[: np.sum(threshold(W, self.q, self.offset) <= W)]

        notes = [
            "The knockoffs are fixed-X, so the rate holds for any design."
            if fixed
            else "The knockoffs are model-X, so the rate holds as far as the rows of A are "
            "independent draws from the Gaussian law that was estimated from them."
        ]
        if not len(ranked) and self.offset:
            notes.append(
                f"At q = {self.q:g} knockoff finds at least {math.ceil(1 / self.q - 1e-9)} blocks "
                "or none, so a few may still matter; raise q, or use the fdr criterion."
            )
        warnings = [_twins_warning(problem, blocks[twins])] if twins.any() else []
        return replace(discoveries(path, blocks[ranked].tolist(), warnings), notes=notes)

    def _is_fixed(self, N: int, p: int) -> bool:
        if self.kind != "model-x" and 2 * p <= N:
            return True
        if self.kind == "fixed-x":
            raise msel.NotApplicable(
                f"fixed-X knockoffs of {p} columns need {2 * p} rows beside the intercept and "
                f"kept blocks, and there are {N}; use kind=model-x."
            )
        if N < MIN_ROWS:
            raise msel.NotApplicable(f"{N} rows are too few to estimate knockoffs from; add rows.")
        return False


def threshold(W: Array, q: float, offset: int) -> float:
    """The least t > 0 at which the knockoffs' wins put the share of false finds at q or less."""
    ordered, levels = np.sort(W), np.unique(abs(W[W != 0]))
    losses, wins = ordered.searchsorted(-levels, "right"), len(W) - ordered.searchsorted(levels)
    passing = levels[offset + losses <= q * wins * (1 + 1e-12)]
    return float(passing.min(initial=math.inf))


def _independent_columns(problem: msel.Problem, blocks: Array) -> tuple[Array, Array]:
    """The blocks' columns, less those that others of the same block imply; and the new sizes."""
    from scipy.linalg import qr

    design = problem.design()
    n, p = len(problem.Y), int(design.sizes[blocks].sum())
    if not design.at_hand or p > MAX_COLUMNS or n * p > MAX_ENTRIES:
        raise msel.NotApplicable(
            f"knockoffs need a dense copy of A and its p × p covariance, which for {n:,} rows and "
            f"{p:,} columns are too large to make; use the fdr criterion."
        )
    parts = np.split(design.columns(blocks), design.sizes[blocks].cumsum()[:-1], axis=1)
    for i in np.flatnonzero(design.sizes[blocks] > 1):
        R = qr(parts[i], mode="r", pivoting=True)
        rank = (abs(R[0].diagonal()) > TWIN**0.5).sum()
        if rank < parts[i].shape[1]:
            parts[i] = parts[i][:, np.sort(R[1][:rank])]
    return np.hstack(parts), np.array([part.shape[1] for part in parts])


def _twins_warning(problem: msel.Problem, twins: Array) -> msel.Caveat:
    names = ", ".join(map(problem.label, problem.user_blocks(twins[:5].tolist())))
    return msel.Caveat(
        "ambiguous",
        f"{len(twins)} blocks ({names}{', …' * (len(twins) > 5)}) follow from the others, so "
        "knockoff can never find them; drop the copies, or join them in one block.",
    )
