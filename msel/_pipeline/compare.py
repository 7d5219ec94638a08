"""Every generator against every criterion, on one problem."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

from msel._base.errors import MselError
from msel._model.capabilities import Capabilities
from msel._model.choice import Criterion
from msel._model.noise import NoiseModel
from msel._model.path import PathGenerator
from msel._model.problem import Problem
from msel._model.progress import Progress
from msel._pipeline.generate import check_limits
from msel._pipeline.plan import Estimate, make_plan
from msel._pipeline.shared import Shared
from msel._pipeline.solve import solve
from msel._plugins import registry
from msel._results.comparison import Comparison
from msel._results.selection import Selection


def compare(
    A: Any,
    Y: Any = None,
    *,
    paths: Iterable[str | PathGenerator] = (),
    criteria: Iterable[str | Criterion] = (),
    noise: str | NoiseModel = "white",
    max_blocks: int | None = None,
    min_blocks: int = 0,
    estimate: Estimate = "refit",
    progress: Progress | None = None,
    **data: Any,
) -> Comparison:
    """Run `select` with every pair of a generator and a criterion. Each path is computed once.

    A method that cannot apply, or that fails, costs only its own pairs.

    Parameters
    ----------
    A, Y
        As for `select`; or a `Problem` alone.
    paths, criteria : specs or instances
        By default, all that are installed and not ``specialised``, as ``nnomp`` and ``fdr`` are.
    noise, max_blocks, min_blocks, estimate
        As for `select`.
    progress : callable, optional
        Called as ``progress(done, total)``, counting pairs.
    **data
        The other arguments of `select`, such as ``block_size`` and ``intercept``.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import msel, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> A = rng.standard_normal((60, 40))
    >>> y = A[:, 3] - A[:, 8] + 0.2 * rng.standard_normal(60)
    >>> found = msel.compare(A, y, paths=["bomp", "blasso"], criteria=["ebicr", "grrt"])
    >>> found.agreed, found["blasso", "grrt"].blocks
    ((3, 8), (3, 8))
    """
    generators, judges = _methods(paths, "path"), _methods(criteria, "criterion")
    if not isinstance(A, Problem):
        problem = Problem(A, Y, **data)
    elif Y is None and not data:
        problem, noise = A, (A.noise_model or noise) if noise == "white" else noise
    else:
        raise MselError("A Problem holds its data and their settings; give those to Problem.")
    plan = make_plan(noise=noise, max_blocks=max_blocks, min_blocks=min_blocks, estimate=estimate)
    check_limits(problem, max_blocks, min_blocks)
    results: dict[tuple[str, str], Selection | MselError] = {}
    shared = Shared()
    for (path, generator), (criterion, judge) in product(generators.items(), judges.items()):
        if progress:
            progress(len(results), len(generators) * len(judges))
        if errors := [method for method in (generator, judge) if isinstance(method, MselError)]:
            results[path, criterion] = errors[0]
            continue
        try:
            pair = replace(plan, generator=generator, criterion=judge)
            results[path, criterion] = solve(problem, pair, shared=shared)
        except MselError as error:
            results[path, criterion] = error
    return Comparison(problem=problem, results=results, min_blocks=min_blocks)


def _methods(given: Any, kind: registry.Kind) -> dict[str, Any]:
    """Instances by their specs. A method that nobody named may be the error of creating it."""
    many = isinstance(given, Iterable) and not isinstance(given, str)
    found: dict[str, Any] = {}
    for method in given if many else [] if given is None else [given]:
        instance = registry.resolve(method, kind)
        found[method if isinstance(method, str) else registry.spec_of(instance)] = instance
    for name in () if found else map(registry.spec_name, registry.methods(kind)):
        try:
            found[name] = registry.resolve(name, kind)
        except MselError as error:
            found[name] = error
        # It answers another question, so its disagreement would say nothing.
        if Capabilities(found[name]).specialised:
            del found[name]
    return found
