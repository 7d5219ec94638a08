"""How much each rule of thumb matters: it is halved and doubled, on a quick set of scenarios.

    python tests/benchmarks/constants.py [TABLE ...] [--trials N] [--only NAME ...]

A table is a file ``constants_TABLE.py`` beside this one, with two names:

- ``CONSTANTS`` lists constants as ``"package.module.NAME"``. They must be read when they are used,
  and not be bound as a default argument.
- ``SCENARIOS`` maps a name to a function of a NumPy generator. It draws one problem, solves it, and
  returns a score between 0 and 1, such as whether the answer is right.

Every setting meets the same problems. The output is Markdown: the change in the mean score over
all scenarios, and in the scenario that loses most. The exit status is 1 if some setting raises the
mean by more than 0.03, since the constant is then badly set.
"""

import argparse
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "support"))
WORTH_CHANGING = 0.03


def scaled(constant, factor):
    """A context in which the constant is multiplied, in every module that has imported it."""
    home, _, name = constant.rpartition(".")
    old = getattr(import_module(home), name)
    new = max(round(old * factor), 1) if isinstance(old, int) else old * factor
    stack = ExitStack()
    for module in list(sys.modules.values()):
        if getattr(module, "__name__", "").startswith("msel") and vars(module).get(name) is old:
            stack.enter_context(patch.object(module, name, new))
    return stack


def scores(scenarios, trials, seed):
    """The mean score in each scenario."""
    return np.array([
        np.mean([float(run(np.random.default_rng([seed, i, trial]))) for trial in range(trials)])
        for i, run in enumerate(scenarios.values())
    ])  # fmt: skip


def measure(table, options):
    """Print one table, and yield the settings that beat the present one."""
    names = list(table.SCENARIOS)
    base = scores(table.SCENARIOS, options.trials, options.seed)
    print(f"\nMean score {base.mean():.3f}: {len(names)} scenarios, {options.trials} trials each\n")
    print("| constant | value | halved | loses most | doubled | loses most |\n" + "|---" * 6 + "|")
    for constant in table.CONSTANTS:
        home, _, name = constant.rpartition(".")
        if options.only and name not in options.only:
            continue
        cells = [f"`{home.rpartition('.')[2]}.{name}`", f"{getattr(import_module(home), name):g}"]
        for factor in (0.5, 2):
            with scaled(constant, factor):
                change = scores(table.SCENARIOS, options.trials, options.seed) - base
            worst = f"{names[change.argmin()]} {change.min():+.2f}" if change.min() < 0 else ""
            cells += [f"{change.mean():+.3f}", worst]
            if change.mean() > WORTH_CHANGING:
                yield f"{constant} times {factor}"
        print(f"| {' | '.join(cells)} |", flush=True)


def main():
    known = sorted(file.stem.partition("_")[2] for file in HERE.glob("constants_*.py"))
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("tables", nargs="*", default=known, help=", ".join(known))
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", help="Vary only the constants of these names.")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(known):
        parser.error(f"there is no table {min(unknown)!r}")
    tables = [import_module(f"constants_{name}") for name in options.tables]
    better = [setting for table in tables for setting in measure(table, options)]
    print(*(f"Better than the present value: {setting}" for setting in better), sep="\n")
    return int(bool(better))


if __name__ == "__main__":
    sys.exit(main())
