"""A support with some noise components: its penalised likelihood, and the noise that it reports.

See docs/noise.md.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import msel
from msel_builtin._arrays import Array, residual, squares
from msel_builtin.noise._statistics import OWN_VARIANCE

ROUNDING = 1e-22  # the share of a response's energy at which its residual is an exact fit
# Rules of thumb, which tests/benchmarks/constants.py halves and doubles.
MIN_ROWS = 8  # degrees of freedom that an estimate needs: the whole fit, a lag, a side of a step
JUMP = 2.0  # a residual this many times the next smaller one is no part of a tail


class NoiseFit:
    """Generalised least squares on a support, under some components. It is a `msel.NoiseState`.

    Attributes
    ----------
    whitening : Whitening
        The map of all the components.
    scaled, white : arrays
        ``values`` times the roots of ``weights``; and under the whole map.
    spare : int
        The residuals' degrees of freedom.
    sphering : Sphering
        Of ``white``. ``freedom`` is the number of real values that it counts a row as.
    """

    def __init__(
        self,
        problem: msel.Problem,
        residuals: msel.Residuals,
        components: dict[str, msel.NoiseComponent],
    ) -> None:
        self.problem, self.residuals = problem, residuals
        self.components = dict(sorted(components.items(), key=lambda item: item[1].stage))
        basis, values = residuals.basis, residuals.values
        self.n = len(values)
        self._chain_maps()
        W, self._factor, self._log_sizes = self.whitening, None, np.zeros(basis.shape[1])
        if components and basis.shape[1]:
            columns = W.apply(basis)
            gram = columns.conj().T @ columns
            # The ridge settles a column that lives only in rows that were set aside.
            gram += (1e-13 * gram.trace().real + 1e-300) * np.eye(len(gram))
            lower = np.linalg.cholesky(gram)
            self._factor, self._log_sizes = np.linalg.inv(lower), 2 * np.log(abs(lower.diagonal()))
            for _ in range(2):
                step = self._factor @ (columns.conj().T @ W.apply(values))
                values = values - basis @ (self._factor.conj().T @ step)
        else:
            values = residual(values, basis)
        self.values, self.white = values, W.apply(values)
        self.scaled = values * np.sqrt(self.weights)[:, None]
        self.spare = len(self.white) - basis.shape[1]
        floor = ROUNDING * (self.weights * self.kept) @ squares(residuals.responses)
        self.sphering = residuals.sphering(self.white, floor)
        self.freedom = self.sphering.freedom

    def _chain_maps(self) -> None:
        self.weights, self.kept, diagonal = np.ones(self.n), np.ones(self.n, bool), None
        for component in self.components.values():
            if component.weights is not None:
                self.weights = self.weights * component.weights
            if component.aside is not None:
                self.kept[component.aside] = False
            if component.mixing is None:
                diagonal = self.weights * self.kept
        self._log_det = np.log(self.weights).sum() / 2
        self.whitening: msel.Whitening = msel.RowWeights(self.n, diagonal)
        self._maps: list[tuple[float, msel.Whitening]] = [(-np.inf, self.whitening)]
        for component in self.components.values():
            if component.mixing:
                step, log_det = component.mixing(self.whitening, np.flatnonzero(self.kept))
                self.whitening, self._log_det = self.whitening.then(step), self._log_det + log_det
                self._maps.append((component.stage, self.whitening))

    def before(self, stage: int) -> msel.Whitening:
        return next(W for at, W in reversed(self._maps) if at < stage)

    def amended(self, name: str, component: msel.NoiseComponent | None) -> "NoiseFit":
        """This fit with a component added, replaced or taken away."""
        components = {key: c for key, c in (self.components | {name: component}).items() if c}
        if "ar" not in components:
            components.pop("jumps", None)
        return NoiseFit(self.problem, self.residuals, components)

    def on(self, blocks: Iterable[int]) -> "NoiseFit":
        """The same components, with another support."""
        residuals = msel.Residuals.of(self.problem, sorted(blocks), self.residuals.memo)
        return NoiseFit(self.problem, residuals, self.components)

    @property
    def mixes(self) -> bool:
        return not self.whitening.is_diagonal

    @property
    def ones(self) -> Array:
        """The constant column under the user's weights or covariance, (n,)."""
        return self.problem.whitening.apply(np.ones((self.problem.shape[0], 1)))[:, 0]

    @cached_property
    def studentised(self) -> Array:
        """Each row's squared studentised residual, averaged over the responses.

        That is its error given all the other rows. Where rows are mixed, it is 0 for a row that
        is set aside.
        """
        W, basis = self.whitening, self.residuals.basis
        if self.mixes and W.gains is not None:
            return self.sphering.energies(W.adjoint(self.white)) / np.maximum(W.gains, 1e-300)
        if self._factor is not None:
            basis = basis @ self._factor.conj().T
        leverage = np.einsum("ij,ij->i", basis, basis.conj()).real * self.weights
        variance: Array = np.where(self.kept, 1 - leverage, 1 + leverage)
        precision = (variance > 1e-6) / np.maximum(variance, 1e-6)
        return np.asarray(self.sphering.energies(self.scaled) * precision)

    @cached_property
    def deviance(self) -> float:
        """−2 ln p(Y | support, components) for each real value in a row, up to a constant."""
        residuals, sphering = self.residuals, self.sphering
        fixed = self.n - self.problem.effective_measurements
        total = (self.n - fixed) * sphering.log_variance - 2 * self._log_det
        total += self._log_sizes[:fixed].sum()
        if not self.kept.all():  # each such row has a variance of its own
            total += np.log(np.maximum(sphering.energies(self.scaled[~self.kept]), 1)).sum()
        if residuals.basis.shape[1] > fixed:
            coef = residuals.basis[:, fixed:].conj().T @ (residuals.responses - self.values)
            size = np.exp(self._log_sizes[fixed:].mean() / 2)
            total += self._coefficient_cost(sphering(coef) * size)
        return float(total)

    def _coefficient_cost(self, Z: Array) -> float:
        """The price of standardised (columns, responses) coefficients under a fitted normal prior.

        They share one variance, unless the responses are so many that a covariance pays. A weak
        source is otherwise charged like the strongest, and is cheaper as dependent noise.
        """
        count, L = Z.shape
        cost = count * np.log1p(squares(Z).mean(axis=0)).mean()
        if count < L:
            penalty = count * (count + 1) / 2 * (OWN_VARIANCE + np.log(self.freedom))
            volume = np.linalg.slogdet(np.eye(count) + Z @ Z.conj().T / L)[1]
            cost = min(cost, volume + penalty / self.freedom)
        return float(cost - count)

    def cost(self, freedom: float) -> float:
        """−2 ln p(Y, support, components), up to a constant, for rows of ``freedom`` values."""
        if not self.freedom:  # an exact fit
            return -1e9 + 1e3 * len(self.components) + len(self.residuals.blocks)
        penalty = sum(component.penalty for component in self.components.values())
        return freedom * self.deviance + self.problem.prior.cost(self.residuals.blocks) + penalty

    @cached_property
    def gross(self) -> Array:
        """Which rows are set aside and lie well apart from the rest, so that they are no tail."""
        if self.kept.all():
            return ~self.kept
        energies = self.sphering.energies(self.scaled)
        ordered = np.sort(np.append(energies[~self.kept], energies[self.kept].max()))
        below_gaps = ordered[:-1][ordered[1:] > JUMP**2 * ordered[:-1]]
        return np.asarray(~self.kept & (energies > below_gaps.min(initial=np.inf)))

    def user_rows(self, rows: Array) -> list[int]:
        """The numbers by which the user knows some of the n rows."""
        return list(self.problem.row_numbers[data_rows(self.residuals)[rows]].tolist())


def report(fit: NoiseFit) -> msel.Noise:
    """The fit's noise, with an intercept that keeps predictions unbiased."""
    components = fit.components.values()
    names = {"robust" if name == "jumps" else name for name in fit.components}
    noise = msel.Noise(
        fit.whitening if components else None,
        parameters={key: value for c in components for key, value in c.parameters.items()},
        findings=[c.finding for c in components if c.finding],
        name="+".join(sorted(names)) or "white",
        blocks=fit.residuals.blocks,
    )
    if "background" in names:
        # Related rows are often neighbours, so a series too may be what the columns predict.
        rest = fit.amended("background", None).amended("ar", None)
        noise = replace(noise, without_background=report(rest))
    if not fit.problem.intercept or not components or not fit.freedom:
        return noise
    genuine, ones = ~fit.gross, fit.ones
    mean = ones[genuine] @ fit.values[genuine] / squares(ones[genuine]).sum()
    if _skewed(fit, genuine):
        finding = "The noise is skewed, so the intercept allows for the tail that was set aside."
        return replace(noise, findings=[*noise.findings, finding], offset=mean)
    # A unit root would leave the level to the first and last rows.
    return replace(noise, offset=mean) if noise.parameters.get("unit_root") else noise


def _skewed(fit: NoiseFit, genuine: Array) -> bool:
    """Whether the tail that was set aside lies to one side, or continues the skew of the rest."""
    tail, rest = fit.scaled[genuine & ~fit.kept].real, fit.scaled[fit.kept].real
    rest = (rest - rest.mean(axis=0)) / (rest.std(axis=0) + 1e-300)
    lean = tail.sum(axis=0) / np.sqrt(squares(tail).sum(axis=0) + 1e-300)
    skew = (rest**3).mean(axis=0) * np.sqrt(len(rest) / 6)
    return bool(((abs(lean) > 2) | (skew * np.sign(lean) > 2)).any())


def report_alone(model: Any, noise: msel.Noise, nothing: str, **parameters: Any) -> msel.Noise:
    """``noise`` under its model's name; with the finding ``nothing`` if it has no other."""
    if not noise.findings:
        noise = replace(noise, parameters=parameters, findings=[nothing])
    return replace(noise, name=model.name, covers=model.covers)


def has_atoms(problem: msel.Problem) -> bool:
    """Whether a dictionary has put a formula of its own in place of the user's columns."""
    pool = problem.expansion
    return pool is not None and bool(pool.replaces) and pool.groups is None


def data_rows(residuals: msel.Residuals) -> Array:
    """The row of the data that each of the n rows is."""
    if residuals.rows is None:
        raise msel.NotApplicable(
            f"it judges single rows, which {msel.argument('covariance')}, or rows that depend on "
            "each other exactly, have mixed; use background or white."
        )
    return residuals.rows
