"""Credible sets, related rows and predictions, on public data that msel does not ship.

    python tests/benchmarks/real_designs.py FOLDER [sets related prediction susie] [--trials N]

FOLDER holds an .npz with A and Y for each data set that docs/prediction.md credits. The part
`susie` needs R with susieR, and runs only if it is named.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from susie import susie_sets
from threadpoolctl import threadpool_limits

import msel
from msel.study import grid

SEED = 1223
# True markers, the share of the variance that they explain; susieR's power and median size.
LINKAGE = [(1, 0.1, 0.97, 3), (3, 0.2, 0.59, 3), (5, 0.3, 0.52, 2)]
BINS = [0.02, 0.1, 0.3, 0.6, 0.9]
SAME_MARKER = 0.8  # a marker this correlated with a true one counts as true
REAL = ["riboflavin", "eyedata", "gasoline", "cookie", "wheat", "bardet"]


def planted(file, count, explained, **more):
    snr = 10 * np.log10(explained / (1 - explained))
    keys = {"design_file": str(file), "true_blocks": count, "snr_db": snr}
    return grid(generator="planted", **keys, **more)[0]


def sets_of(scenario, trial):
    sample = scenario.draw(SEED, trial)
    result, truth = msel.analyze(sample.A, sample.Y, noise="white"), set(sample.support)
    found = [set(each.blocks) for each in result.sets]
    forecasts = [(p, block in truth) for block, p in result.inclusion.items()]
    power = len(truth & set().union(*found)) / len(truth)
    return [(bool(truth & blocks), len(blocks)) for blocks in found], power, forecasts


def sets(folder, trials, pool):
    print("\n| true markers | coverage | power | median size |\n|---|---|---|---|")
    met, forecasts = True, []
    for count, explained, least_power, most_size in LINKAGE:
        scenario = planted(folder / "genotypes.npz", count, explained, coefficients="gaussian")
        found, powers, stated = zip(
            *pool.map(partial(sets_of, scenario), range(trials)), strict=True
        )
        covered, sizes = np.transpose([pair for pairs in found for pair in pairs])
        coverage, power, size = covered.mean(), np.mean(powers), np.median(sizes)
        print(f"| {count} | {coverage:.3f} | {power:.3f} | {size:g} |", flush=True)
        met &= coverage >= 0.93 and power >= least_power and size <= most_size
        forecasts += [pair for pairs in stated for pair in pairs]
    stated, true = np.transpose(forecasts)
    print(
        "\n| inclusion probability from | markers | mean | share that is true |"
        + "\n|---"
        + "|---" * 3
        + "|"
    )
    for i, low in enumerate(BINS, 1):
        inside = np.digitize(stated, BINS) == i
        print(
            f"| {low} | {inside.sum()} | {stated[inside].mean():.3f} | {true[inside].mean():.3f} |"
        )
        met &= abs(stated[inside].mean() - true[inside].mean()) <= 0.03
    return met


def susie_on(folder, trials, case):
    scenario = planted(folder / "genotypes.npz", *case[:2], coefficients="gaussian")
    design = scenario.draw(SEED, 0).A
    drawn = (scenario.draw(SEED, trial) for trial in range(trials))
    Y, truths = zip(*((sample.Y, set(sample.support)) for sample in drawn), strict=True)
    pairs = list(zip(truths, susie_sets(design, np.column_stack(Y)), strict=True))
    coverage = np.mean([bool(truth & each) for truth, found in pairs for each in found])
    power = np.mean([len(truth & set().union(*found)) / len(truth) for truth, found in pairs])
    size = np.median([len(each) for _, found in pairs for each in found])
    return f"| {case[0]} | {coverage:.3f} | {power:.3f} | {size:g} |"


def susie(folder, trials, pool):
    """susieR on the trials of `sets`."""
    print("\n| true markers | susieR's coverage | power | median size |\n|---|---|---|---|")
    print(*pool.map(partial(susie_on, folder, trials), LINKAGE), sep="\n")
    return True


def markers_of(scenario, trial):
    sample, counts = scenario.draw(SEED, trial), []
    for noise in "auto", "white":
        chosen = msel.analyze(sample.A, sample.Y, noise=noise).columns
        same = abs(sample.A[:, chosen].T @ sample.A[:, sample.support]) > SAME_MARKER * len(
            sample.A
        )
        counts.append([(~same.any(axis=1)).sum(), same.any(axis=0).mean()])
    return counts


def related(folder, trials, pool):
    scenario = planted(folder / "wheat.npz", 3, 0.2, background_share=0.5)
    means = np.mean([*pool.map(partial(markers_of, scenario), range(trials))], axis=0)
    print("\n| noise | false markers a trial | power |\n|---|---|---|")
    for noise, (false, power) in zip(["auto", "white"], means, strict=True):
        print(f"| {noise} | {false:.2f} | {power:.2f} |")
    return means[0, 0] <= 0.2


def r_squared(file):
    from sklearn.linear_model import LassoCV, RidgeCV
    from sklearn.metrics import r2_score
    from sklearn.model_selection import KFold, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    from msel.sklearn import BlockSelector

    warnings.simplefilter("ignore")
    with np.load(file) as data:
        A, y = data["A"].astype(float), data["Y"].reshape(len(data["A"]), -1)[:, 0]
    careful = {"path": "search", "criterion": "evidence"}
    models = [BlockSelector(**careful), BlockSelector(estimate="posterior")]
    models += [BlockSelector(**careful, noise="auto", estimate="posterior")]
    peers = LassoCV(), RidgeCV(np.logspace(-3, 6, 50))
    models += [make_pipeline(StandardScaler(), peer) for peer in peers]
    folds = KFold(5, shuffle=True, random_state=0)
    return [r2_score(y, cross_val_predict(model, A, y, cv=folds)) for model in models]


def prediction(folder, _, pool):
    print(
        "\n| data | refit | posterior | posterior, careful | LassoCV | RidgeCV |\n"
        + "|---" * 6
        + "|"
    )
    met = True
    for name, found in zip(
        REAL, pool.map(r_squared, [folder / f"{n}.npz" for n in REAL]), strict=True
    ):
        print(f"| {name} | {' | '.join(f'{score:.3f}' for score in found)} |", flush=True)
        met &= min(found[1:3]) >= max(found[3:]) - 0.02
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sets, related, prediction, susie)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=["sets", "related", "prediction"])
    parser.add_argument("--trials", type=int, default=200)
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        met = [parts[name](options.folder, options.trials, pool) for name in options.parts]
    sys.exit(int(not all(met)))
