"""What the study runner costs: python tests/benchmarks/runner.py [--trials N] [--rounds N]

Times are whole calls of `msel.study.run`, with the start of the workers and the store, and each
figure is the median of the rounds' ratios. Every run must make the plain loop's selections.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

from threadpoolctl import threadpool_limits

import msel
from msel.study import Study, grid, run

PAPER = {"measurements": 150, "columns": 1000, "responses": 5, "block_size": 10, "true_blocks": 4}
TINY = {"measurements": 20, "columns": 10, "true_blocks": 1}
CRITERIA = ["oracle", "ebicr", "grrt"]


def loop(study):
    """Draw and select, as a user's own script would."""
    found, start = [], time.perf_counter()
    with threadpool_limits(1):
        for scenario in study.scenarios:
            for trial in range(study.trials):
                data = scenario.draw(study.seed, trial)
                problem = msel.Problem(
                    data.A, data.Y, block_size=data.block_size, support=data.support
                )
                path = msel.generate_path(problem)
                found += [list(msel.score_path(path, c).blocks) for c in study.criteria]
    return time.perf_counter() - start, found


def timed(study, jobs, expected):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        results = run(study, folder, jobs=jobs)
        seconds = time.perf_counter() - start
        assert [row["blocks"] for row in results.trials()] == expected
    return seconds


def peak_here(trials):
    """This process's peak in MB, over a run and its report."""
    study = Study(scenarios=grid(**TINY, snr_db=[-4, 0, 4, 8]), criteria=CRITERIA, trials=trials)
    with tempfile.TemporaryDirectory() as folder:
        results = run(study, folder, jobs=2)
        results.write()
        assert results.failed == results.missing == 0
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def peak(trials):
    return float(subprocess.check_output([sys.executable, __file__, f"--peak={trials}"]))


def line(name, ratios, bound, met, detail):
    ratio = statistics.median(ratios)
    spread = f" ({min(ratios):.2f} to {max(ratios):.2f})" if len(ratios) > 1 else ""
    print(
        f"{name:34}{ratio:.2f}{spread:16} {bound:8}{'' if met(ratio) else 'regressed':10}{detail}"
    )
    return met(ratio)


def speed(trials, rounds):
    study = Study(scenarios=grid(**PAPER, snr_db=[-6, -4, -2, 0]), criteria=CRITERIA, trials=trials)
    loop(replace(study, trials=5))
    times = []
    for _ in range(rounds):
        bare, expected = loop(study)
        times.append((bare, timed(study, 1, expected), timed(study, 2, expected)))
    bare, one, two = map(statistics.median, zip(*times, strict=True))
    detail = f"{4 * trials:,} trials: {one:.1f} s against"
    return [
        line("speed, two workers to one", [b / c for _, b, c in times], "≥ 1.7", lambda r: r >= 1.7,
             f"{detail} {two:.1f} s"),
        line("time, one worker to a plain loop", [b / a for a, b, _ in times], "≤ 1.35",
             lambda r: r <= 1.35, f"{detail} {bare:.1f} s"),
    ]  # fmt: skip


def memory(trials):
    few, many = peak(trials), peak(10 * trials)
    detail = f"{4 * trials:,} trials: {few:.0f} MB; {40 * trials:,}: {many:.0f} MB"
    return [
        line("parent's peak, 10 × the trials", [many / few], "≤ 1.1", lambda r: r <= 1.1, detail)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=750, help="of each of four scenarios")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument("--peak", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peak:
        print(peak_here(options.peak))
        sys.exit()
    # Memory goes first: on Linux a child's peak starts at its parent's size.
    verdicts = memory(options.trials) if options.only != "speed" else []
    verdicts += speed(options.trials, options.rounds) if options.only != "memory" else []
    sys.exit(not all(verdicts))
