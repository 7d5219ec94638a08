"""The kit's problems, as keyword arguments of `msel.select`, and their equivalent forms."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from msel._model.path import ModelPath
from msel._model.problem import Problem
from msel._numerics.arrays import Array

Case: TypeAlias = dict[str, Any]
Cases: TypeAlias = dict[str, Case]

ROWS, BLOCKS, LENGTH = 36, 12, 6
_STRUCTURES = {"SMV": (1, 1), "MMV": (3, 1), "BSMV": (1, 2), "BMMV": (3, 2)}


def normal(rng: np.random.Generator, shape: tuple[int, ...], imaginary: bool) -> Array:
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if imaginary else 0)


def _draw(responses: int, size: int, imaginary: bool) -> Case:
    """Five true blocks that fade into the noise, so that a slight change moves the choice."""
    rng = np.random.default_rng([responses, size])
    A = normal(rng, (ROWS, BLOCKS * size), imaginary)
    X = normal(rng, (BLOCKS, size, responses), imaginary)
    support, strength = rng.permutation(BLOCKS)[:5], np.zeros(BLOCKS)
    strength[support] = 2 * 0.55 ** np.arange(5)
    Y = A @ (np.sign(X.real) * strength[:, None, None]).reshape(-1, responses)
    return {
        "A": A,
        "Y": Y + normal(rng, Y.shape, imaginary),
        "groups": np.arange(BLOCKS * size) // size,
        "support": support,
        "max_blocks": LENGTH,
    }


def structures(*, imaginary: bool = False) -> Cases:
    return {name: _draw(*shape, imaginary) for name, shape in _STRUCTURES.items()}


def weighted() -> Cases:
    cases = structures()
    return cases | {"SMV with weights": cases["SMV"] | {"weights": np.linspace(2, 1, ROWS)}}


class Ragged:
    """A path that is not nested, repeats one size and skips others."""

    name = "ragged"

    def generate(self, problem: Problem, max_blocks: int) -> ModelPath:
        return ModelPath.from_supports(problem, [[3], [1], [0, 1, 2], [2, 4, 5, 7, 8], [2, 4]])


def _variants(changes: Callable[[Case], Iterator[tuple[str, Case]]]) -> Callable[[], Cases]:
    """Make each change to the simplest and the richest structure, as a method may refuse either."""
    return lambda: {
        f"{name} with {label}": case | change
        for name, case in structures().items()
        if name in ("SMV", "BMMV")
        for label, change in changes(case)
    }


@_variants
def paths(_: Case) -> Iterator[tuple[str, Case]]:
    yield "the default length", {"max_blocks": None}
    yield "max_blocks=1", {"max_blocks": 1}
    yield "min_blocks=4", {"min_blocks": 4}
    yield "a path that is not nested", {"path": Ragged()}


@_variants
def data_model(case: Case) -> Iterator[tuple[str, Case]]:
    A, Y, rng = case["A"], case["Y"], np.random.default_rng(0)
    weights = rng.uniform(0.2, 3, ROWS) * (np.arange(ROWS) % 9 > 0)
    fixed = {"Y": Y + 5, "intercept": True, "keep": [1, 6], "weights": weights}
    groups = np.arange(A.shape[1]) ** 2 % 17
    yield "an intercept", {"Y": Y + 5, "intercept": True}
    yield "kept blocks", {"keep": [1, 6]}
    yield "weights", {"weights": weights}
    yield "unequal, interleaved groups", {"groups": groups, "support": [0, 1]}
    yield "more columns than rows", {"A": A[:10], "Y": Y[:10]}
    yield "complex data", {"A": A + 1j * rng.normal(size=A.shape), "Y": Y * (1 + 1j) + Y[::-1]}
    yield "a sparse design", {"A": csr_array(A * (abs(A) > 0.7))}
    yield "an intercept, kept blocks and weights", fixed


@_variants
def degenerate(case: Case) -> Iterator[tuple[str, Case]]:
    A, Y, groups = case["A"], case["Y"], case["groups"]
    size, true = A.shape[1] // BLOCKS, groups == case["support"][0]
    head = np.arange(A.shape[1]) <= 2 * size
    dummies = np.arange(ROWS)[:, None] % 3 == np.arange(3)
    factor = {"A": np.hstack([dummies, A]), "groups": np.r_[[-1] * 3, groups]}
    yield "zero columns and blocks", {"A": np.where(head, 0, A)}
    yield "constant columns", {"A": np.where(head, 7, A), "intercept": True}
    yield "A all zero", {"A": 0 * A}
    yield "duplicate blocks", {"A": np.tile(A[:, : 3 * size], 4)}
    yield "duplicate columns", {"A": np.repeat(A[:, ::2], 2, axis=1)}
    yield "a full set of dummies", factor | {"Y": Y + 9 * dummies[:, :1], "intercept": True}
    yield "Y all zero", {"Y": 0 * Y}
    yield "Y constant", {"Y": 0 * Y + 3, "intercept": True}
    yield "Y without noise", {"Y": A[:, true] @ Y[:size]}
    yield "Y pure noise", {"Y": np.random.default_rng(0).normal(size=Y.shape)}
    yield "one block", {"A": A[:, true], "groups": groups[true], "support": [0]}
    yield "every block kept", {"keep": range(BLOCKS)}
    yield "max_blocks too large", {"A": A[:8], "Y": Y[:8], "max_blocks": 99}
    yield "two rows", {"A": A[:2], "Y": Y[:2]}


def faulty_rows(*, imaginary: bool = False) -> Cases:
    """The simplest and the richest structure, with each fault that a noise model might look for."""
    cases: Cases = {}
    for name in ("SMV", "BMMV"):
        case, rng = _draw(*_STRUCTURES[name], imaginary), np.random.default_rng(1)
        white, row = rng.normal(size=case["Y"].shape), np.arange(ROWS)[:, None]
        faults = {
            "outliers": 60 * (row % 17 == 5) + white,
            "a drift": 4 * white.cumsum(axis=0),
            "unequal noise": white * 12 * (row / ROWS) ** 4,
        }
        cases |= {f"{name} with {k}": case | {"Y": case["Y"] + W} for k, W in faults.items()}
    return cases


def faulty_data_model() -> Cases:
    """Faulty rows, where a noise model does not see the user's rows one for one."""
    row = np.arange(ROWS)
    settings: Cases = {
        "zero weights": {"weights": (1 + row / ROWS) * (row % 9 > 0), "intercept": True},
        "a singular covariance": {"covariance": np.eye(ROWS) - 1 / ROWS},
        "cross-validation": {"criterion": "cv:folds=2", "max_blocks": 2},
    }
    return {
        f"{label} and {name}": case | setting
        for label, case in faulty_rows().items()
        if label.startswith("SMV")
        for name, setting in settings.items()
    }


def signals_and_a_table() -> Cases:
    """For dictionaries: a trend, a cycle and a peak along one column; and a small table."""
    x = np.arange(ROWS) / 2
    wave, decay, peak = np.exp(2j * np.pi * 0.21 * x), np.exp(-x / 5), np.exp(-((x - 15) ** 2) / 8)

    def signal(cycle: Array, L: int) -> Case:
        rng = np.random.default_rng(L)
        Y = np.c_[cycle, decay, peak] @ rng.uniform(1, 2, (3, L)) + 0.3 * rng.normal(size=(ROWS, L))
        return {"A": x[:, None], "Y": Y, "max_blocks": 4}

    rng = np.random.default_rng(0)
    A = rng.uniform(size=(ROWS, 12))
    y = 3 * A[:, 2:5].sum(axis=1) + 0.3 * rng.normal(size=ROWS)
    return {
        "a signal": signal(wave.real, 1),
        "three signals": signal(wave.real, 3),
        "a complex signal": signal(wave, 1),
        "a table": {"A": A, "Y": y, "max_blocks": 4},
    }


def equivalents(invariance: str, case: Case) -> list[Case]:
    """Forms of a case on which a method with that invariance has the same answer."""
    A, Y, rng = case["A"], case["Y"].reshape(ROWS, -1), np.random.default_rng(0)
    if invariance == "response-scale":
        return [case | {"Y": Y * factor} for factor in (1e-100, 1e100)]
    if invariance == "column-scale":
        factors = rng.permutation(np.logspace(-100, 100, A.shape[1]))
        return [case | {"A": A * factors}, case | {"A": A / factors}]
    if invariance == "response-rotation":
        Q = np.linalg.qr(rng.normal(size=(Y.shape[1], Y.shape[1])))[0]
        return [case | {"Y": Y @ Q}, case | {"Y": Y @ -Q}]
    if invariance == "row-order":
        orders = np.arange(ROWS)[::-1], rng.permutation(ROWS)
        return [case | {"A": A[order], "Y": Y[order]} for order in orders]
    groups = case["groups"]
    if invariance == "block-order":  # the labels follow their blocks
        forms = []
        for place in map(np.argsort, (np.arange(BLOCKS)[::-1], rng.permutation(BLOCKS))):
            at, support = np.argsort(place[groups], kind="stable"), place[case["support"]]
            forms.append(case | {"A": A[:, at], "groups": groups[at], "support": support})
        return forms
    # Complex data written as real, with twice the rows and blocks of twice the size.
    real = {"A": np.block([[A.real, -A.imag], [A.imag, A.real]]), "Y": np.vstack([Y.real, Y.imag])}
    return [case | real | {"groups": np.tile(groups, 2)}]
