"""The warning that a curve or an interaction would explain much more than the lines do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import msel
from msel_builtin._arrays import Array, orthonormal, residual, unit
from msel_builtin.checks.residuals import serial_correlation
from msel_builtin.terms.screen import Screen
from msel_builtin.terms.variables import Variable, is_alone, label, product, readings

LEVEL = 0.005  # of false alarms among the curves, in each class of pairs, and for the sum
MIN_GAIN = 0.05  # of what the lines leave unexplained: less is not worth a warning
DEGREES = (4, 14)  # of a smooth curve; and of one with four cycles, unless the design is wide
MAX_NAMED = 4
# Caps on effort. In a larger design only the chosen columns are examined, and in a wider one
# only the pairs that hold a chosen column.
MAX_ENTRIES, MAX_PAIRED = 1_000_000, 150
SUSPECTS = 4  # curves, and pairs of each class, that get an exact test


@dataclass(frozen=True, eq=False)
class Suspect:
    """A term's ``columns``, the ``lines`` of its inputs, and how many terms it was picked from."""

    label: str
    lines: Array
    columns: Array
    rivals: int


def check(selection: msel.Selection) -> Iterator[msel.Caveat]:
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    if problem.expansion or problem.is_complex or chosen.exact:
        return
    if not problem.design().at_hand or 2 * chosen.rank > problem.effective_measurements:
        return
    problem = least_squares_problem(selection)
    known = selection.problem.family is not None  # the variance of a working response is 1
    fit = white = _Lines(problem, chosen, known)
    # Whitening a series takes most of a slow curve away, so that the screen would pass it over.
    if not problem.whitening.is_diagonal:
        white = _Lines(_without_outliers(problem), chosen, known)
    if not fit.R.size or not white.R.size:
        return
    suspects = [
        *_suspects(selection, unit(white.problem.reduce_adjoint(white.R))),
        *_sum(selection),
    ]
    found = fit.significant(suspects)[0]
    if not found and "ar" in problem.noise.name.split("+"):
        # The series may be the curve itself. Then the plain test is valid, as no series is left.
        found, left = white.significant(suspects)
        found = [] if serial_correlation(left - left.mean(axis=0), 1 / left.shape[1]) else found
    if not found:
        return
    # Wild rows would hide the gain, so it may also be measured without them.
    for view in dict.fromkeys([problem.plain, _without_outliers(problem)]):
        if message := _message(selection, view, found):
            yield msel.Caveat("nonlinear", message)
            return


check.supports = frozenset({"likelihood"})  # type: ignore[attr-defined]


def least_squares_problem(selection: msel.Selection) -> msel.Problem:
    """The selection's problem; for classes and counts, the working problem of IRLS at its fit."""
    problem, blocks = selection.problem, selection.path.candidates[selection.index].blocks
    return problem.cached(_working, blocks) if problem.family else problem


def _working(problem: msel.Problem, blocks: tuple[int, ...]) -> msel.Problem:
    return problem.linearized(problem.likelihood.estimate(blocks).eta)


def _without_outliers(problem: msel.Problem) -> msel.Problem:
    """The problem under white noise, less the rows that its noise model has set aside."""
    aside = problem.noise.parameters.get("set_aside", ())
    rows = np.flatnonzero(np.isin(problem.row_numbers, aside))
    return problem.plain.hold_out(rows).training if len(rows) else problem.plain


class _Lines:
    """The fit of the chosen columns: an orthonormal ``basis``, and the sphered residuals ``R``."""

    def __init__(self, problem: msel.Problem, chosen: msel.Candidate, unit_variance: bool) -> None:
        self.problem, self.basis = problem, orthonormal(problem.design().columns(chosen.blocks))
        R, spare = residual(problem.Y, self.basis), problem.effective_measurements - chosen.rank
        sphering = msel.Sphering(R, spare, problem.rss_floor)
        self.R, self._min_noise = sphering(R), unit_variance * np.square(sphering.matrix).sum()

    def significant(self, suspects: list[Suspect]) -> tuple[list[Suspect], Array]:
        """The suspects that pass their test, each given those before it, and what they leave."""
        found, problem, basis, R = [], self.problem, self.basis, self.R
        for suspect in suspects:
            lines = orthonormal(problem.reduce(suspect.lines), basis)
            more = orthonormal(problem.reduce(suspect.columns), wider := np.hstack([basis, lines]))
            spare = problem.effective_measurements - wider.shape[1] - more.shape[1]
            rest = residual(R, lines)
            if _log_p(rest, more, spare, self._min_noise) < math.log(LEVEL / suspect.rivals):
                basis, R = np.hstack([wider, more]), residual(rest, more)
                found.append(suspect)
        return found, R


def _suspects(selection: msel.Selection, R: Array) -> Iterator[Suspect]:
    """The curves and then the products of the design's columns that best match the residuals."""
    problem = selection.problem
    held = np.unique(problem.block_columns((*selection.blocks, *selection.kept)))
    every = np.arange(problem.shape[1]) if math.prod(problem.shape) <= MAX_ENTRIES else held
    # Terms are made of columns that are blocks by themselves, as numbers or as factors.
    grouped = len(problem.inputs) == problem.shape[1] and problem.block_sizes.min(initial=2) > 1
    if not (p := len(every)) or (grouped and not problem.kept):
        return
    screen = Screen(problem.user_columns(every).T)
    blocks = np.zeros(problem.shape[1], np.intp)
    if not (overlaps := problem.design().overlaps):
        blocks[problem.block_columns(problem.free)] = problem.free.repeat(problem.block_sizes)
    for block in (*problem.free, *problem.kept) if overlaps else problem.kept:
        blocks[problem.block_columns([block])] = block
    blocks = blocks[every]
    degrees = DEGREES[: 1 + (p <= MAX_PAIRED)]
    scores = screen.singles(R, degrees[-1], lowest=2)
    classes: list[tuple[int, dict[Any, float]]]
    classes = [(p, {(j,): scores[j] for j in np.argsort(-scores)[:SUSPECTS].tolist()})]
    places, held = np.arange(p), np.searchsorted(every, held)
    for left in (held, places) if p <= MAX_PAIRED else (held,):
        pairs = screen.best_pairs(R, left, places, 1, np.zeros(p), blocks, SUSPECTS)
        classes.append((len(left) * p, dict(sorted(pairs.items(), key=lambda item: -item[1]))))
    likely = {
        frozenset(blocks[[*at]].tolist()): (rivals, at)
        for rivals, scored in reversed(classes)
        for at, score in reversed([*scored.items()][:SUSPECTS])
        if score > 2 * math.log(rivals)
    }
    for rivals, at in reversed(likely.values()):
        ways = [_readings(problem, blocks.item(j)) for j in at]
        if not all(ways):
            continue
        term = tuple(way[0] for way in ways)
        parts = [
            screen.lines[[j]].T.astype(float) if v.kind == "number" else v.basis(v.values)
            for j, v in zip(at, term, strict=True)
        ]
        lines = np.hstack(parts)
        if len(term) == 2 and parts[0].shape[1] * parts[1].shape[1] <= MAX_PAIRED:
            yield Suspect(label(term), lines, product(parts), rivals)
        elif len(term) == 1 and term[0].kind == "number":
            curve = np.vstack([*screen.polynomials(np.array(at), degrees[-1])]).T.astype(float)
            yield Suspect(label(term), lines, curve[:, : degrees[0]], rivals)
            for codes in ways[0][1:]:
                yield Suspect(label((codes,)), lines, codes.basis(codes.values), rivals)
            yield Suspect(label(term), lines, curve, rivals)


def _readings(problem: msel.Problem, block: int) -> list[Variable]:
    """Those of a block that is one of the user's columns."""
    if (name := problem.label(block)) not in problem.inputs:
        return []
    if (given := problem.inputs[name]).block != block or not is_alone(problem, given):
        return []
    return [variable for variable in readings(given) if variable.kind != "missing"]


def _sum(selection: msel.Selection) -> Iterator[Suspect]:
    """The square of the fitted values, which is Tukey's (1949) test of additivity."""
    y = selection.problem.responses
    if y.shape[1] == 1 and len(selection.blocks) > 1 and selection.problem.family is None:
        fitted = y - selection.residuals.reshape(y.shape)
        fitted = (fitted - fitted.mean()) / (fitted.std() or 1)
        names = _listed([*selection.labels])
        yield Suspect(f"a bend in the joint effect of {names}", fitted[:, :0], fitted**2, 1)


def _listed(names: list[str]) -> str:
    *first, last = names[:MAX_NAMED] + ["others"] * (len(names) > MAX_NAMED)
    return f"{', '.join(first)} and {last}" if first else last


def _log_p(R: Array, Q: Array, spare: int, min_noise: float) -> float:
    """ln of the p-value of an F-test of the orthonormal columns Q.

    The noise is measured where Q has its leverage if it is larger there, by leave-one-out
    residuals, so that an outlier or unequal noise does not pass for a curve.
    """
    if not Q.shape[1] or spare < 1:
        return 0.0
    leverage, rest = np.square(Q).sum(axis=1), np.square(residual(R, Q)).sum(axis=1)
    local = leverage @ (rest / (1 - leverage.clip(max=0.99)) ** 2) / Q.shape[1]
    noise, L = max(rest.sum(), max(local, min_noise) * spare, 1e-300), R.shape[1]
    ratio = noise / (noise + np.square(Q.T @ R).sum())
    return float(msel.log_chance(float(ratio), spare * L, Q.shape[1] * L))


def _message(selection: msel.Selection, plain: msel.Problem, found: list[Suspect]) -> str | None:
    """What the terms would gain by least squares, and whether a logarithm would gain more."""
    family, y = selection.problem.family, selection.problem.responses
    basis = orthonormal(plain.reduce(plain.user_columns(selection.columns)))
    lines = orthonormal(plain.reduce(np.hstack([s.lines for s in found])), basis)
    wider = np.hstack([basis, lines])
    more = orthonormal(plain.reduce(np.hstack([s.columns for s in found])), wider)
    before = np.square(residual(plain.Y, basis)).sum()
    after = np.square(residual(residual(plain.Y, wider), more)).sum()
    total = plain.null_rss
    if family is not None:  # the working problem's gain is about that in the deviance
        deviance, total = selection.path.candidates[selection.index].rss, selection.problem.null_rss
        before, after = deviance, max(deviance - (before - after), 0)
    if after > (1 - MIN_GAIN) * before:
        return None
    remedy = f"Fit such terms with {msel.argument('dictionary', 'terms')}"
    if y.shape[1] == 1 and y.min() > 0 and family is None:
        # Times the geometric mean, the logarithm's RSS is comparable (Box and Cox, 1964).
        logs, N = np.log(y), plain.effective_measurements
        rss = np.square(residual(plain.reduce(logs * np.exp(logs.mean())), wider)).sum()
        if rss < after * N ** (more.shape[1] / N):  # by BIC
            remedy += ", or take the logarithm of the response, which would serve even better"
    labels = [*dict.fromkeys(s.label for s in found if s.lines.size)] or [found[0].label]
    curves = {"curve" + text.removeprefix("factor") for text in labels}  # a factor includes them
    names = _listed([text for text in labels if text not in curves])
    old, new = (1 - rss / total for rss in (before, after))
    digits, measure = 1 if new - old < 0.02 else 0, "deviance" if family else "variance"
    return (
        f"Straight lines miss {names}, which would raise the explained {measure} from "
        f"{old:.{digits}%} to {new:.{digits}%}. {remedy}."
    )
