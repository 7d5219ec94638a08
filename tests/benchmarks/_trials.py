"""What the benchmarks of dictionaries and families share: a command line, workers and a table."""

import argparse
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

FIRST_SEED = 10_000  # the methods were tuned on seeds below it


def _call(function, argument):
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(argument)


def each(function, arguments):
    """``function`` of each argument, on two workers."""
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(partial(_call, function), arguments))


def trials(function, count):
    """A (count, values) array: ``function`` of each of ``count`` random generators."""
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    return np.array(each(function, map(np.random.default_rng, seeds)), float)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def header(*names):
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def row(name, values, digits=2):
    print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in values)} |", flush=True)


def main(usage, *functions):
    """Run the parts that the command line names. Each yields the figures that have regressed."""
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(usage=usage)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=100)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    fallen = [f"{name}: {what}" for name in options.parts for what in parts[name](options.trials)]
    print(*(f"Beyond its bound, in {what}" for what in fallen), sep="\n")
    sys.exit(bool(fallen))
