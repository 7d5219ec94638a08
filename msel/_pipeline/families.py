"""Classes and counts: least squares proposes the supports, and the likelihood scores them.

A generator only ever sees the working problem of IRLS, which is an ordinary weighted one.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from msel._base.errors import Caveat, NotApplicable, argument, listing
from msel._base.text import count
from msel._model.dictionary import Expansion
from msel._model.expand import expand
from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._model.progress import report_progress
from msel._model.projection import Candidate, likelihood_candidate
from msel._numerics.tails import log_choose
from msel._pipeline.whiten import scout
from msel._results.selection import Selection, with_fit

FIRST_LENGTH = 12  # each candidate costs a fit, so the path starts short
MAX_ROUNDS = 4  # a cap on the runs of the generator at one length; two are usual
BUILDS = 2  # of a dictionary: around the linear fit, and around its own
LEVEL = 0.05  # of the test against pure noise

Support = tuple[int, ...]


def propose(
    problem: Problem,
    generate: Callable[[Problem, int], ModelPath],
    max_blocks: int | None,
    least: int,
    limit: int,
) -> ModelPath:
    """The support of least deviance of each size, among those that ``generate`` proposes.

    It runs on the working problem of a pilot support: first the empty one, then the best so far by
    the extended BIC, until a pilot recurs. The path's problem has the pilot's dispersion. Unless
    the user gave ``max_blocks``, the length doubles while the pilot lies in the path's second half.
    """
    from msel._model.glm.family import Poisson

    length = min(max(FIRST_LENGTH, least), limit) if max_blocks is None else limit
    pilot: Support = ()
    pilots, scored = set[Support](), dict[Support, _Scored]()
    while pilot not in pilots and len(pilots) < MAX_ROUNDS:
        pilots.add(pilot)
        likelihood, earlier = problem.likelihood, [*scored]
        family, eta = (fit := likelihood.estimate(pilot)).family, fit.eta
        if (excess := family.excess_variance(likelihood.y, eta, likelihood.weights)) > 1:
            family = Poisson(family.dispersion * excess)
        if family != problem.family:
            problem, scored = problem.with_family(family), {}
        path = generate(problem.linearized(eta), length)
        scored = _best_of_size(problem, [*earlier, *(c.blocks for c in path.candidates)], scored)
        pilot = _pilot(problem, [*scored.values()])
        if 2 * len(pilot) > length and length < limit:
            length, pilots = min(2 * length, limit), set()
    candidates = [found.candidate for found in scored.values()]
    return replace(path, problem=problem, candidates=candidates, details={})


class _Scored(NamedTuple):
    candidate: Candidate
    cost: float  # −2 ln of the likelihood, under the support's own dispersion
    excess: float  # the variance that this dispersion still leaves out


def _best_of_size(
    problem: Problem, supports: Iterable[Support], known: dict[Support, _Scored]
) -> dict[Support, _Scored]:
    """The support of least deviance of each size, in rising order of size."""
    likelihood, fit, best = problem.likelihood, None, dict[int, _Scored]()
    supports = sorted(dict.fromkeys(supports), key=len)
    for done, support in enumerate(supports):
        report_progress(done, len(supports))
        if (found := known.get(support)) is None:
            fit = likelihood.fit(support, start=fit)
            family, cost = fit.family.dispersed(likelihood.y, fit.eta, likelihood.weights)
            excess = family.excess_variance(likelihood.y, fit.eta, likelihood.weights)
            found = _Scored(likelihood_candidate(problem, support, fit), cost, excess)
        if found.candidate.rss < best.setdefault(len(support), found).candidate.rss:
            best[len(support)] = found
    return {found.candidate.blocks: found for found in best.values()}


def _pilot(problem: Problem, scored: list[_Scored]) -> Support:
    """The best support by the extended BIC, in the form for a quasi-likelihood.

    Each step's gain is divided by the excess variance before it. Otherwise a few huge counts
    would pay for any column that happens to be large in their rows.
    """
    per_rank = problem.effective_responses * math.log1p(problem.likelihood.count)
    fits = np.cumsum([0, *((new.cost - old.cost) / old.excess for old, new in pairwise(scored))])
    penalties = [
        c.rank * per_rank + 2 * log_choose(problem.total_blocks, len(c.blocks)) for c, *_ in scored
    ]
    return scored[np.argmin(fits + penalties)].candidate.blocks


def with_blocks_of(base: Problem, build: Callable[[Problem], Expansion]) -> Problem:
    """The problem of the blocks that a dictionary builds for the working response."""
    problem, eta = base, base.likelihood.null.eta
    for _ in range(BUILDS):
        eta = problem.likelihood.shrunk(scout(problem.linearized(eta))).eta
        problem = expand(base, build(base.linearized(eta)))
    return problem


def working_selection(selection: Selection) -> Selection:
    """The same choice among built blocks, as least squares on its own working response."""
    problem, blocks = selection.problem, selection.path.candidates[selection.index].blocks
    assert problem.expansion is not None
    eta = problem.likelihood.shrunk(blocks).eta
    working = expand(problem.base.linearized(eta), replace(problem.expansion, finish=None))
    path = ModelPath.from_supports(working, [blocks])
    scores = (None,) * len(path.candidates)
    own = replace(selection, path=path, scores=scores, index=len(scores) - 1)
    return with_fit(own, working.fit(blocks))


def remarks(selection: Selection, estimate: str) -> list[Caveat | str]:
    """The notes and warnings that the likelihood calls for."""
    from scipy.special import gammaincc

    if estimate not in ("refit", selection.estimate):
        raise NotApplicable(
            f"{argument('estimate', estimate)} assumes Gaussian noise; leave it out for classes "
            "and counts."
        )
    problem, chosen = selection.problem, selection.path.candidates[selection.index]
    fit, said = problem.likelihood.estimate(chosen.blocks), list[Caveat | str]()
    if fit.family.dispersion:
        said.append(
            "The counts are overdispersed, so they were fitted as negative binomial, with variance "
            f"mean + {fit.family.dispersion:.3g} * mean^2."
        )
    if fit.variance < math.inf:
        cause = "separate the classes" if selection.classes else "predict counts of zero"
        said.append(
            f"The chosen blocks {cause} perfectly in some rows, so the likelihood has no maximum. "
            "A Gaussian prior keeps the coefficients finite; trust their signs, not their sizes."
        )
    sizes = (
        np.bincount(problem.responses[:, 0].astype(int), problem.weights)
        if selection.classes
        else ()
    )
    if lone := [c for c, size in zip(selection.classes or (), sizes, strict=True) if size <= 1]:
        message = (
            f"Only one row has the class {listing(map(repr, lone), 3)}, so nothing can be learned "
            "about it. Check that it is no typing error, and merge it with another class."
        )
        said.append(Caveat("rare-class", message))
    size, gain = len(chosen.blocks), max(problem.null_rss - chosen.rss, 0)
    chance = gammaincc(chosen.rank * problem.effective_responses / 2, gain / 2)
    if size and math.log(chance + 1e-300) + log_choose(problem.total_blocks, size) > math.log(
        LEVEL
    ):
        message = (
            f"The best {size} of {count(problem.total_blocks, 'block')} could fit pure noise this "
            "well, so the selection may mean nothing. Check it on new rows."
        )
        said.append(Caveat("no-signal", message))
    return said
