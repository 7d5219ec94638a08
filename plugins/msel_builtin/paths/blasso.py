"""The block-LASSO path."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin._fields import check, option
from msel_builtin._pursuit import TIE, shortlist, steps_per_pass
from msel_builtin.paths._lasso_solver import Point, Solution, Solver, Tracer
from msel_builtin.paths._normalized import Normalized

FLOOR = 1e-9  # the last λ, relative to the first


@dataclass(frozen=True)
class Blasso(Normalized):
    """The block-LASSO path: convex, and blocks may leave again.

    Minimises ½‖Y − AX‖²_F + λ Σ_j √(size of j) ‖X_j‖_F for λ falling from λ_max, in steps so fine
    that the support changes by one block at a time. Each solve is certified by its duality gap.
    The path's `details` hold `lambdas`, `supports`, `coefs` (the supports' rows of X) and `gaps`
    (relative to the objective), for `problem.design(normalize)` and `problem.Y`.
    """

    name = "blasso"
    tol: float = option(1e-7, "The duality gap, over the objective, that certifies.")
    max_iter: int = option(100, "Newton steps allowed for each solve.")

    def __post_init__(self) -> None:
        check(0 < self.tol < 1, "tol must lie between 0 and 1")
        check(self.max_iter >= 1, "max_iter must be 1 or more")

    def generate(self, problem: msel.Problem, max_blocks: int) -> msel.ModelPath:
        design, unit = problem.design(self.normalize), problem.null_rss**0.5
        solver = Solver(design, problem.Y / unit, min(self.tol / 1000, 1e-10), self.max_iter)
        fit, everything = msel.Projection(problem), design.live.sum()
        candidates, solved, warnings = [fit.candidate()], [], []
        # Each λ is checked with two residuals: its own, and its derivative.
        for point in _points(solver, steps_per_pass(problem, design) // 2, max_blocks):
            solution, gap = point.solution, _gap(solver, point)
            solved.append((solution.lam * unit, tuple(solution.blocks), solution.coef * unit, gap))
            held = [block for block in fit.blocks if block in solution.blocks]
            if len(held) < len(fit.blocks):
                fit.move_to(held)
                candidates.append(fit.candidate())
            for block in solution.blocks:  # more than one is new only in a tie
                if block not in fit.blocks and len(fit.blocks) < max_blocks:
                    fit.add(block)
                    candidates.append(fit.candidate())
            msel.report_progress(len(fit.blocks), max_blocks)
            if candidates[-1].exact or len(solution.blocks) == everything:
                break
            if len(solved) > 500 + 100 * max_blocks:
                message = "The block-LASSO path stalled and ends early; try another generator."
                warnings.append(msel.Caveat("not-converged", message))
                break
        if doubtful := [gap for *_, gap in solved if not gap <= self.tol]:
            message = (
                f"{len(doubtful)} of {len(solved)} block-LASSO solves stopped with a duality gap "
                f"of up to {max(doubtful):.1e}, so the path may be wrong; raise blasso's max_iter, "
                "or lower max_blocks if the columns are nearly dependent."
            )
            warnings = [msel.Caveat("not-converged", message)]
        keys = ("lambdas", "supports", "coefs", "gaps")
        details = {key: tuple(row[i] for row in solved) for i, key in enumerate(keys)}
        return msel.ModelPath(problem, candidates, warnings=warnings, details=details)


def _points(solver: Solver, depth: int, max_blocks: int) -> Iterator[Point]:
    """Solutions checked against all of A, from λ_max until one passes ``max_blocks`` or λ ends."""
    design = solver.design
    correlations = np.sqrt(design.energies(solver.Y) / design.widths)
    top = float(correlations.max())
    if top < 1e-14:  # Y is orthogonal to every column
        return
    whole = Tracer(solver, design, np.arange(len(correlations)))
    yield (last := Point(solver.solve(top, [], np.zeros(0)), correlations, top - correlations))

    def goes_on(point: Point) -> bool:
        return len(point.solution.blocks) <= max_blocks and point.solution.lam > 1.001 * FLOOR * top

    while depth <= 1 and goes_on(last):
        yield (last := whole.advance(last, FLOOR * top))

    # Run ahead on a shortlist, and check many values of λ against all of A in one pass.
    needed = np.zeros(len(correlations), bool)
    while goes_on(last):
        needed[last.solution.blocks] = True
        needed[shortlist(last.correlations, len(last.solution.blocks) + depth)] = True
        needed |= _in_reach(last)
        listed = np.flatnonzero(needed)
        tracer = Tracer(solver, design.restrict(listed), listed)
        point = Point(last.solution, last.correlations[listed], last.steps[listed])
        ahead: list[Solution] = []
        while len(ahead) < depth and goes_on(point):
            point = tracer.advance(point, FLOOR * top)
            ahead.append(point.solution)
        for point in whole.look(ahead):
            if (missed := point.violations() & ~needed).any():
                break
            yield (last := point)
            if (_in_reach(last) & ~needed).any():  # it might enter and leave within the next step
                break
        # Without progress the list must only grow, or the same miss could come round again.
        if last.solution in ahead:
            needed[:] = False
        if missed.any():
            needed[np.flatnonzero(missed)[shortlist(point.correlations[missed], depth)]] = True


def _in_reach(point: Point) -> Array:
    """The blocks that decide the next step."""
    (first, margin), lam = point.plan(), point.solution.lam
    return point.steps <= min(first + 2 * margin + TIE * lam, 0.8 * lam)


def _gap(solver: Solver, point: Point) -> float:
    """(primal − dual) / primal, at the residual shrunk until it is dual feasible."""
    solution, correlations = point.solution, point.correlations
    R, widths = solution.residual, solver.design.widths[solution.blocks]
    sizes = solver.design.sizes[solution.blocks]
    rows = (abs(solution.coef) ** 2).sum(axis=1)
    norms = np.sqrt(np.bincount(np.arange(len(sizes)).repeat(sizes), rows, len(sizes)))
    rss, shrink = np.vdot(R, R).real, solution.lam / max(correlations.max(), solution.lam)
    primal = rss / 2 + solution.lam * (np.sqrt(widths) @ norms)
    dual = shrink * np.vdot(solver.Y, R).real - shrink**2 * rss / 2
    # Y has unit norm, so a gap below 1e-13 is rounding error however small the objective is.
    return float(max(primal - dual - 1e-13, 0) / primal)
