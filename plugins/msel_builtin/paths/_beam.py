"""A beam search that adds and drops blocks, on the Gram matrix of a pool of them."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

import msel
from msel_builtin.marginal.likelihood import RidgeModel
from msel_builtin.marginal.spectra import BATCH, Array, Support, adjoint, squares

MOST_RATIO = 1e9  # of g: the ridge 1/g must outweigh the Gram matrix's rounding errors
MOST_SWEEPS = 8
FULL_WIDTH = 6  # real columns: the beam narrows in proportion above this
CLOSE = 8.0  # by how much the ridge model may misjudge two supports of one size
FAR = 30.0  # the beam also narrows at sizes that score this much worse than a smaller one


class Pool:
    """Some blocks, renumbered from 0, each turned to its principal axes.

    The turn changes no cost, and lets a block be guessed at column by column. ``table`` is
    [A Z]ᴴ[A Z], and then a zero row and column that pad the narrower supports.
    """

    def __init__(self, design: msel.BlockDesign, blocks: Array, Z: Array) -> None:
        self.blocks: list[int] = blocks.tolist()
        self.design = design = design.restrict(blocks)
        p, every = len(design.scale), np.arange(len(blocks))
        if len(Z) <= max(2 * p, BATCH // p):
            rows = np.vstack([design.columns(every).T, Z.T, np.zeros(len(Z))])
        else:  # tall, and perhaps sparse: any root of the Gram matrix does as well
            parts = np.array_split(every, min(len(blocks), 1 + len(Z) * p // BATCH))
            gram = np.hstack([design.correlate(design.columns(part)) for part in parts])
            products = design.correlate(Z)
            whole = np.block([[gram, products], [adjoint(products), adjoint(Z) @ Z]])
            values, vectors = np.linalg.eigh(whole)
            rows = np.vstack([vectors.conj() * np.sqrt(abs(values)), np.zeros(len(whole))])
        for size in set(design.sizes.tolist()) - {1}:
            stack = rows[at := design.starts[design.sizes == size, None] + np.arange(size)]
            rows[at] = adjoint(np.linalg.eigh(stack @ adjoint(stack))[1]) @ stack
        self.table: Array = rows.conj() @ rows.T


class Beam:
    """Ranks the supports of a pool under a `RidgeModel`.

    ``found[k]`` maps supports of k blocks to their cost, of which ``prior(k)`` is part.
    """

    def __init__(
        self, pool: Pool, model: RidgeModel, longest: int, width: int, prior: Callable[[int], float]
    ) -> None:
        self.pool, self.model, self.prior, self._widest = pool, model, prior, width
        self.found: list[dict[Support, float]] = [{} for _ in range(longest + 1)]
        self._least = [math.inf] * (longest + 1)
        self._moved: set[tuple[Support, bool]] = set()
        design, Z = pool.design, model.Z
        starts, sizes = design.starts.tolist(), design.sizes.tolist()
        self._spans = [range(a, a + n) for a, n in zip(starts, sizes, strict=True)]
        self._real_size = float(design.sizes.mean()) * (2 if Z.dtype.kind == "c" else 1)
        self._ridge = 1 / min(model.g, MOST_RATIO)
        self._energy = float(squares(Z).sum()) + model.rest
        self._table, self._p = pool.table, len(design.scale)
        self._diagonal = pool.table.diagonal()[: self._p].real + self._ridge

    def run(self, seeds: Iterable[Support]) -> None:
        """Sweep up and down the sizes, until the best of each have been grown and shrunk."""
        for seed in seeds:
            self._score([seed])
        longest = len(self.found) - 1
        for _ in range(MOST_SWEEPS):
            moved = False
            for size in range(longest):
                moved |= self._move(size, size + 1)
                msel.report_progress(size + 1, len(self.found) - 1)
            # Hopeless sizes would change for ever. They are reached once, and then left.
            longest = min(longest, 1 + max(k for k in range(longest + 1) if self._lag(k) < 2 * FAR))
            for size in range(longest, 1, -1):
                moved |= self._move(size, size - 1)
            if not moved:
                break

    def contenders(self, size: int) -> list[Support]:
        """The best support of this size, and the few that an exact cost may yet prefer."""
        costs, limit = self.found[size], self._least[size] + CLOSE
        return [s for s in self.best(size, 1 + self.width(size) // 4) if costs[s] < limit]

    def best(self, size: int, count: int) -> list[Support]:
        return sorted(self.found[size], key=self.found[size].__getitem__)[:count]

    def width(self, size: int) -> int:
        """How many supports of this size are kept."""
        share = min(1, FULL_WIDTH / max(size * self._real_size, 1))
        return max(1, int(self._widest * share * (FAR / max(self._lag(size), FAR)) ** 2))

    def _lag(self, size: int) -> float:
        return self._least[size] - min(self._least[: size + 1]) if self.found[size] else 0.0

    def _move(self, size: int, target: int) -> bool:
        """Score the most promising supports one block away from the best of this size.

        Returns whether there was anything to do at a size that may still win.
        """
        grow = target > size
        parents = [s for s in self.best(size, self.width(size)) if (s, grow) not in self._moved]
        if not parents:
            return False
        self._moved.update((parent, grow) for parent in parents)
        guesses, blocks = self._guesses(parents, grow).ravel(), len(self._spans)
        wanted = self.width(target) * (1 if self._p == blocks else 2)
        count = min(4 * wanted, len(guesses))  # several parents can share a child
        order = np.argpartition(guesses, count - 1)[:count]
        order = order[np.lexsort((order, guesses[order]))]
        children: dict[Support, None] = {}
        for index in order[np.isfinite(guesses[order])].tolist():
            children[tuple(sorted({*parents[index // blocks]} ^ {index % blocks}))] = None
            if len(children) == wanted:
                break
        if new := [child for child in children if child not in self.found[target]]:
            self._score(new)
        return self._lag(target) < FAR

    def _columns(self, supports: Sequence[Support]) -> Array:
        if self._p == len(self._spans):
            return np.array(supports, dtype=np.intp)
        columns = [[c for block in support for c in self._spans[block]] for support in supports]
        width = max(map(len, columns))
        return np.array(
            [c + [len(self._table) - 1] * (width - len(c)) for c in columns], dtype=np.intp
        )

    def _square(self, at: Array) -> Array:
        """The table's rows and columns ``at``, for each support."""
        return np.asarray(self._table.take(at[:, :, None] * len(self._table) + at[:, None, :]))

    def _cost(self, left: Array, log_det: Array) -> Array:
        left = np.maximum(left, 1e-15 * self._energy)
        result: Array = self.model.count * np.log(left) + self.model.weight * log_det
        return result

    def _score(self, supports: list[Support]) -> None:
        """One Cholesky factor of the ridged Gram matrix, bordered by AᴴZ, gives both terms."""
        at, responses, size = self._columns(supports), self.model.Z.shape[1], len(supports[0])
        count, d = at.shape
        border = np.broadcast_to(self._p + np.arange(responses), (count, responses))
        bordered = self._square(np.hstack([at, border]))
        diagonal = np.einsum("sii->si", bordered)
        diagonal[:, :d] += self._ridge
        diagonal[:, d:] += self._energy  # keeps the matrix positive at an exact fit
        factor = np.linalg.cholesky(bordered)
        left = self._energy - squares(factor[:, d:, :d]).sum(axis=(1, 2))
        pivots = np.einsum("sii->si", factor)[:, :d].real
        costs = self._cost(left, np.log(pivots**2 / self._ridge).sum(axis=1)) + self.prior(size)
        self.found[size].update(zip(supports, costs.tolist(), strict=True))
        self._least[size] = min(self._least[size], float(costs.min()))

    def _guesses(self, parents: list[Support], grow: bool) -> Array:
        """The cost of each parent with each block added, or dropped: (parents, blocks).

        A block's effect is taken as the sum of its columns', which is exact for single columns.
        """
        p, ridge, at = self._p, self._ridge, self._columns(parents)
        factor = np.linalg.cholesky(self._square(at) + ridge * np.eye(at.shape[1]))
        inverse = _invert_lower(factor)
        fitted = inverse @ self._table[at, p:-1]
        left = self._energy - squares(fitted).sum(axis=(1, 2))[:, None]
        log_det = np.log(np.einsum("sii->si", factor).real ** 2 / ridge).sum(axis=1)[:, None]
        each, sums = np.arange(len(parents))[:, None], self.pool.design.block_sums
        member = np.zeros((len(parents), len(self._spans)), bool)
        member[each, np.array(parents, dtype=np.intp)] = True
        if grow:
            W = inverse @ self._table[at, :p]
            spare = np.maximum(self._diagonal - np.einsum("sdp,sdp->sp", W.conj(), W).real, ridge)
            products = self._table[p:-1, :p] - adjoint(fitted) @ W
            gain = sums(np.einsum("slp,slp->sp", products.conj(), products).real / spare)
            left = np.maximum(left, 1e-15 * self._energy)
            # A block's sum can overshoot what is left; the second term keeps such blocks in order.
            after = np.maximum(left - gain, 1e-12 * left * left / (left + gain))
            costs = self._cost(after, log_det + sums(np.log(spare / ridge)))
            return np.where(member, np.inf, costs)
        variance = squares(inverse).sum(axis=1)
        changes = np.zeros((2, len(parents), len(self._table)))
        changes[0, each, at] = squares(adjoint(inverse) @ fitted).sum(axis=2) / variance
        changes[1, each, at] = np.log(variance * ridge)
        loss, shrinkage = sums(changes[:, :, :p].copy())
        return np.where(member, self._cost(left + loss, log_det + shrinkage), np.inf)


def _invert_lower(T: Array) -> Array:
    """Invert a stack of lower triangular matrices by halves, at a fraction of `inv`'s cost."""
    half = T.shape[1] // 2
    if half < 12:
        return np.linalg.inv(T)
    inverse = np.zeros_like(T)
    inverse[:, :half, :half] = top = _invert_lower(T[:, :half, :half])
    inverse[:, half:, half:] = bottom = _invert_lower(T[:, half:, half:])
    inverse[:, half:, :half] = -bottom @ T[:, half:, :half] @ top
    return inverse
