"""The refit's coefficients with their standard errors, and the size of each block's effect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from msel._model.capabilities import Capabilities
from msel._model.dictionary import Component
from msel._model.problem import Problem
from msel._model.reduction import unit_scale
from msel._model.whitening import RowWeights
from msel._numerics.arrays import Array, column_energies
from msel._numerics.linalg import orthonormalizer, project_off

if TYPE_CHECKING:
    from msel._results.selection import Selection

LEVEL = 0.95
FIELDS = ("block", "column", "response", "estimate", "std_error", "low", "high")
CAUTION = (
    "The 95% intervals ignore the selection, so they are too narrow, most of all for blocks that "
    "were only just selected."
)


def estimates(result: Selection) -> dict[int, list[tuple[Any, float, Any, Any]]]:
    """For each fitted column, and the intercept under −1: each response's numbers of `FIELDS`.

    The intervals are t intervals, as if the columns had been given. A complex coefficient's
    standard error is the root of E|error|², and its interval bounds each of the two parts.
    """
    from scipy.special import ndtri, stdtrit

    problem, winner = result.problem, result.path.candidates[result.index]
    columns = problem.block_columns(sorted(result.blocks + result.kept))
    if problem.family is not None:  # Wald's intervals; the first of several classes has no column
        glm = problem.likelihood.estimate(winner.blocks)
        at = np.append(1 + glm.columns.searchsorted(columns), 0)
        estimate, error = glm.coef[at], glm.std_error[at]
        reach = ndtri((1 + LEVEL) / 2) * error
    else:
        fit, freedom = result.refit, problem.effective_measurements - winner.rank
        estimate = np.vstack([fit.coef[columns], fit.intercept])
        noise = np.sqrt(column_energies(problem.reduction.apply(fit.residuals)) / freedom)
        error = np.outer(_error_per_unit_noise(result, columns), noise)
        if Capabilities(result.path.generator).refit:  # it may hold a coefficient at zero
            error[:-1][estimate[:-1] == 0] = np.nan
        parts, direction = (2, (1 + 1j) / 2**0.5) if problem.is_complex else (1, 1)
        reach = stdtrit(parts * freedom, (1 + LEVEL) / 2) * direction * error
    numbers = [M.tolist() for M in (estimate, error, estimate - reach, estimate + reach)]
    rows = zip([*columns.tolist(), -1], *numbers, strict=True)
    return {column: list(zip(*row, strict=True)) for column, *row in rows}


def _error_per_unit_noise(result: Selection, columns: Array) -> Array:
    """The row lengths of the linear map from the whitened Y to the coefficients.

    For independent columns they are the roots of diag((BᴴB)⁻¹). Dependent ones, such as the levels
    of a factor, need the very map of `Problem.fit`: the chosen blocks, the kept, the intercept.
    """
    problem = result.problem
    raw = problem.data.matrix.take(columns) if len(columns) else np.empty((problem.shape[0], 0))
    ones = problem.reduction.ones * problem.intercept
    gross = np.append(problem.reduction.gross(raw), column_energies(ones))
    B = np.asarray(np.linalg.qr(np.hstack([problem.whitening.apply(raw), ones]), "r"))
    is_kept = np.isin(columns, problem.block_columns(result.kept))
    basis, inverses = B.T[:0], []
    for at in np.array([len(columns)]), np.flatnonzero(is_kept), np.flatnonzero(~is_kept):
        if len(at):
            reduced = project_off(basis, B[:, at])
            scale, tolerance = unit_scale(column_energies(reduced), gross[at])
            T = scale[:, None] * orthonormalizer(reduced * scale, tolerance.max())[0]
            Q = reduced @ T
            inverses.append((at, T @ Q.conj().T))
            basis = np.vstack([basis, Q.T])
    whole = np.zeros_like(B.T)
    for at, inverse in reversed(inverses):
        whole[at] = inverse - inverse @ B @ whole
    return np.array([scipy.linalg.norm(row) for row in whole])  # no square overflows in it


def response_names(result: Selection) -> tuple[str, ...]:
    """The responses' names, or their indices as text. Of several classes, all but the first."""
    data = result.problem.data
    if data.classes and result.family == "multinomial":
        return tuple(map(str, data.classes[1:]))
    return data.response_names or tuple(map(str, range(data.Y.shape[1])))


def built(problem: Problem, block: int) -> Component | None:
    """The component of a block that a dictionary has built. The user's own blocks have none."""
    pool = () if problem.expansion is None else problem.expansion.components
    return pool[block] if block < len(pool) else None


def measures(component: Component | None) -> dict[str, tuple[Any, Any]]:
    """Each parameter, and the amplitude and phase, with its standard error or None."""
    if component is None:
        return {}
    found: dict[str, tuple[Any, Any]] = {
        name: (value, component.errors.get(name)) for name, value in component.parameters.items()
    }
    found["amplitude"] = component.amplitude, component.amplitude_error
    found["phase"] = component.phase, component.phase_error
    return {name: pair for name, pair in found.items() if pair[0] is not None}


def fields(result: Selection) -> tuple[str, ...]:
    """The header of the table of coefficients. Components add their `measures` to it."""
    shown = FIELDS if result.inclusion is None else (*FIELDS, "probability")
    names = dict.fromkeys(name for each in result.components for name in measures(each))
    return (*shown, *(name + suffix for name in names for suffix in ("", "_error")))


def coefficient_rows(result: Selection) -> list[dict[str, Any]]:
    """A row of `fields` for each column and response. A shared column is in its first block."""
    problem, responses, numbers = result.problem, response_names(result), estimates(result)
    blank, rows = dict.fromkeys(fields(result)), []
    for block in sorted(result.blocks + result.kept):
        described = measures(built(problem, block))
        for i, column in enumerate(problem.block_columns([block]).tolist()):
            names = problem.label(block), problem.data.layout.name(column)
            for r, values in enumerate(numbers.pop(column, ())):
                row = blank | dict(zip(FIELDS, (*names, responses[r], *values), strict=True))
                if (chances := result.inclusion) is not None:
                    row["probability"] = 1.0 if block in result.kept else chances.get(block)
                for name, pair in described.items():
                    # Several values belong to the responses, or else in turn to the columns.
                    at = r if np.size(pair[0]) == len(responses) else i
                    for field, value in zip((name, f"{name}_error"), pair, strict=True):
                        row[field] = np.ravel(value).item(at % np.size(value))
                rows.append(row)
    return rows


def block_effects(result: Selection) -> dict[int, float]:
    """Each fitted block's effect on Y: the root mean square of A_j X_j.

    It is weighted as the rows are, and centred under an intercept. Unlike ‖X_j‖, it depends neither
    on the columns' units nor on the coding of a factor.
    """
    problem, effects = result.problem, {}
    weigh = problem.whitening
    if not weigh.is_diagonal:  # rows that are mixed are no longer in the units of Y
        weigh = RowWeights(problem.shape[0], problem.weights)
    ones = weigh.apply(np.ones((problem.shape[0], 1)))
    length = scipy.linalg.norm(ones.ravel())
    for block in sorted(result.blocks + result.kept):
        columns = problem.block_columns([block])
        part = weigh.apply(problem.data.matrix.take(columns) @ result.refit.coef[columns])
        if problem.intercept:
            part = project_off(ones.T / length, part)
        effects[block] = float(scipy.linalg.norm(part.ravel()) / length / part.shape[1] ** 0.5)
    return effects
