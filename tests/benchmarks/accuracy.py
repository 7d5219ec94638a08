"""search + evidence beside the paper's method and abess: accuracy, calibration and speed.

    python tests/benchmarks/accuracy.py [table abess other speed] [--trials N] [--data FOLDER]

table   the scenarios of the beyond-paper preset, on the preset's own data, against their targets
abess   abess with GIC, EBIC and 5-fold cross-validation on that same data
other   other sizes, coefficients, designs and noise; FOLDER adds real designs
speed   time beside abess, and growth in p

The output is Markdown. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from collections import Counter

import numpy as np
from accuracy_cases import cases
from speed import draw, race
from threadpoolctl import threadpool_limits

import msel
from msel.study import Study

STUDY = Study.load("beyond-paper")
TARGETS = {  # in the preset's order
    "Figure 1, shared signs, L = 5, −6 dB": 0.55,
    "Figure 1, shared signs, L = 5, −4 dB": 0.90,
    "Figure 1, shared signs, L = 15, −8 dB": 0.78,
    "Figure 1, L = 5, −4 dB": 0.62,
    "Figure 1, L = 5, 5 dB": 0.99,
    "Figure 1, L = 5, 30 dB": 0.99,
    "Figure 1, L = 5, 100 dB": 0.99,
    "MMV, N = 100, L = 10, 0 dB, correlated noise": 0.95,
    "SMV, N = 40, 5 true, 20 dB": 0.90,
    "BSMV, N = 80, 6 true, 20 dB": 0.97,
    "Figure 1, L = 5, pure noise": 0.97,
}
PAIRS = [("bomp", "oracle"), ("bomp", "ebicr"), ("search", "ebicr"), ("search", "evidence")]
WARNINGS = ["no-signal", "correlated-noise"]
EDGES = [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0]


def row(*cells):
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def problem_of(sample):
    blocks = {"block_size": sample.block_size, "groups": sample.groups}
    return msel.Problem(sample.A, sample.Y, support=sample.support, **blocks)


def measure(scenario, trials, forecasts):
    """The PCMS of each pair, and the last pair's warning rates and inclusion probabilities."""
    counts = Counter()
    for trial in range(trials):
        sample = scenario.draw(STUDY.seed, trial)
        problem = problem_of(sample)
        paths = {name: msel.generate_path(problem, name) for name in ("bomp", "search")}
        for path, criterion in PAIRS:
            result = msel.score_path(paths[path], criterion)
            counts[path, criterion] += result.blocks == sample.support
        counts.update(warning.code for warning in result.warnings)
        blocks = {*result.inclusion, *sample.support}
        forecasts += [(result.inclusion.get(b, 0), b in sample.support) for b in blocks]
    return [counts[key] / trials for key in PAIRS + WARNINGS]


def calibration(forecasts):
    stated, true = np.array(forecasts).T
    header("inclusion probability", "blocks", "mean", "share that is true")
    bins = np.digitize(stated, EDGES, right=True)
    for i in np.unique(bins[bins > 0]):
        inside = bins == i
        row(
            f"{EDGES[i - 1]} to {EDGES[i]}",
            inside.sum(),
            stated[inside].mean(),
            true[inside].mean(),
        )
    print(f"\nTrue blocks given {EDGES[0]} or less: {true[bins == 0].sum() / true.sum():.2%}")


def table(options):
    header("scenario", *map(" + ".join, PAIRS), *WARNINGS, "target")
    met, forecasts = True, []
    for (name, target), scenario in zip(TARGETS.items(), STUDY.scenarios, strict=True):
        shares = measure(scenario, options.trials, forecasts)
        reached = shares[len(PAIRS) - 1] >= target
        row(name, *shares, f"{target}{'' if reached else ', MISSED'}")
        met &= reached
    calibration(forecasts)
    return met


def other(options):
    header("case", *map(" + ".join, PAIRS), *WARNINGS)
    forecasts = []
    for name, case in cases(options.data).items():
        row(name, *measure(case, options.trials, forecasts))
    calibration(forecasts)
    return True


def fit_abess(A, Y, size, longest, **options):
    """The blocks that abess selects among models of 0 to ``longest`` blocks."""
    from abess import LinearRegression, MultiTaskRegression

    groups = np.arange(A.shape[1]) // size
    kind, Y = (MultiTaskRegression, Y) if Y.shape[1] > 1 else (LinearRegression, Y[:, 0])
    model = kind(support_size=range(longest + 1), group=groups, fit_intercept=False, **options)
    used = model.fit(A, Y).coef_.reshape(len(groups), -1).any(axis=1)
    return tuple(np.unique(groups[used]).tolist())


def abess(options):
    rules = {"GIC": {"ic_type": "gic"}, "EBIC": {"ic_type": "ebic"}, "CV": {"cv": 5}}
    header("scenario", *(f"abess, {name}" for name in rules))
    for name, scenario in zip(TARGETS, STUDY.scenarios, strict=True):
        hits = np.zeros(len(rules))
        longest = min(15, (scenario.measurements + 1) // (2 * scenario.block_size))
        for trial in range(options.trials):
            s = scenario.draw(STUDY.seed, trial)
            found = (fit_abess(s.A, s.Y, s.block_size, longest, **rule) for rule in rules.values())
            hits += [blocks == s.support for blocks in found]
        row(name, *hits / options.trials)
    return True


def speed(_):
    def ours(A, Y):
        return msel.select(A, Y, block_size=10, path="search", criterion="evidence").blocks

    header("case", "ratio", "target", "times")
    met = True
    for index in (3, 4):  # at low SNR the search takes more rounds
        samples = [STUDY.scenarios[index].draw(STUDY.seed, trial) for trial in range(10)]

        def check(found, _, samples=samples):
            assert sum(a == s.support for a, s in zip(found, samples, strict=True)) >= 4

        ratio, mine, theirs = race(
            lambda samples=samples: [ours(s.A, s.Y) for s in samples],
            lambda samples=samples: [fit_abess(s.A, s.Y, 10, 7, thread=2) for s in samples],
            check,
        )
        times = f"{100 * mine:.0f} ms against {100 * theirs:.0f} ms"
        row(f"{list(TARGETS)[index]}, beside abess", f"{1 / ratio:.1f}", "≤ 3", times)
        met &= 1 / ratio <= 3
    for p in (1000, 10_000):
        small, large = draw(150, p, 5, 10, 4), draw(150, 10 * p, 5, 10, 4)

        def check(*found, truth=(small[2], large[2])):
            assert found == truth

        ratio, mine, theirs = race(
            lambda data=small: ours(*data[:2]), lambda data=large: ours(*data[:2]), check
        )
        times = f"{1000 * theirs:.0f} ms against {1000 * mine:.0f} ms"
        row(f"p = {10 * p:,} beside p = {p:,}", f"{ratio:.1f}", "≤ 10", times)
        met &= ratio <= 10
    return met


def main():
    parts = {part.__name__: part for part in (table, abess, other, speed)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--trials", type=int, default=STUDY.trials)
    parser.add_argument("--data")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    met = True
    for name in options.parts:
        with threadpool_limits(2 if name == "speed" else 1):
            met &= parts[name](options)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
