"""An account of the noise, made of parts, and what it costs. docs/noise.md derives the cost."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

import msel

Array: TypeAlias = NDArray[Any]
# From the map so far and the rows that it keeps, to the next map and ln of its determinant.
Mixing: TypeAlias = Callable[[msel.Whitening, Array], tuple[msel.Whitening, float]]

ORDER = ("spread", "robust", "ar", "jumps", "background")  # in which the parts' maps are applied
ROUNDING = 1e-22  # the share of a response's energy at which its residual is an exact fit


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """One way in which the noise is not white. It has ``weights``, ``aside`` or a ``mixing``.

    ``price`` is −2 ln of the prior of its parameters, and ``gain`` about what it saves net of that.
    """

    gain: float
    price: float
    parameters: Mapping[str, Any] = field(default_factory=dict)
    finding: str = ""
    weights: Array | None = None
    aside: Array | None = None
    mixing: Mixing | None = None


def squares(values: Array) -> Array:
    result: Array = values.real**2 + values.imag**2 if values.dtype.kind == "c" else values**2
    return result


class Account:
    """A support and some parts, with the fit and the cost that follow from them.

    Attributes
    ----------
    weights, kept : (n,) arrays
        Each row's precision, and whether it is not set aside.
    whitening : Whitening
    values : (n, L) array
        The residuals of least squares under ``whitening``.
    scaled, white : arrays
        ``values`` times the roots of ``weights``; and under the whole map.
    sphering : Sphering
        Of ``white``.
    """

    def __init__(
        self, problem: msel.Problem, residuals: msel.Residuals, parts: Mapping[str, Part]
    ) -> None:
        self.problem, self.residuals, self.parts = problem, residuals, dict(parts)
        self.n, self.memo = len(residuals.values), residuals.memo
        self.weights, self.kept = np.ones(self.n), np.ones(self.n, bool)
        self._build()
        basis, values = residuals.basis, residuals.values
        self._columns = self.whitening.apply(basis)
        self._factor, self._log_sizes = None, np.zeros(basis.shape[1])
        if parts and basis.shape[1]:
            gram = self._columns.conj().T @ self._columns
            # The ridge settles a column that lives only in rows that were set aside.
            gram[np.diag_indices_from(gram)] += 1e-13 * gram.trace().real + 1e-300
            lower = np.linalg.cholesky(gram)
            self._factor, self._log_sizes = np.linalg.inv(lower), 2 * np.log(abs(lower.diagonal()))
            for _ in range(2):
                pull = self._factor @ (self._columns.conj().T @ self.whitening.apply(values))
                values = values - basis @ (self._factor.conj().T @ pull)
        self.values, self.white = values, self.whitening.apply(values)
        self.scaled = values * np.sqrt(self.weights)[:, None] if "spread" in parts else values
        self.spare = len(self.white) - basis.shape[1]
        floor = ROUNDING * (self.weights * self.kept) @ squares(residuals.responses)
        self.sphering = residuals.sphering(self.white, floor)
        self.freedom = self.sphering.freedom

    def _build(self) -> None:
        """Chain the maps of the parts."""
        parts, self._log_det = self.parts, 0.0
        if (spread := parts.get("spread")) and spread.weights is not None:
            self.weights = spread.weights
            self._log_det = np.log(self.weights).sum() / 2
        if (robust := parts.get("robust")) and robust.aside is not None:
            self.kept[robust.aside] = False
        diagonal = self.weights * self.kept if spread or robust else None
        self.whitening: msel.Whitening = msel.RowWeights(self.n, diagonal)
        self.before: dict[str, msel.Whitening] = {}
        rows = np.flatnonzero(self.kept)
        for name in ORDER[2:]:
            self.before[name] = self.whitening
            if (part := parts.get(name)) and part.mixing:
                step, log_det = part.mixing(self.whitening, rows)
                self.whitening = self.whitening.then(step)
                self._log_det += log_det

    def amended(self, name: str, part: Part | None) -> "Account":
        """This account with a part added, replaced or taken away."""
        parts = {key: value for key, value in (self.parts | {name: part}).items() if value}
        if "ar" not in parts:
            parts.pop("jumps", None)
        return Account(self.problem, self.residuals, parts)

    @property
    def mixes(self) -> bool:
        return not self.whitening.is_diagonal

    @property
    def positions(self) -> Array:
        """The row of the data that each of the n rows is."""
        rows = self.residuals.rows
        if rows is None:
            raise msel.NotApplicable(
                f"{msel.argument('covariance')}, or rows that depend on each other exactly, leave "
                "no single rows for it to judge; use background or white."
            )
        return rows

    @cached_property
    def leverage(self) -> Array:
        """The variance of each row's fitted value, in units of its noise, if no part mixes rows."""
        basis = self.residuals.basis
        if self._factor is not None:
            basis = basis @ self._factor.conj().T
        return np.asarray(np.einsum("ij,ij->i", basis, basis.conj()).real * self.weights)

    @cached_property
    def surprise(self) -> Array:
        """Each row's mean square error given all the other rows, in units of its variance.

        Where rows are mixed, that of a row that is set aside is 0.
        """
        W = self.whitening
        if self.mixes and W.gains is not None:
            return self.sphering.energies(W.adjoint(self.white)) / np.maximum(W.gains, 1e-300)
        variance: Array = np.where(self.kept, 1 - self.leverage, 1 + self.leverage)
        precision = (variance > 1e-6) / np.maximum(variance, 1e-6)
        return np.asarray(self.sphering.energies(self.scaled) * precision)

    def cost(self, freedom: float | None = None) -> float:
        """−2 ln p(Y, support, parts), up to a constant, for rows worth ``freedom`` numbers."""
        if not self.freedom:
            return -1e9 + 1e3 * len(self.parts) + len(self.residuals.blocks)  # an exact fit
        problem, residuals, sphering = self.problem, self.residuals, self.sphering
        fixed = len(problem.Y) - problem.effective_measurements
        each = (self.n - fixed) * sphering.log_variance - 2 * self._log_det
        each += self._log_sizes[:fixed].sum()
        if not self.kept.all():  # each such row has a variance of its own
            each += np.log(np.maximum(sphering.energies(self.scaled[~self.kept]), 1)).sum()
        if count := residuals.basis.shape[1] - fixed:
            coef = residuals.basis[:, fixed:].conj().T @ (residuals.responses - self.values)
            strength = squares(sphering(coef)).mean(axis=0) * np.exp(self._log_sizes[fixed:].mean())
            each += count * (np.log1p(strength).mean() - 1)
        k = len(residuals.blocks)
        prior = 2 * k * math.log(max(problem.n_blocks, 1)) - math.lgamma(k + 1)
        return float((freedom or self.freedom) * each + prior + self.price)

    @property
    def price(self) -> float:
        return sum(part.price for part in self.parts.values())

    def noise(self) -> msel.Noise:
        """The account as the core wants it."""
        parts = [self.parts[name] for name in ORDER if name in self.parts]
        named = {"robust" if name == "jumps" else name for name in self.parts}
        return msel.Noise(
            self.whitening if parts else None,
            parameters={key: value for part in parts for key, value in part.parameters.items()},
            findings=[part.finding for part in parts if part.finding],
            name="+".join(sorted(named)) or "white",
            blocks=self.residuals.blocks,
        )

    def on(self, blocks: tuple[int, ...]) -> "Account":
        """The same parts, with another support."""
        return Account(self.problem, residuals_of(self.problem, blocks, self.memo), self.parts)

    def user_rows(self, rows: Array) -> list[int]:
        """The numbers by which the user knows some of the n rows."""
        given, rows = getattr(self.problem.data, "rows", None), self.positions[rows]
        return list((rows if given is None else given[rows]).tolist())


def residuals_of(
    problem: msel.Problem, blocks: tuple[int, ...], memo: dict[Any, Any]
) -> msel.Residuals:
    """Those of plain least squares, which an `Account` starts from."""
    if len(blocks) < problem.n_blocks:
        return msel.Residuals.of(problem, blocks, memo)
    if "full fit" not in memo:  # tall data comes back to it at every start
        memo["full fit"] = msel.Residuals.of(problem, blocks, memo)
    full: msel.Residuals = memo["full fit"]
    return full


def plainly(residuals: msel.Residuals) -> msel.Residuals:
    """The residuals of plain least squares on the same support."""
    basis, values = residuals.basis, residuals.values
    return replace(residuals, values=values - basis @ (basis.conj().T @ values))


def condensed(account: Account) -> msel.Residuals:
    """The account's residuals, with the fitted values in place of the support's many columns."""
    residuals, fixed = account.residuals, account.problem.reduction.basis.T
    fitted = residuals.responses - account.values
    basis = np.linalg.qr(np.hstack([fixed, fitted]))[0]
    return plainly(replace(residuals, basis=basis, values=account.values))
