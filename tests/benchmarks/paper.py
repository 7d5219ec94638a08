"""Set runs of the paper's two presets against its published points, and draw the docs' figures.

    python tests/benchmarks/paper.py PUBLISHED.csv DIR [--jobs N] [--figures docs]

PUBLISHED.csv has the columns figure (1 or 2), setting (L=5, L_B=20, ...), method, x and pcms.
Trials that the folders in DIR lack are computed first. The literal reading of the paper's text,
independent signs and unit columns, runs beside each preset. Source of the points: Gohain and
Jansson, "Model Selection in High-Dimensional Block-Sparse Linear Regression", EUSIPCO 2023,
doi 10.23919/EUSIPCO58844.2023.10289738.
"""

import argparse
import csv
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from msel.study import Study, run

TOLERANCE, SHARE = 0.06, 0.95
# The key on the x axis and its title; the key of a panel and its published symbol.
FIGURES = {
    "1": ("snr_db", "SNR (dB)", "responses", "L"),
    "2": ("measurements", "Measurements N", "block_size", "L_B"),
}
STYLES = {
    "oracle": ("#000000", "o", "-"),
    "ebicr": ("#0072b2", "s", "--"),
    "grrt": ("#d55e00", "^", ":"),
}
READINGS = {"preset": "shared signs, raw columns", "literal": "independent signs, unit columns"}
LITERAL_ROWS = 400  # beyond it every published point is above 0.99, and a trial is slow


def studies(figure):
    preset = Study.load(f"paper-fig{figure}")
    signs = [replace(s, coefficients="signs") for s in preset.scenarios]
    scenarios = [s for s in signs if s.measurements <= LITERAL_ROWS]
    return {"preset": preset, "literal": replace(preset, scenarios=scenarios, paths=["bomp"])}


def measure(folder, trials, jobs):
    """For each reading, the summary's row at each (figure, setting, method, x)."""
    points = {reading: {} for reading in READINGS}
    for figure, (x, _, panel, symbol) in FIGURES.items():
        for reading, study in studies(figure).items():
            out = folder / f"{reading}-{figure}"
            results = run(replace(study, trials=trials), out, jobs=jobs)
            assert not results.failed, results.errors[0]
            for row in results.summary:
                points[reading][figure, f"{symbol}={row[panel]}", row["criterion"], row[x]] = row
    return points


def compare(reading, ours, published):
    gaps = {
        point: ours[point]["pcms"] - value for point, value in published.items() if point in ours
    }
    sizes = np.abs(list(gaps.values())).round(9)
    close = (sizes <= TOLERANCE).sum()
    print(
        f"{READINGS[reading]}: {close} of {len(gaps)} points within {TOLERANCE} "
        f"({close / len(gaps):.1%}); mean gap {sizes.mean():.4f}, largest {sizes.max():.3f}"
    )
    for point in sorted(gaps, key=lambda point: -abs(gaps[point]))[:6]:
        figure, setting, method, x = point
        print(
            f"  Figure {figure}, {setting}, {method} at {x:g}: "
            f"{ours[point]['pcms']:.3f} against {published[point]:.3f}"
        )
    return close / len(published)


def draw(figure, points, published, file):
    settings = list(dict.fromkeys(point[1] for point in published if point[0] == figure))
    canvas = Figure((8.4, 6), layout="constrained")
    panels = canvas.subplots(len(settings), 2, sharex=True, sharey=True, squeeze=False)
    for (i, j), axes in np.ndenumerate(panels):
        reading = list(READINGS)[j]
        for method, (colour, marker, dashes) in STYLES.items():
            curve = figure, settings[i], method
            theirs = [(point[3], value) for point, value in published.items() if point[:3] == curve]
            x, y, low, high = np.array(
                [
                    (point[3], row["pcms"], row["pcms_low"], row["pcms_high"])
                    for point, row in points[reading].items()
                    if point[:3] == curve
                ]
            ).T
            axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
            axes.plot(x, y, dashes, color=colour, linewidth=1.3, label=f"{method}, msel")
            style = {"color": colour, "fillstyle": "none", "markersize": 5.5}
            axes.plot(*np.transpose(theirs), marker, label=f"{method}, published", **style)
        axes.set_title(f"{settings[i].replace('=', ' = ')}: {READINGS[reading]}", fontsize=10)
        axes.set(xlabel=FIGURES[figure][1], ylabel="PCMS")
        axes.grid(color="0.92")
        if figure == "2":
            axes.set_xscale("log")
            axes.set_xticks(ticks := [100, 200, 400, 1000], map(str, ticks))
            axes.minorticks_off()
        axes.label_outer()
    legend = panels[0, 0].get_legend_handles_labels()
    canvas.legend(*legend, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    title = f"Published points: Figure {figure} of Gohain and Jansson, EUSIPCO 2023"
    canvas.suptitle(title, fontsize=10)
    canvas.savefig(file, dpi=100, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("published", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--figures", type=Path, help="write paper-fig1.png and paper-fig2.png here")
    options = parser.parse_args()
    with options.published.open(encoding="utf-8-sig", newline="") as file:
        published = {
            (row["figure"], row["setting"], row["method"], float(row["x"])): float(row["pcms"])
            for row in csv.DictReader(file)
        }
    points = measure(options.folder, options.trials, options.jobs)
    shares = {reading: compare(reading, points[reading], published) for reading in READINGS}
    for figure in FIGURES if options.figures else ():
        draw(figure, points, published, options.figures / f"paper-fig{figure}.png")
    sys.exit(int(shares["preset"] < SHARE))
