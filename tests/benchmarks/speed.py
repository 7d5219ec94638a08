"""Whole calls of msel beside their peers: speed, memory, growth and start-up.

    python tests/benchmarks/speed.py [PART ...]

A ratio is the median over rounds in which both sides run in turn. Every timed answer is checked.
The exit status is 1 if a row is beyond its bound. docs/performance.md says how to set up the peers.
"""

import platform
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

MODULES = {
    "speed_single": "omp cv abess search floor adelie startup",
    "speed_analyze": "analyze posterior long_path command growth_wide growth_new",
    "speed_scale": "each each_blocks tall csv operator",
    "speed_growth": "memory mapped growth growth_single growth_each growth_tall growth_analyze "
    "growth_operator growth_csv",
    "speed_cluster": "cluster traffic growth_cluster",
    "speed_release": "release_small release_large release_huge",
}
HOMES = {part: module for module, parts in MODULES.items() for part in parts.split()}


def main(names):
    if unknown := [name for name in names if name not in HOMES]:
        return f"There is no part {unknown[0]!r}; choose from {', '.join(HOMES)}."
    if not names and find_spec("adelie") is None:
        print("adelie is not installed; run that part in an environment of its own.")
        names = [name for name in HOMES if name != "adelie"]
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| case | result | bound | detail |\n|---|---|---|---|")
    regressed = False
    for name in names or HOMES:
        with threadpool_limits(2):
            for case, result, bound, met, detail in getattr(import_module(HOMES[name]), name)():
                bound += "" if met else ", regressed"
                print(f"| {case} | {result} | {bound} | {detail} |", flush=True)
                regressed |= not met
    return int(regressed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
