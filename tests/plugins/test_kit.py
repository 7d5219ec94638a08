"""Every built-in passes the conformance kit, and each check catches a method made to fail it."""

import itertools
import math
import subprocess
import sys
import threading
from dataclasses import dataclass, replace

import numpy as np
import pytest

import msel
from msel._plugins import registry
from msel.testing import CHECKS, INVARIANCES, check, run_checks
from plugin_sources import fenced

NAMES = [e.name for kind in ("path", "criterion") for e in registry.builtins(kind)]
BUILTINS = [{"fdr": "fdr:sweeps=12"}.get(name, name) for name in NAMES]
SEEDED = ("fdr", "knockoff")  # the order of the blocks changes their draws
VARIANTS = ["bomp:normalize=none", "bomp:normalize=blocks", "cv:rule=1se,folds=3"]


@pytest.mark.parametrize("spec", BUILTINS + VARIANTS)
def test_every_builtin_passes(spec):
    outcomes = {o.check: o for o in run_checks(spec)}
    assert [o for o in outcomes.values() if o.status == "failed"] == []
    refusals = outcomes["structures"].detail + outcomes["data-model"].detail
    assert bool(refusals) == (spec == "covtest")
    claim = "response-scale" if spec.startswith(SEEDED) else "block-order"
    assert outcomes[claim].status == "passed", "a built-in declares its invariances"


def test_the_plugins_of_the_specification_pass(shared, install):
    install("printed", *fenced(shared / "interface.md", "python"))
    for name in ("heavy", "inorder"):
        assert {o.status for o in run_checks(name)} == {"passed", "skipped"}


class Sound:
    """A valid criterion, whose subclasses spoil its price or its scores."""

    invariances = frozenset(INVARIANCES)

    def price(self, problem):
        return 6

    def choose(self, path):
        problem = path.problem
        N, price = problem.effective_measurements, self.price(problem)
        return msel.Choice.lowest(N * math.log(c.rss) + price * c.rank for c in path.candidates)


class Forward:
    def generate(self, problem, max_blocks):
        return msel.ModelPath.from_supports(problem, map(range, range(max_blocks + 1)))


def priced(price):
    return type("Priced", (Sound,), {"price": lambda self, problem: price(problem)})


class OneResponse(Sound):
    def price(self, problem):
        (_,) = problem.Y.T
        return 6


class AssumesNested(Sound):
    def choose(self, path):
        sizes = [len(c.blocks) for c in path.candidates]
        scores = dict(zip(sizes, super().choose(path).scores, strict=True))
        return msel.Choice.lowest(scores.values())


class Prints(Sound):
    def price(self, problem):
        print("thinking")
        return 6


class TooLong(Forward):
    def generate(self, problem, max_blocks):
        return super().generate(problem, min(max_blocks + 1, problem.n_blocks))


class FalseRefits(Forward):
    def generate(self, problem, max_blocks):
        shrunk = [
            replace(c, rss=c.rss * 1.01) for c in super().generate(problem, max_blocks).candidates
        ]
        return msel.ModelPath(problem, shrunk)


class Shuffles(Forward):
    def generate(self, problem, max_blocks):
        order = np.random.default_rng().permutation(problem.n_blocks)
        return msel.ModelPath.from_supports(problem, (order[:k] for k in range(max_blocks + 1)))


class Counts(Sound):
    def __init__(self):
        self.calls = itertools.count()

    def price(self, problem):
        return 6 + next(self.calls) / 1000


class Overwrites(Sound):
    def price(self, problem):
        problem.Y.flags.writeable = True
        problem.Y[0] *= 2
        return 6


class Annotates(Sound):
    def choose(self, path):
        path.details["seen"] = True
        return super().choose(path)


class SortsWeights(Forward):
    def generate(self, problem, max_blocks):
        if problem.weights is not None:
            problem.weights.flags.writeable = True
            problem.weights.sort()
        return super().generate(problem, max_blocks)


class Locked(Sound):
    def __init__(self):
        self.lock = threading.Lock()


class Forgets(Sound):
    def __init__(self):
        self.cost = 6

    def __getstate__(self):
        return {"cost": 7}

    def price(self, problem):
        return self.cost


class AbsoluteTolerance(Sound):
    def choose(self, path):
        floored = [replace(c, rss=max(c.rss, 1e-12)) for c in path.candidates]
        return super().choose(msel.ModelPath(path.problem, floored))


class RawColumns:
    invariances = ("column-scale",)

    def generate(self, problem, max_blocks):
        order = np.argsort(-problem.design("none").energies(problem.Y))
        return msel.ModelPath.from_supports(problem, (order[:k] for k in range(max_blocks + 1)))


def claiming(base, claims):
    return type("Claiming", (base,), {"invariances": claims})


FAULTS = [
    ("structures", OneResponse, r"On MMV: ValueError: too many .*\(test_kit.py, line \d+\)"),
    ("structures", priced(lambda p: math.nan), "as NaN"),
    ("structures", FalseRefits, "should be Candidate"),
    ("valid-output", AssumesNested, "not nested: it gave 5 scores for 6"),
    ("valid-output", Prints, "standard output"),
    ("valid-output", TooLong, "stop at max_blocks"),
    ("data-model", priced(lambda p: 6 + 0 * math.fsum(p.Y.ravel().tolist())), "complex data"),
    ("data-model", priced(lambda p: 6 + 0 * (np.ones(p.shape[0]) @ abs(p.Y)).sum()), "weights"),
    ("degenerate-data", priced(lambda p: 6 + 0 / abs(p.Y).max()), "Y all zero: RuntimeWarning"),
    ("degenerate-data", priced(lambda p: 6 + 0 * math.log(p.n_blocks - 1)), "one block"),
    ("determinism", Shuffles, "two runs"),
    ("determinism", Counts, "two runs"),
    ("unchanged-inputs", Overwrites, "changes problem.Y"),
    ("unchanged-inputs", Annotates, "changes path.details"),
    ("unchanged-inputs", SortsWeights, "changes problem.weights"),
    ("pickling", Locked, "cannot be sent"),
    ("pickling", Forgets, "answers differently"),
    ("claims", claiming(Sound, ["row_order"]), "did you mean 'row-order'"),
    ("claims", claiming(Sound, "row-order"), "make it a set"),
    ("response-scale", AbsoluteTolerance, "choice changes"),
    ("column-scale", RawColumns, "path changes"),
    ("response-rotation", priced(lambda p: 6 + 9 * np.sign(p.Y[:, 0].real.sum())), "changes"),
    ("row-order", priced(lambda p: 6 + 9 * np.sign(p.Y[0, 0].real)), "changes"),
    ("block-order", claiming(Forward, ["block-order"]), "path changes"),
    ("complex-embedding", priced(lambda p: 6 * p.effective_responses / p.Y.shape[1]), "changes"),
]  # fmt: skip


@pytest.mark.parametrize(("name", "method", "message"), FAULTS)
def test_each_check_catches_its_fault(name, method, message):
    with pytest.raises(AssertionError, match=f"(?s)fails 1 check.*{name}: .*{message}"):
        check(method, name)


def test_no_check_lacks_a_fault_and_the_faults_alone_are_to_blame():
    assert {name for name, *_ in FAULTS} == set(CHECKS)
    assert {o.status for o in run_checks(Sound)} == {"passed"}
    check(Forward)


def test_an_invariance_that_is_not_claimed_is_reported_and_cannot_fail():
    rows, blocks = run_checks(Forward, "row-order", "block-order")
    assert (rows.status, rows.detail) == ("skipped", "Not claimed, but it holds here.")
    assert (blocks.status, blocks.detail) == ("skipped", "Not claimed, and it does not hold.")


@dataclass(frozen=True)
class Picky(Sound):
    only: str

    def price(self, problem):
        if problem.structure != self.only:
            raise msel.NotApplicable(f"it needs {self.only} data.")
        return 6


def test_a_method_may_refuse_some_cases_but_not_all():
    check(Picky("SMV"))
    assert run_checks(Picky("SMV"), "structures")[0].detail == "Refuses MMV, BSMV, BMMV."
    with pytest.raises(AssertionError, match=r"Refuses every case.*needs other data"):
        check(Picky("other"))


def test_misuse_of_the_kit():
    class Both(Sound, Forward):
        pass

    with pytest.raises(msel.MselError, match="did you mean 'pickling'"):
        check("ebicr", "pickle")
    with pytest.raises(msel.MselError, match="is not a method"):
        check(42)
    with pytest.raises(msel.MselError, match="pass kind="):
        check(Both)
    check(Both, "structures", kind="path")


def test_the_kit_needs_no_pytest_no_cloudpickle_and_no_assert_statements():
    script = (
        "import sys; sys.modules.update(pytest=None, cloudpickle=None); import msel.testing\n"
        "class Short:\n"
        "    def choose(self, path): return msel.Choice.lowest([0])\n"
        "msel.testing.check('ebicr'); print('passed'); msel.testing.check(Short)"
    )
    done = subprocess.run([sys.executable, "-O", "-c", script], capture_output=True, text=True)
    assert done.stdout == "passed\n"
    assert "AssertionError: short fails" in done.stderr
