"""What the kit does to a method on one case. A probe raises `Fault` at what it finds."""

import io
import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._pipeline.doors import select
from msel._pipeline.generate import generate_path
from msel._plugins.options import values_of
from msel._plugins.registry import Kind
from msel._results.selection import Selection
from msel.testing._cases import Case


class Fault(Exception):
    """The method broke a rule. The message says which, and how to keep it."""


@dataclass(frozen=True)
class Subject:
    """A method under test; its partner is the default generator or criterion."""

    method: Any
    kind: Kind

    def select(self, case: Case) -> Selection:
        return select(**case | {self.kind: self.method})

    def start(self, case: Case) -> ModelPath:
        """The default generator's path, which holds the arguments for a bare call."""
        data = {k: v for k, v in case.items() if k not in ("path", "max_blocks", "min_blocks")}
        return generate_path(Problem(**data), max_blocks=case["max_blocks"])

    def call(self, start: ModelPath) -> Any:
        """The method alone, with none of the core's corrections."""
        if self.kind == "path":
            return self.method.generate(start.problem, start.max_blocks)
        return self.method.choose(start)

    def answer(self, case: Case) -> list[list[str]]:
        """What an invariance keeps: a generator's supports or a criterion's choice, by label."""
        result = self.select(case)
        if self.kind == "criterion":
            return [sorted(result.labels)]
        return sorted(sorted(map(result.problem.label, c.blocks)) for c in result.path.candidates)


def runs(subject: Subject, case: Case) -> None:
    """The core accepts what the method returns, and its refits are true."""
    path = subject.select(case).path
    for c in path.candidates:
        true = ModelPath.from_supports(path.problem, [c.blocks]).candidates[-1]
        slack = 1e-12 * math.sqrt(true.rss) * math.sqrt(path.problem.raw_rss)
        agrees = (c.blocks, c.rank, c.exact) == (true.blocks, true.rank, true.exact)
        if not (agrees and math.isclose(c.rss, true.rss, rel_tol=1e-6, abs_tol=slack)):
            raise Fault(f"{c} should be {true}; build the path with ModelPath.from_supports.")


def valid_output(subject: Subject, case: Case) -> None:
    with redirect_stdout(io.StringIO()) as printed:
        runs(subject, case)
    if printed.getvalue():
        raise Fault("it prints to standard output, which spoils --json; print to sys.stderr.")
    if subject.kind == "path":
        start = subject.start(case)
        longest = max(len(c.blocks) for c in subject.call(start).candidates)
        if longest > (start.max_blocks or 0):
            raise Fault(f"it proposes {longest} blocks; stop at max_blocks, {start.max_blocks}.")


def _same(first: Selection, second: Selection) -> bool:
    supports = [[c.blocks for c in result.path.candidates] for result in (first, second)]
    one, two = (np.array(result.scores, dtype=float) for result in (first, second))
    return (
        supports[0] == supports[1]
        and first.blocks == second.blocks
        # BLAS may round differently from call to call.
        and np.allclose(one, two, rtol=1e-9, atol=0, equal_nan=True)
    )


def determinism(subject: Subject, case: Case) -> None:
    first = subject.select(case)
    subject.select(case | {"A": case["A"][:, ::-1], "Y": case["Y"][::-1]})
    if not _same(first, subject.select(case)):
        raise Fault(
            "two runs on the same data differ; keep no state between calls, and draw random "
            "numbers from numpy.random.default_rng(self.seed)."
        )


def unchanged_inputs(subject: Subject, case: Case) -> None:
    start = subject.start(case)

    def state() -> dict[str, Any]:
        problem = start.problem
        parts = {"problem": vars(problem), "problem.design()": vars(problem.design())}
        parts |= {"path": vars(start), "self": values_of(subject.method)}
        found = {
            f"{owner}.{key}": value
            for owner, values in parts.items()
            for key, value in values.items()
            if not key.startswith("_") and value is not problem
        }
        return found | {"A": case["A"], "Y": case["Y"], "the responses": problem.fit([]).residuals}

    def picture(value: Any) -> Any:
        return value.tobytes() if isinstance(value, np.ndarray) else repr(value)

    before = {key: picture(value) for key, value in state().items()}
    subject.call(start)
    after = {key: picture(value) for key, value in state().items()}
    if changed := [key for key in before | after if before.get(key) != after.get(key)]:
        raise Fault(f"it changes {', '.join(changed)}, which later runs share; work on a copy.")


def pickling(subject: Subject, case: Case) -> None:
    from msel.study._workers import _pack

    first = subject.select(case)
    try:
        sent = pickle.loads(_pack({0: subject.method}))[0]
    except Exception as error:
        raise Fault(
            f"it cannot be sent to a study's workers ({error.__cause__ or error}); define it at "
            "the top of a module, and keep open files, locks and lambdas out of it."
        ) from error
    if not _same(first, replace(subject, method=sent).select(case)):
        raise Fault("a pickled copy answers differently; keep all its settings in its fields.")


def invariance(forms: Callable[[Case], Iterator[Case]]) -> Callable[[Subject, Case], None]:
    def probe(subject: Subject, case: Case) -> None:
        expected = subject.answer(case)
        if any(subject.answer(form) != expected for form in forms(case)):
            what = "path" if subject.kind == "path" else "choice"
            raise Fault(f"the {what} changes; mend that, or drop the claim from `invariances`.")

    return probe
