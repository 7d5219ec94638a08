"""Singular values and least-squares fits of many supports at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

import msel
from msel_builtin._arrays import Array, Support, adjoint
from msel_builtin._gram import BATCH

NULL = 1e-13  # an eigenvalue of a Gram matrix below this share of the largest is rounding error


@dataclass(frozen=True)
class Spectra:
    """All that the likelihood needs of s supports: A_S = U diag(√e) Vᴴ, padded with zeros."""

    e: Array  # (s, d)
    fitted: Array  # UᴴY, (s, d, responses)
    residual: Array  # RᴴR of the least-squares residual, (s, responses, responses)

    @property
    def rss(self) -> Array:
        result: Array = np.einsum("sll->s", self.residual).real
        return result


@dataclass(frozen=True)
class Factors(Spectra):
    """Spectra that still know their columns."""

    axes: Array  # V, (s, d, d)
    owners: Array  # each column's block, counted within its support, or −1; (s, d)

    def rescaled(self, which: Array, variances: Array) -> Spectra:
        """The supports ``which``, with columns multiplied by the roots of ``variances``, (s, d)."""
        e, fitted, axes = self.e[which], self.fitted[which], self.axes[which]
        widths = (self.owners[which] >= 0).sum(axis=1)
        for width in set(widths.tolist()):
            group = np.flatnonzero(widths == width)
            root = np.sqrt(variances[which[group], :width, None] * e[group, None, :width])
            B = axes[group, :width, :width] * root
            values, turn = np.linalg.eigh(adjoint(B) @ B)
            e[group, :width] = np.where(values > NULL / 100 * values[:, -1:], values, 0)
            fitted[group, :width] = adjoint(turn) @ fitted[group, :width]
        return Spectra(e, fitted, self.residual[which])


def spectra_of(
    design: msel.BlockDesign, Y: Array, supports: Sequence[Support], floor: float
) -> Iterator[Factors]:
    """The spectra of ``supports``, in order, a batch at a time. ``floor`` is added to each RSS."""
    sizes = design.sizes.tolist()
    batch: list[Support] = []
    union: set[int] = set()
    widest = columns = 0
    for support in supports:
        width = sum(sizes[block] for block in support)
        widest = max(widest, width)
        columns += sum(sizes[block] for block in support if block not in union)
        entries = (len(batch) + 1) * max(Y.size, widest**2)
        if batch and (entries > BATCH or columns > max(2 * widest, min(512, BATCH / len(Y)))):
            yield _batch(design, Y, batch, sorted(union), floor)
            batch, union, widest, columns = [], set(), width, width
        batch.append(support)
        union.update(support)
    if batch:
        yield _batch(design, Y, batch, sorted(union), floor)


def _batch(
    design: msel.BlockDesign, Y: Array, supports: list[Support], union: list[int], floor: float
) -> Factors:
    count, responses = len(supports), Y.shape[1]
    A = design.columns(union)
    gram, products = adjoint(A) @ A, adjoint(A) @ Y
    ends = design.sizes[union].cumsum().tolist()
    spans = dict(zip(union, map(range, [0, *ends], ends), strict=False))
    columns = [[c for block in support for c in spans[block]] for support in supports]
    if design.overlaps:  # a column that several groups share has one coefficient
        columns = [
            [*compress(c, design.distinct(s))] for c, s in zip(columns, supports, strict=True)
        ]
    widths = np.array([len(c) for c in columns])
    e = np.zeros((count, max(widths.max(), 1)))
    fitted = np.zeros((*e.shape, responses), Y.dtype)
    coef = np.zeros((count, responses, A.shape[1]), Y.dtype)
    axes = np.zeros((*e.shape, e.shape[1]), Y.dtype)
    owners = np.full(e.shape, -1)
    blocks = np.arange(len(union)).repeat(design.sizes[union])
    for width in set(widths.tolist()) - {0}:
        group = np.flatnonzero(widths == width)
        at = np.array([columns[i] for i in group])
        values, V = np.linalg.eigh(gram.take(at[:, :, None] * len(gram) + at[:, None, :]))
        values[values < NULL * values[:, -1:]] = 0
        axes[group, :width, :width] = V
        owners[group, 0] = 0
        owners[group, 1:width] = (blocks[at[:, 1:]] != blocks[at[:, :-1]]).cumsum(axis=1)
        V *= np.where(values > 0, values, np.inf)[:, None, :] ** -0.5
        e[group, :width], fitted[group, :width] = values, adjoint(V) @ products[at]
        coef[group[:, None], :, at] = V @ fitted[group, :width]
    # From the residuals themselves: a difference of energies has no digits left at 160 dB.
    R = Y.T - (coef.reshape(count * responses, -1) @ A.T).reshape(count, *Y.T.shape)
    residual = R.conj() @ R.swapaxes(1, 2) + floor / responses * np.eye(responses)
    return Factors(e, fitted, residual, axes, owners)
