"""Curves and interactions: the pool that the search leaves, and the chosen terms' final fit."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import msel
from msel_builtin._arrays import Array
from msel_builtin.terms import variables
from msel_builtin.terms.model import Gram, Model, TermFit
from msel_builtin.terms.panels import Panel
from msel_builtin.terms.search import Move, TermSearch
from msel_builtin.terms.variables import Scaled, Smooth, Variable, is_main, kind_of

FORMAT = 1  # of a component's stored state
SWEEPS = 2  # over the chosen terms' variances
# A term that was not chosen enters the posterior mean with its prior variance times this many
# times its probability. Set on held-out rows of real tables, where 3 was better than 1.
GENEROSITY = 3.0
MIN_PROBABILITY = 0.02
MAX_PANELS = 18


@dataclass(frozen=True)
class Terms:
    """Curves, interactions, factors of whole numbers and effects of being missing.

    Y = Σ f_j(x_j) + Σ f_jk(x_j, x_k) + W

    This is a sparse additive model with interactions. Each term has a Gaussian prior whose size and
    smoothness are set by the marginal likelihood. The user's own lines and factors stay on offer,
    and the coefficients are a posterior mean.
    """

    name = "terms"
    needs_intercept = True

    def build(self, problem: msel.Problem) -> msel.Expansion:
        if problem.is_complex or not problem.design().at_hand:
            raise msel.NotApplicable("it needs real numbers, in a table or an array in memory.")
        readings, notes = variables.read(problem), []
        if whole := [variable.name for variable in readings if variable.kind == "block"]:
            notes.append(
                f"{len(whole)} block(s), such as {whole[0]!r}, are not single columns of the data, "
                "so they were offered as they are, with no curve or interaction."
            )
        if not readings or problem.null_rss <= problem.rss_floor:
            return msel.Expansion([], notes=notes)
        search = TermSearch(problem, readings)
        moves = [move for move in search.run() if not move.trial.is_given]
        pool = [_offer(search, move) for move in moves]
        return msel.Expansion(
            [component for component, _ in pool],
            columns=[columns for _, columns in pool],
            parameter_counts=[max(m.trial.freedom - 1, 0) * search.gram.L for m in moves],
            prior=_prior(search, moves, [columns.shape[1] for _, columns in pool]),
            notes=notes,
            finish=partial(_finish, [move.trial for move in moves]),
        )

    def columns(self, component: msel.Component, inputs: Sequence[msel.Input]) -> Array:
        state = component.state
        if state["format"] > FORMAT:
            raise msel.MselError("This fit's terms are from a newer msel; upgrade to use it.")
        pairs = zip(map(variables.from_json, state["bases"]), inputs, strict=True)
        parts = [basis(variables.values_of(x, isinstance(basis, Smooth))) for basis, x in pairs]
        return np.asarray(variables.product(parts) @ np.array(state["weights"]))


def _offer(search: TermSearch, move: Move) -> tuple[msel.Component, Array]:
    """A term's fitted function, as a block. A rival is fitted without the term that it rivals."""
    gram, term, model = search.gram, move.trial.term, search.model()
    if term not in search.chosen:
        rest = {t: trial.variances for t, trial in search.chosen.items() if t != move.replaced}
        model = Model(gram, rest | {term: move.trial.variances})
    beta = model.coefficients(gram.vectors[: gram.L].T)[gram.places[term]]
    return _block(move.trial, gram.columns(term), beta)[:2]


def _block(trial: TermFit, functions: Array, beta: Array) -> tuple[msel.Component, Array, Array]:
    """The component, columns and coefficients of ``functions @ beta``.

    There is a column for each response, or fewer where they share their shape. Each has a root
    mean square of 1, unless it marks missing values.
    """
    term, weights, coef = trial.term, np.ones((1, 1)), beta
    if (kind := kind_of(term)) != "missing":
        shapes = beta / abs(beta).max(axis=0).clip(1e-300)
        axes, values, _ = np.linalg.svd(shapes, full_matrices=False)
        axes = axes[:, : max(1, (values > 1e-9 * values[0]).sum())]
        axes = axes * np.copysign(1, axes.T @ beta[:, 0])
        sizes = np.sqrt(np.square(functions @ axes).mean(axis=0)).clip(1e-12)
        weights, coef = axes / sizes, sizes[:, None] * (axes.T @ beta)
    bases = [variables.to_json(basis) for basis in variables.bases_of(term)]
    state = {"format": FORMAT, "bases": bases, "weights": weights.tolist()}
    parameters = {} if kind == "missing" else {"df": round(trial.freedom, 1)}
    inputs, label = tuple(variable.name for variable in term), variables.label(term)
    component = msel.Component(kind, inputs, parameters, label=label, state=state)
    return component, functions @ weights, coef


class _PricedBlocks(msel.SupportPrior):
    """A prior in which each block has a price of its own, and the size has none."""

    def size_cost(self, size: int) -> float:
        return 0.0


def _prior(search: TermSearch, moves: Sequence[Move], widths: Sequence[int]) -> msel.SupportPrior:
    """Each block's price beside the terms that the search chose.

    A built block also pays for having been shaped to fit the response, less what a marginal
    likelihood charges for its coefficients anyway.
    """
    problem, gram, chosen = search.problem, search.gram, search.chosen
    unexplained = min(search.model().unexplained, 1)
    paid = math.log1p(gram.rows * (1 / unexplained - 1) / max(len(chosen), 1))
    costs = [
        search.prices(move.replaced)(move.trial.term)
        + move.trial.occam
        - paid * (width * gram.L if move.trial.term in chosen else 1)
        for move, width in zip(moves, widths, strict=True)
    ]
    mains = {term[0].block: term for term in chosen if is_main(term)}
    usual = search.prices()
    for block in problem.free.tolist():
        prices = search.prices(mains[block]) if block in mains else usual
        costs.append(prices((Variable("", block, "block", np.zeros(0)),)))
    return _PricedBlocks(len(costs), block_costs=np.array(costs))


def _finish(built: Sequence[TermFit], selection: msel.Selection) -> msel.Expansion:
    """Fit the chosen terms again, together and under the final noise."""
    problem, pool, q = selection.problem, selection.problem.expansion, len(built)
    assert pool is not None and pool.columns is not None
    inclusion, shares = selection.inclusion or {}, dict.fromkeys(selection.blocks, 1.0)
    if selection.estimate == "posterior":
        likely = [b for b, p in inclusion.items() if p > MIN_PROBABILITY and b not in problem.kept]
        shares = {b: min(GENEROSITY * inclusion[b], 1) for b in likely} | shares
    terms = {b: built[b].term if b < q else (variables.as_block(problem, b),) for b in shares}
    gram = Gram(problem)
    gram.hold(terms.values())
    variances = {b: built[b].variances if b < q else gram.shapes[terms[b]][0][0] for b in shares}
    fitted: dict[int, TermFit] = {}
    for b in [*selection.blocks * SWEEPS, *(b for b in shares if b not in selection.blocks)]:
        model = Model(gram, {terms[c]: variances[c] for c in selection.blocks if c != b})
        fitted[b] = model.try_term(terms[b], bent=b < q and not built[b].straight)
        variances[b] = shares[b] * fitted[b].variances
    model = Model(gram, {terms[b]: variances[b] for b in shares})

    Y = problem.Y * (1 if problem.noise.scales is None else problem.noise.scales)
    beta = model.coefficients(Y)
    noise = np.square(Y - gram.vectors.T @ beta).sum(axis=0)
    noise /= max(gram.rows - sum(fitted[b].freedom for b in selection.blocks), 1)
    beta *= gram.scale
    components, columns = [*pool.components], [*pool.columns]
    given = np.zeros((problem.base.shape[1], Y.shape[1]))
    more = [np.zeros((block.shape[1], Y.shape[1])) for block in columns]
    for b, term in terms.items():
        own = beta[gram.places[term]]
        if isinstance(basis := term[0].basis, Scaled):
            given[problem.block_columns([b])] += basis.scales[:, None] * own
        else:
            components[b], columns[b], more[b] = _block(fitted[b], gram.columns(term), own)
    root = model.covariance_root() * gram.scale * math.sqrt(noise[0])
    shown = {terms[b]: gram.places[terms[b]] for b in selection.blocks if b < q}
    panels = [
        Panel(term, beta[at, 0], root[at] @ root[at].T)
        for term, at in sorted(shown.items(), key=lambda item: len(item[0]))
        if kind_of(term) != "missing"
    ]
    return replace(
        pool,
        components=components,
        columns=columns,
        coef=np.vstack([given, *more]),
        input_inclusion=_by_input(problem, built, inclusion) if inclusion else None,
        panels=panels[:MAX_PANELS],
    )


def _by_input(
    problem: msel.Problem, built: Sequence[TermFit], inclusion: Mapping[int, float]
) -> dict[str, float]:
    """The probability that each of the user's columns is in some term.

    Its line and its curve exclude each other, and its other terms are taken as independent.
    """
    main = defaultdict(float, dict.fromkeys(problem.base.kept, 1.0))
    absent = defaultdict[int, float](lambda: 1.0)
    for b, p in inclusion.items():
        if b >= len(built):
            main[b - len(built)] += p
        elif is_main(term := built[b].term):
            main[term[0].block] += p
        else:
            for variable in term:
                absent[variable.block] *= 1 - p
    return {
        given.name: 1 - max(1 - main[given.block], 0) * absent[given.block]
        for given in problem.base.inputs
        if given.block is not None
    }
