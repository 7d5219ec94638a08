"""The warning that a curve or an interaction would explain much more than the lines do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import msel
from msel_builtin.terms.bases import Array, Levels
from msel_builtin.terms.screen import Screen
from msel_builtin.terms.variables import Term, label, may_be_codes, product, read

LEVEL = 0.005  # of false alarms among the curves, and among each of the two classes of pairs
MIN_GAIN = 0.05  # of what the lines leave unexplained: less is not worth a warning
DEGREE = 4  # of a curve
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
    if problem.expansion or problem.family or problem.is_complex or chosen.exact:
        return
    if not problem.design().at_hand or 2 * chosen.rank > problem.effective_measurements:
        return
    basis = _orthonormal(problem.design().columns(chosen.blocks), problem.Y[:, :0])
    R = _less(problem.Y, basis)
    R = msel.Sphering(R, problem.effective_measurements - chosen.rank, problem.rss_floor)(R)
    found = []
    for suspect in _suspects(selection, R) if R.size else ():
        lines = _orthonormal(problem.reduce(suspect.lines), basis)
        more = _orthonormal(problem.reduce(suspect.columns), wider := np.hstack([basis, lines]))
        spare = problem.effective_measurements - wider.shape[1] - more.shape[1]
        if _log_p(rest := _less(R, lines), more, spare) < math.log(LEVEL / suspect.rivals):
            basis, R = np.hstack([wider, more]), _less(rest, more)
            found.append(suspect)
    if found:
        yield from _warning(selection, found)


def _suspects(selection: msel.Selection, R: Array) -> Iterator[Suspect]:
    """The curves and then the products of the design's columns that best match the residuals."""
    problem = selection.problem
    held = np.unique(problem.block_columns((*selection.blocks, *selection.kept)))
    every = np.arange(problem.shape[1]) if math.prod(problem.shape) <= MAX_ENTRIES else held
    if not (p := len(every)):
        return
    screen, R = Screen(problem.user_columns(every).T), problem.reduce_adjoint(R)
    R = R / np.linalg.norm(R, axis=0)
    scores = screen.singles(R, DEGREE, lowest=2)
    classes = [(p, {(j,): scores[j] for j in np.argsort(-scores)[:SUSPECTS].tolist()})]
    places, held = np.arange(p), np.searchsorted(every, held)
    for left in (held, places) if p <= MAX_PAIRED else (held,):
        pairs = screen.best_pairs(R, left, places, 1, np.zeros(p), places, SUSPECTS)
        classes.append((len(left) * p, dict(sorted(pairs.items(), key=lambda item: -item[1]))))
    likely = [
        (rivals, at)
        for rivals, scored in classes
        for at, score in [*scored.items()][:SUSPECTS]
        if score > 2 * math.log(rivals)
    ]
    if not likely:
        return

    readings = (v for v in read(problem) if v.kind in ("number", "factor"))
    owners = {j: v for v in readings for j in problem.block_columns([v.block]).tolist()}
    seen = set[frozenset[object]]()
    for rivals, at in likely:
        term: Term = tuple(owners[every[j]] for j in at if every[j] in owners)
        if len({*term}) < len(at) or frozenset(term) in seen:
            continue
        seen.add(frozenset(term))
        parts = [
            screen.lines[[j]].T.astype(float) if v.kind == "number" else v.basis(v.values)
            for j, v in zip(at, term, strict=True)
        ]
        lines, x = np.hstack(parts), term[0].values
        if len(term) == 2:
            if parts[0].shape[1] * parts[1].shape[1] <= MAX_PAIRED:
                yield Suspect(label(term), lines, product(parts), rivals)
        elif term[0].kind == "number":
            curve = np.vstack([*screen.polynomials(np.array(at), DEGREE)]).T.astype(float)
            yield Suspect(label(term), lines, curve, rivals)
            if may_be_codes(x[np.isfinite(x)]):
                yield Suspect(f"factor({term[0].name})", lines, Levels.fit(x)(x), rivals)


def _log_p(R: Array, Q: Array, spare: int) -> float:
    """ln of the p-value of an F-test of the orthonormal columns Q.

    The noise is measured where Q has its leverage if it is larger there, by leave-one-out
    residuals, so that an outlier or unequal noise does not pass for a curve.
    """
    if not Q.shape[1] or spare < 1:
        return 0.0
    leverage, rest = np.square(Q).sum(axis=1), np.square(_less(R, Q)).sum(axis=1)
    local = leverage @ (rest / (1 - leverage.clip(max=0.99)) ** 2) / Q.shape[1]
    noise, L = max(rest.sum(), local * spare, 1e-300), R.shape[1]
    ratio = noise / (noise + np.square(Q.T @ R).sum())
    return float(msel.log_chance(float(ratio), spare * L, Q.shape[1] * L))


def _warning(selection: msel.Selection, found: list[Suspect]) -> Iterator[msel.Caveat]:
    """What the terms would gain by least squares, and whether a logarithm would gain more."""
    plain, y = selection.problem.plain, selection.problem.responses
    chosen = plain.reduce(plain.user_columns(selection.columns))
    basis = _orthonormal(chosen, chosen[:, :0])
    lines = _orthonormal(plain.reduce(np.hstack([s.lines for s in found])), basis)
    wider = np.hstack([basis, lines])
    more = _orthonormal(plain.reduce(np.hstack([s.columns for s in found])), wider)
    before = np.square(_less(plain.Y, basis)).sum()
    after = np.square(_less(_less(plain.Y, wider), more)).sum()
    if after > (1 - MIN_GAIN) * before:
        return
    remedy = f"Fit such terms with {msel.argument('dictionary', 'terms')}"
    if y.shape[1] == 1 and y.min() > 0:
        # Times the geometric mean, the logarithm's RSS is comparable (Box and Cox, 1964).
        logs, N = np.log(y), plain.effective_measurements
        rss = np.square(_less(plain.reduce(logs * np.exp(logs.mean())), wider)).sum()
        if rss < after * N ** (more.shape[1] / N):  # by BIC
            remedy += ", or take the logarithm of the response, which would serve even better"
    labels = [s.label for s in found]
    labels = [
        text for text in labels if text.replace("curve(", "factor(", 1) not in {*labels} - {text}
    ]
    names = ", ".join(labels[:MAX_NAMED]) + " and others" * (len(labels) > MAX_NAMED)
    old, new = (1 - rss / plain.null_rss for rss in (before, after))
    digits = 1 if new - old < 0.02 else 0
    message = (
        f"Straight lines miss {names}, which would raise the explained variance from "
        f"{old:.{digits}%} to {new:.{digits}%}. {remedy}."
    )
    yield msel.Caveat("nonlinear", message)


def _less(M: Array, basis: Array) -> Array:
    result: Array = M - basis @ (basis.T @ M)
    return result


def _orthonormal(M: Array, basis: Array) -> Array:
    """An orthonormal basis of what the columns of M add to the orthonormal ``basis``."""
    M = _less(M / np.linalg.norm(M, axis=0).clip(1e-300), basis)
    values, vectors = np.linalg.eigh(M.T @ M)
    result: Array = M @ (vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8]))
    return result
