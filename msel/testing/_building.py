"""Dictionaries. Each is tried on a trend and a cycle along one column, and on a small table."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from msel._base.errors import MselError, NotApplicable
from msel._model.dictionary import Component, Expansion
from msel._model.expand import block_of
from msel._model.problem import Problem
from msel._pipeline.api import select
from msel._pipeline.build import build
from msel._results.record import json_value
from msel._results.selection import Selection
from msel.testing._cases import ROWS, Case, Cases
from msel.testing._probes import Exposure, Fault, Subject, public_parts, same


def _signal(responses: int, imaginary: bool = False) -> Case:
    rng, x = np.random.default_rng(responses), np.arange(ROWS) / 2
    wave = np.exp(2j * np.pi * 0.21 * x)
    shapes = np.c_[wave if imaginary else wave.real, np.exp(-x / 5), np.exp(-((x - 15) ** 2) / 8)]
    Y = shapes @ rng.uniform(1, 2, (3, responses)) + 0.3 * rng.normal(size=(ROWS, responses))
    return {"A": x[:, None], "Y": Y, "max_blocks": 4}


def _table() -> Case:
    rng = np.random.default_rng(0)
    A = rng.uniform(size=(ROWS, 12))
    return {"A": A, "Y": 3 * A[:, 2:5].sum(axis=1) + 0.3 * rng.normal(size=ROWS), "max_blocks": 4}


class DictionarySubject(Subject):
    result = "dictionary's choice"

    def cases(self, check: str, usual: Cases) -> Cases:
        """A dictionary may refuse either kind of A as bad input, so both are tried first."""
        if check in ("column-scale", "block-order", "complex-embedding"):
            return {}  # these change what the columns mean
        found = {
            "a signal": _signal(1),
            "three signals": _signal(3),
            "a complex signal": _signal(1, imaginary=True),
            "a table": _table(),
        }
        found = {label: case for label, case in found.items() if not self._refuses(case)} or found
        label, first = next(iter(found.items()))
        Y, weights = first["Y"], np.linspace(0, 2, ROWS)
        changes: dict[str, Case] = {}
        if check == "data-model":
            changes = {"an intercept": {"intercept": True}, "weights": {"weights": weights}}
        elif check == "degenerate-data":
            noise = np.random.default_rng(1).normal(size=Y.shape)
            changes = {"Y zero": {"Y": 0 * Y}, "pure noise": {"Y": noise.astype(Y.dtype)}}
        return {f"{label} with {name}": first | new for name, new in changes.items()} or found

    def _refuses(self, case: Case) -> bool:
        try:
            self._build(case)
        except Exception as error:  # any other error is left for the checks to report
            return type(error) in (MselError, NotApplicable)
        return False

    def other(self, case: Case) -> Case:
        return case | {"Y": case["Y"][::-1]}

    def _problem(self, case: Case) -> Problem:
        return Problem(**{key: value for key, value in case.items() if key != "max_blocks"})

    def _build(self, case: Case) -> Expansion:
        return build(self._problem(case), [self.method])

    def _select(self, case: Case) -> Selection:
        return select(**case, dictionary=self.method)

    def runs(self, case: Case) -> None:
        result = self._select(case)
        if not same([result.predict(case["A"])], [case["Y"] - result.residuals], 1e-6):
            raise Fault("predict does not give the fitted values; make columns agree with build.")

    def inspect(self, case: Case) -> None:
        """New rows come in any number, and a component may have been saved in between."""
        problem = self._select(case).problem
        if (pool := problem.expansion) is None or pool.columns is None:
            return
        some = slice(3, 8)
        for component, columns in zip(pool.components[:20], pool.columns, strict=False):
            given = (problem.inputs[name] for name in component.inputs)
            inputs = [replace(each, values=each.values[some]) for each in given]
            stored = Component(**json.loads(json.dumps(json_value(vars(component)))))
            again = block_of(stored, self.method.columns(stored, inputs), 5)
            if not same([again], [columns[some]], 1e-6):
                raise Fault(
                    f"the columns of {component.label} change in new rows; keep all that they "
                    "depend on in the component's parameters and state, as JSON values."
                )

    def trace(self, case: Case) -> list[Any]:
        result = self._select(case)
        return [result.labels, result.residuals]

    def answer(self, case: Case) -> list[Any]:
        result = self._select(case)
        return [len(result.blocks), result.explained]

    def exposure(self, case: Case) -> Exposure:
        problem = self._problem(case)
        return (
            lambda: public_parts(problem=problem) | {"A": case["A"], "Y": case["Y"]},
            lambda: build(problem, [self.method]),
        )
