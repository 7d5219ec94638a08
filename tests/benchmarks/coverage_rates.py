"""How often the 95 % intervals of `Selection.table` hold the true coefficient.

    python tests/benchmarks/coverage_rates.py [--trials N] [--seed N]

Five blocks are true. Their coefficients are log-uniform between 1 and 20 times σ/√N, so some are
plain and some cannot be found. Every chosen column counts, the false ones too.
"""

import argparse

import numpy as np
import pandas as pd

import msel

# rows, columns, block size, and the correlation between neighbouring columns
DESIGNS = {
    "100 × 20": (100, 20, 1, 0.0),
    "100 × 500": (100, 500, 1, 0.0),
    "200 × 100, correlated": (200, 100, 1, 0.8),
    "200 × 300, blocks of 3": (200, 300, 3, 0.0),
}
CLOSE = 5  # standard errors from zero, within which a selection was a close call


def trial(rng, rows, columns, size, correlation):
    A = rng.standard_normal((rows, columns))
    for j in range(1, columns):
        A[:, j] = correlation * A[:, j - 1] + np.sqrt(1 - correlation**2) * A[:, j]
    x = np.zeros((columns // size, size))
    true = rng.choice(len(x), 5, replace=False)
    x[true] = rng.choice([-1, 1], (5, size)) * 20 ** rng.random((5, 1)) / np.sqrt(rows)
    return A, x.ravel(), 1 + A @ x.ravel() + rng.standard_normal(rows)


def intervals(door, design, trials, seed):
    """A row for each chosen column: whether it is covered, and whether it is far from zero."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(trials):
        A, x, y = trial(rng, *design)
        for row in door(A, y, block_size=design[2], intercept=True).table().itertuples():
            covered = row.low <= x[int(row.column)] <= row.high
            found.append((covered, abs(row.estimate) >= CLOSE * row.std_error))
    return pd.DataFrame(found, columns=["covered", "clear"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print(f"| design | function | all | {CLOSE} standard errors or more | under {CLOSE} |")
    print("|---|---|---|---|---|")
    for name, design in DESIGNS.items():
        for door in msel.select, msel.analyze:
            found = intervals(door, design, options.trials, options.seed)
            parts = found, found[found.clear], found[~found.clear]
            shares = " | ".join(f"{part.covered.mean():.2f}" for part in parts)
            print(f"| {name} | `{door.__name__}` | {shares} |", flush=True)


if __name__ == "__main__":
    main()
