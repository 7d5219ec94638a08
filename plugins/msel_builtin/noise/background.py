"""Rows that are related, as all the columns together show."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import msel
from msel_builtin._invariances import ALL
from msel_builtin.noise._account import Account, Array, Part, squares
from msel_builtin.noise._explain import Explainer
from msel_builtin.noise._report import report

MOST_SIDE = 3000  # of the matrix that is decomposed: 3 s
MOST_ENTRIES = 30_000_000  # of its eigenvectors: 240 MB
MOST_WORK = 2e11  # multiplications that form it
STRENGTHS = np.logspace(-2, 4, 25)  # the values of h that are tried before the best is refined
SAMPLE = 96  # columns that the screen reads
RELATED = 1.3  # their mean squared correlation, over that of chance, from which rows are related
FAVOUR = 8.0  # off the price where they are: a few false blocks can mimic hidden factors


@dataclass(frozen=True)
class Background:
    """Related rows: hidden factors, clusters or kinship, which many columns share with the noise.

    The noise has the covariance σ²(I + h K), where K = Z Zᴴ / p for the p standardised columns Z,
    as if every column had a small random effect. REML fits h. A block is then chosen only if it
    stands out from that background.
    """

    name = "background"
    invariances = ALL - {"complex-embedding", "response-rotation"}

    def fit(self, problem: msel.Problem, residuals: msel.Residuals) -> msel.Noise:
        if reason := too_costly(problem):
            raise msel.NotApplicable(f"{reason}; use fewer rows or columns.")
        noise = report(Explainer({"background": self.propose}).search(problem, residuals))
        if noise.whitening is None:
            nothing = ["Rows that are alike in A have no noise in common."]
            noise = replace(noise, parameters={"share": 0.0, "strength": 0.0}, findings=nothing)
        return replace(noise, name=self.name, covers=("background",))

    def propose(self, account: Account) -> Part | None:
        problem, before = account.problem, account.before["background"]
        if not problem.design().live.any():
            return None
        axes, sizes = _spectrum(problem, account.memo, before)
        B, Z = before.apply(account.residuals.basis), account.sphering(before.apply(account.values))
        restricted = partial(_reml, np.linalg.qr(B)[0], Z, axes, sizes)
        costs = restricted(np.append(0, STRENGTHS))
        near = STRENGTHS[costs[1:].argmin()] * np.logspace(-0.2, 0.2, 9)
        finer = restricted(near)
        h, price = float(near[finer.argmin()]), math.log(len(Z))
        if (gain := account.freedom * (costs[0] - finer.min()) - price) <= 0:
            return None
        return Part(
            gain=gain,
            price=price,
            parameters={"share": h / (1 + h), "strength": h},
            finding=f"Rows that are alike in A share {h / (1 + h):.0%} of their noise, as under "
            "hidden factors or a dense signal; only blocks that stand out from this are "
            f"chosen, so predict with {msel.argument('estimate', 'posterior')}.",
            mixing=partial(_shrinkage, problem, account.memo, h),
        )

    def propose_if_related(self, account: Account) -> Part | None:
        """`propose`, where a sample of columns shows related rows, and the residuals follow it."""
        if "background" not in account.parts and not self._related(account):
            return None
        part = self.propose(account)
        return part and replace(part, price=part.price - FAVOUR)

    def _related(self, account: Account) -> bool:
        design, n = account.problem.design(), len(account.white)
        if "sample" not in account.memo:
            step = len(design.scale) / SAMPLE
            blocks = np.arange(0, len(design.sizes), max(step, 1)).astype(int)
            owners = np.repeat(blocks, design.sizes[blocks])
            account.memo["sample"] = design.columns(blocks), owners[:, None] != owners
        S, apart = account.memo["sample"]
        if account.parts:
            S, fixed = account.whitening.apply(S), account.problem.reduction.basis.T
            Q = np.linalg.qr(account.whitening.apply(fixed))[0]
            S = S - Q @ (Q.conj().T @ S)
            S /= np.sqrt(squares(S).sum(axis=0)) + 1e-300
        return bool(apart.any() and n * squares(S.conj().T @ S)[apart].mean() >= RELATED)


def too_costly(problem: msel.Problem) -> str:
    """Why the model cannot be fitted to this problem, or nothing."""
    design = problem.design()
    n, p = len(problem.Y), len(design.scale)
    if not design.at_hand:
        return "it needs every column of A, which so large an operator or Dask array cannot give"
    side = min(n, p)
    if side > MOST_SIDE or n * side > MOST_ENTRIES or n * p * side > MOST_WORK:
        return f"it would take too much time or memory for {n:,} rows and {p:,} columns"
    return ""


def _spectrum(
    problem: msel.Problem, memo: dict[object, object], W: msel.Whitening
) -> tuple[Array, Array]:
    """The eigenvectors and eigenvalues of K in the rows of W, scaled to a mean variance of 1."""
    design, n = problem.design(), len(problem.Y)
    known: dict[bytes, tuple[Array, Array]] = memo.setdefault("spectra", {})  # type: ignore[assignment]
    key = W.apply(np.cos(np.arange(n))[:, None]).tobytes()
    if key not in known:
        blocks, wide = np.arange(len(design.sizes)), len(design.scale) > n
        if wide:
            if "kernel" not in memo:
                parts = np.array_split(blocks, min(1 + n * len(design.scale) // 2**19, len(blocks)))
                memo["kernel"] = sum(Z @ Z.conj().T for Z in map(design.columns, parts))
            sizes, axes = np.linalg.eigh(W.apply(W.apply(np.asarray(memo["kernel"])).conj().T))
        else:
            Z = W.apply(design.columns(blocks))
            sizes, axes = np.linalg.eigh(Z.conj().T @ Z)
        live = sizes > 1e-9 * sizes[-1]
        sizes, axes = sizes[live], axes[:, live]
        if len(known) > 1:  # the first is that of the plain rows, and is asked for again
            known.popitem()
        known[key] = axes if wide else Z @ axes / np.sqrt(sizes), sizes * W.shape[0] / sizes.sum()
    return known[key]


def _reml(B: Array, Z: Array, axes: Array, sizes: Array, strengths: Array) -> Array:
    """−2 ln of the restricted likelihood of one response, at each h. B is orthonormal."""
    Z = Z - B @ (B.conj().T @ Z)
    spread = strengths[:, None] * sizes
    taken = spread / (1 + spread)
    B_, Z_ = axes.conj().T @ B, axes.conj().T @ Z
    weighted = B_.conj().T * taken[:, None, :]
    lower = np.linalg.cholesky(np.eye(B.shape[1]) - weighted @ B_)
    fitted = squares(np.linalg.solve(lower, weighted @ Z_)).sum(axis=(1, 2))
    rss = squares(Z).sum() - taken @ squares(Z_).sum(axis=1) - fitted
    volume = 2 * np.log(abs(np.diagonal(lower, axis1=1, axis2=2))).sum(axis=1)
    return np.asarray((len(Z) - B.shape[1]) * np.log(rss) + np.log1p(spread).sum(axis=1) + volume)


def _shrinkage(
    problem: msel.Problem, memo: dict[object, object], h: float, W: msel.Whitening, _: Array
) -> tuple[msel.Whitening, float]:
    axes, sizes = _spectrum(problem, memo, W)
    return Shrinkage(axes, 1 / np.sqrt(1 + h * sizes)), -float(np.log1p(h * sizes).sum()) / 2


class Shrinkage(msel.Whitening):
    """Multiplies each orthonormal column of ``axes`` by a factor, and keeps the rest."""

    def __init__(self, axes: Array, factors: Array) -> None:
        self._axes, self._change, self.shape = axes, (factors - 1)[:, None], (len(axes),) * 2
        self.gains = 1 + squares(axes) @ (factors**2 - 1)

    def apply(self, M: Array) -> Array:
        along = (M.conj().T @ self._axes).conj().T
        return np.asarray(M + self._axes @ (self._change * along))

    def adjoint(self, V: Array) -> Array:
        return self.apply(V)
