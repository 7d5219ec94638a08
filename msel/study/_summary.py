"""The metrics of one scenario, from a single pass over its results."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import bdtr

from msel.study._store import Row

Z = 1.959963984540054  # the normal quantile of a 95 % interval
SHARES = ("pcms", "underfit", "overfit", "on_path")
MEANS = ("size", "coef_error", "path_seconds", "criterion_seconds")
Pair = tuple[int, int]


def wilson(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's 95 % interval for a proportion."""
    centre = successes + Z**2 / 2
    half = Z * math.sqrt(successes * (trials - successes) / trials + Z**2 / 4)
    low, high = (centre - half) / (trials + Z**2), (centre + half) / (trials + Z**2)
    return (low if successes else 0.0), (high if successes < trials else 1.0)


def paired(wins: int, losses: int, trials: int) -> dict[str, Any]:
    """A difference of two PCMS over the same trials, of which ``wins + losses`` disagree.

    The 95 % interval is Agresti and Min's (Wald's, with ½ added to each of the four cells), and
    the p-value that of McNemar's exact test.
    """
    total = trials + 2
    centre = (wins - losses) / total
    half = Z * math.sqrt(wins + losses + 1 - (wins - losses) ** 2 / total) / total
    return {
        "trials": trials,
        "wins": wins,
        "losses": losses,
        "difference": (wins - losses) / trials,
        "difference_low": max(-1.0, centre - half),
        "difference_high": min(1.0, centre + half),
        "p_value": min(1.0, 2 * float(bdtr(min(wins, losses), wins + losses, 0.5))),
    }


class Tally:
    """Running sums for each pair of path and criterion. A failed trial counts as not correct."""

    def __init__(self, pairs: Iterable[Pair], rows: Iterable[Row]) -> None:
        self.index = {pair: i for i, pair in enumerate(dict.fromkeys(pairs))}
        self.sums: list[dict[str, Any]] = [Counter() for _ in self.index]
        self.errors: dict[Pair, tuple[int, str]] = {}
        # How often each pattern of wrong (0), right (1) and absent (-1) occurs across the pairs.
        patterns: Counter[tuple[int, ...]] = Counter()
        for _, trial in itertools.groupby(rows, lambda row: row.trial):
            pattern = [-1] * len(self.index)
            for row in trial:
                if (i := self.index.get((row.path, row.criterion))) is not None:
                    pattern[i] = self._add(self.sums[i], row)
            patterns[tuple(pattern)] += 1
        outcomes = np.array(list(patterns), np.int8).reshape(-1, len(self.index))
        counts = np.array(list(patterns.values()), np.float64)
        self.wins = ((outcomes == 1).T * counts) @ (outcomes == 0)
        self.common = ((outcomes >= 0).T * counts) @ (outcomes >= 0)

    def _add(self, sums: dict[str, Any], row: Row) -> bool:
        sums["trials"] += 1
        sums["on_path"] += row.on_path or 0
        if row.error is not None:
            sums["failed"] += 1
            self.errors.setdefault((row.path, row.criterion), (row.trial, row.error))
            return False
        truth, blocks = set(json.loads(row.truth or "")), set(json.loads(row.blocks or ""))
        sums["pcms" if blocks == truth else "overfit" if blocks > truth else "underfit"] += 1
        sums["hits"] += len(blocks & truth)
        sums["true"] += len(truth)
        sums["size"] += len(blocks)
        sums["coef_error"] += math.inf if row.coef_error is None else row.coef_error
        sums["path_seconds"] += row.path_seconds
        sums["criterion_seconds"] += row.criterion_seconds
        return blocks == truth

    def metrics(self, pair: Pair) -> dict[str, Any]:
        """One row of the summary; None where there is nothing to average."""
        sums = self.sums[self.index[pair]]
        trials, failed = sums["trials"], sums["failed"]
        row = {"trials": trials, "failed": failed}
        for name in SHARES:
            row[name] = _ratio(sums[name], trials)
            interval = wilson(sums[name], trials) if trials else (None, None)
            row[f"{name}_low"], row[f"{name}_high"] = interval
        row["precision"] = _ratio(sums["hits"], sums["size"])
        row["recall"] = _ratio(sums["hits"], sums["true"])
        return row | {name: _ratio(sums[name], trials - failed) for name in MEANS}

    def difference(self, pair: Pair, other: Pair) -> dict[str, Any] | None:
        """``pair`` against ``other``, on the trials that both have."""
        i, j = self.index[pair], self.index[other]
        if not self.common[i, j]:
            return None
        return paired(int(self.wins[i, j]), int(self.wins[j, i]), int(self.common[i, j]))


def _ratio(part: float, whole: int) -> float | None:
    return part / whole if whole else None
