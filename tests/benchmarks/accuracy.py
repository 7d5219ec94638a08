"""The accuracy of msel's methods, from the presets that ship with it.

    python tests/benchmarks/accuracy.py [PART ...] [--trials N] [--out FOLDER] [--data FOLDER]

Each part runs a study, in a folder of its own below --out, and so can be stopped and resumed.
The output is Markdown. The exit status is 1 if a figure has fallen below its bound.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from msel.study import Study, grid, run

PAPER_ROWS = {  # in the order of beyond-paper, with the least share for search + evidence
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
REAL_DESIGNS = {  # true blocks, responses and SNR
    "riboflavin": (3, 1, 12),
    "yeast": (8, 4, -3),
    "bardet": (3, 1, 10),
    "birthwt": (3, 1, 0),
    "pollution": (4, 1, 10),
}
CAREFUL = {"path": "search", "criterion": "evidence"}
ROW_WARNINGS = {"dependent-rows", "outliers", "unequal-noise", "background"}


def names_in(preset):
    """The titles of a preset's scenarios."""
    return list(dict.fromkeys(scenario.title for scenario in Study.load(preset).scenarios))


def measure(study, options, names):
    """The results, and their summary by scenario and method."""
    study = replace(study, trials=options.trials or study.trials)
    results = run(study, Path(options.out, study.name))
    summary = pd.DataFrame(results.summary).assign(problem=np.repeat(names, len(study.labels)))
    return results, summary


def wide(summary, metric):
    table = summary.pivot(index="problem", columns="method", values=metric)
    return table.loc[summary.problem.unique(), summary.method.unique()]


def show(table, digits=3):
    print(f"\n| problem | {' | '.join(table.columns)} |\n{'|---' * (1 + table.shape[1])}|")
    for name, values in table.iterrows():
        print(f"| {name} | {' | '.join(f'{value:.{digits}f}' for value in values)} |", flush=True)


def fallen(bound, met):
    """The rows of a boolean series that are false."""
    return [f"{bound}: {name}" for name in met.index[~met]]


def paper(options):
    methods = [{"criterion": "oracle"}, {}, {"path": "search"}, CAREFUL]
    methods += [{"analyze": True, "intercept": False, "label": "analyze"}]
    preset = Study.load("beyond-paper")
    keys = {key: getattr(preset, key) for key in ("scenarios", "seed", "trials", "name")}
    study = Study(**keys, methods=methods, metrics=["pcms", "white"])
    summary = measure(study, options, list(PAPER_ROWS))[1]
    shares, white = wide(summary, "pcms"), wide(summary, "white").analyze
    show(shares.assign(**{"white noise chosen": white}))
    careful = shares["search + evidence"]
    yield from fallen("search + evidence", careful >= pd.Series(PAPER_ROWS))
    yield from fallen("analyze within 0.02 of it", shares.analyze >= careful - 0.02)
    yield from fallen("white in 95 %", white >= 0.95)


def abess(options):
    methods = [
        {"estimator": f"abess:rule={rule},intercept=false,max_blocks=15", "label": f"abess, {rule}"}
        for rule in ("gic", "ebic", "cv")
    ]
    preset = Study.load("beyond-paper")
    keys = {key: getattr(preset, key) for key in ("scenarios", "seed", "trials")}
    summary = measure(Study(**keys, methods=methods, name="abess"), options, [*PAPER_ROWS])[1]
    show(wide(summary, "pcms"))
    return ()


def varied(options):
    study, names = Study.load("varied"), names_in("varied")
    for name, (k, L, snr) in REAL_DESIGNS.items() if options.data else ():
        keys = {"true_blocks": k, "responses": L, "snr_db": snr}
        real = grid(generator="planted", design_file=f"{options.data}/{name}.npz", **keys)
        study = replace(study, scenarios=[*study.scenarios, *real])
        names.append(f"Design of {name}, {snr} dB".replace("-", "−"))
    show(wide(measure(study, options, names)[1], "pcms"))
    return ()


def noise(options):
    results, summary = measure(Study.load("noise"), options, names := names_in("noise"))
    shares, silent, white = (wide(summary, key) for key in ("pcms", "silent", "white"))
    warned = [
        bool(ROW_WARNINGS & {*t["warnings"]}) for t in results.trials() if t["method"] == "select"
    ]
    warned = pd.Series(np.reshape(warned, (len(names), -1)).mean(axis=1), names)
    more = {"select warns of the rows": warned, "select wrong in silence": silent["select"]}
    show(shares.assign(**more, **{"analyze takes white": white.analyze}))
    clean = shares.index.str.startswith("clean")
    yield from fallen("analyze finds 0.86", shares.analyze >= 0.86)
    most = np.where(shares.index == "clusters", 0.16, 0.06)
    yield from fallen("select is seldom silently wrong", silent["select"] <= most)
    yield from fallen("false alarms in 0.02", warned[clean] <= 0.02)
    yield from fallen("white in 95 %", white.analyze[clean] >= 0.95)


def hard(options):
    shares = wide(measure(Study.load("hard"), options, names_in("hard"))[1], "near")
    show(shares)
    yield from fallen("analyze finds 0.90", shares.analyze >= 0.9)


def discovery(options):
    summary = measure(Study.load("discovery"), options, names_in("discovery"))[1]
    rate, power = wide(summary, "fdr"), wide(summary, "power")
    show(rate.add_suffix(": FDR").join(power.add_suffix(": power")))
    yield from fallen("FDR at most 0.12", rate[["fdr", "knockoff"]].max(axis=1) <= 0.12)
    yield from fallen("power of fdr", power.fdr >= [0.85, 0.72, 0.78])
    yield from fallen("power of knockoff", power.knockoff >= [0, 0.70, 0.60])


def sparse(options):
    methods = [{"estimate": "posterior", "intercept": True, "label": "posterior"}]
    methods += [{"estimator": name} for name in ("lasso_cv", "ridge_cv")]
    preset = Study.load("discovery")
    keys = {key: getattr(preset, key) for key in ("scenarios", "seed", "trials")}
    study = Study(**keys, methods=methods, metrics=["relative_risk"], name="sparse")
    risk = wide(measure(study, options, names_in("discovery"))[1], "relative_risk")
    show(risk)
    yield from fallen("posterior is ahead", risk.idxmin(axis=1) == "posterior")


def subsets(options):
    """Means over the correlations, the patterns and thirds of the SNRs."""
    study = Study.load("best-subset")
    cases = (scenario.to_dict() for scenario in study.scenarios)
    bands = {0.15: "0.05 to 0.14", 1.3: "0.25 to 1.2", np.inf: "2.1 to 6"}
    names = [
        f"{c['measurements']} × {c['columns']}, SNR {bands[min(b for b in bands if c['snr'] < b)]}"
        for c in cases
    ]
    summary = measure(study, options, names)[1]
    means = summary.groupby(["problem", "method"], sort=False)[["relative_risk", "f1"]].mean()
    for metric in means:
        show(wide(means.reset_index(), metric), digits=2)
    return ()


def signals(options):
    names = [f"{name}, {snr} dB" for name in names_in("signals") for snr in (10, 30, 60)]
    show(shares := wide(measure(Study.load("signals"), options, names)[1], "pcms"))
    yield from fallen("the sources are found in 0.90", shares.min(axis=1) >= 0.9)


def field(options):
    summary = measure(Study.load("field"), options, names_in("field"))[1]
    for metric in "pcms", "coef_error", "seconds":
        show(wide(summary, metric))
    return ()


def main():
    functions = noise, hard, paper, discovery, sparse, varied, subsets, abess, signals, field
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--trials", type=int)
    parser.add_argument("--out")
    parser.add_argument("--data", help="Holds riboflavin.npz and so on, for more rows of `varied`.")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    with tempfile.TemporaryDirectory() as scratch:
        options.out = options.out or scratch
        misses = [f"{name}: {miss}" for name in options.parts for miss in parts[name](options)]
    print(*(f"Beyond its bound, in {miss}" for miss in misses), sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
