"""How often each warning fires on the answers of bomp + ebicr, in percent.

python tests/benchmarks/warning_rates.py [TRIALS]
"""

import sys
from collections import Counter

import msel
from msel.study import Scenario

PAPER = {"measurements": 150, "columns": 1000, "block_size": 10, "responses": 5}
COLUMNS = {"measurements": 100, "columns": 1000, "block_size": 1, "responses": 10}
FEW_ROWS = {"measurements": 40, "columns": 200, "block_size": 1}
CORRELATED = {"noise_correlation": 0.5}
CASES = [
    ("the paper's setting, L = 5", PAPER),
    ("the same with L = 15", PAPER | {"responses": 15}),
    ("the same with L = 150", PAPER | {"responses": 150}),
    ("the paper's shape, pure noise, L = 5", PAPER | {"true_blocks": 0}),
    ("the same with L = 150", PAPER | {"true_blocks": 0, "responses": 150}),
    ("N = 100, p = 1000, L = 10, white noise", COLUMNS),
    ("the same, noise correlated 0.5", COLUMNS | CORRELATED),
    ("N = 40, p = 200, L = 40, white noise", FEW_ROWS | {"responses": 40}),
    ("the same, noise correlated 0.5", FEW_ROWS | CORRELATED | {"responses": 40}),
    ("N = 40, p = 200, L = 200, white noise", FEW_ROWS | {"responses": 200}),
    ("the same, noise correlated 0.5", FEW_ROWS | CORRELATED | {"responses": 200}),
]
CODES = ("no-signal", "correlated-noise", "nonzero-mean")


def main(trials=1000):
    print(f"| case | right answer | {' | '.join(f'`{code}`' for code in CODES)} |")
    print("|---" * (2 + len(CODES)) + "|")
    for name, keys in CASES:
        scenario, counts = Scenario(**{"true_blocks": 4, "snr_db": 0} | keys), Counter()
        for trial in range(trials):
            data = scenario.draw(1, trial)
            result = msel.select(data.A, data.Y, block_size=data.block_size)
            counts.update(warning.code for warning in result.warnings)
            counts["right"] += result.blocks == tuple(data.support)
        shares = " | ".join(f"{100 * counts[key] / trials:.1f}" for key in ("right", *CODES))
        print(f"| {name} | {shares} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
