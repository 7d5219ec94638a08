"""What a worker does: draw a trial's data, and try each method on it."""

import json
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import msel
from msel.study._scenario import Scenario, check_design
from msel.study._store import Row

# A trial's number, and the store's ids of the paths and criteria that it still needs.
Todo = tuple[int, dict[int, list[int]]]


@dataclass(frozen=True)
class Batch:
    """Some trials of one scenario, with all that another machine needs to run them."""

    scenario: Scenario
    scenario_id: int
    todo: list[Todo]
    seed: int
    max_blocks: int | None
    min_blocks: int
    version: str
    deaths: int = 0

    def failures(self, trial: int, needs: dict[int, list[int]], error: str) -> list[Row]:
        """A failed row for each of ``needs``."""
        error = error[:1000].encode(errors="backslashreplace").decode()
        return [
            Row(self.scenario_id, trial, path, criterion, error=error)
            for path, criteria in needs.items()
            for criterion in criteria
        ]


def compute(methods: dict[int, Any], batch: Batch) -> tuple[list[Row], float]:
    """A batch's rows and the seconds they took.

    A method's fault becomes a failed row. A fault of this machine is raised, and stops the study.
    """
    if batch.version != msel.__version__:
        raise msel.MselError(
            f"A worker has msel {msel.__version__}, not {batch.version}; install the same on all."
        )
    if batch.scenario.design_file is not None:
        check_design(batch.scenario)
    start = time.perf_counter()
    rows = [row for trial, needs in batch.todo for row in _trial(batch, methods, trial, needs)]
    return rows, time.perf_counter() - start


def _trial(
    batch: Batch, methods: dict[int, Any], trial: int, needs: dict[int, list[int]]
) -> Iterator[Row]:
    try:
        data = batch.scenario.draw(batch.seed, trial)
        problem = msel.Problem(
            data.A, data.Y, block_size=data.block_size, groups=data.groups, support=data.support
        )
    except Exception as error:
        yield from batch.failures(trial, needs, describe(error))
        return
    truth, energy = set(data.support), _energy(data.X) or 1.0

    for path_id, criteria in needs.items():
        start = time.perf_counter()
        try:
            path = msel.generate_path(
                problem, methods[path_id], max_blocks=batch.max_blocks, min_blocks=batch.min_blocks
            )
        except (Exception, SystemExit) as error:
            yield from batch.failures(trial, {path_id: criteria}, describe(error))
            continue
        path_seconds = time.perf_counter() - start
        on_path = any(set(candidate.blocks) == truth for candidate in path.candidates)

        for criterion_id in criteria:
            start = time.perf_counter()
            try:
                result = msel.score_path(path, methods[criterion_id], min_blocks=batch.min_blocks)
                seconds = time.perf_counter() - start
                coef_error = _energy(result.coef - data.X) / energy
                codes = sorted({warning.code for warning in result.warnings})
            except (Exception, SystemExit) as error:
                (row,) = batch.failures(trial, {path_id: [criterion_id]}, describe(error))
                yield row._replace(on_path=int(on_path))  # the generator is not to blame
                continue
            yield Row(
                batch.scenario_id,
                trial,
                path_id,
                criterion_id,
                truth=_json(data.support),
                blocks=_json(result.blocks),
                on_path=int(on_path),
                coef_error=coef_error if math.isfinite(coef_error) else None,
                path_seconds=path_seconds,
                criterion_seconds=seconds,
                warnings=json.dumps(codes),
            )


def describe(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())
    name = type(error).__name__
    return text if isinstance(error, msel.MselError) else f"{name}: {text}" if text else name


def _energy(X: Any) -> float:
    return float(np.vdot(X, X).real)


def _json(blocks: Iterable[int]) -> str:
    return str([int(block) for block in blocks])
