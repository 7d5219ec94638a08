import csv
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.text import Text
from scipy import stats

import msel
from msel.cli import main
from msel.cli.study import _show_table
from msel.study import Study, grid, read, run
from msel.study._summary import paired, wilson
from study_methods import SMALL, Faulty, small


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("n", [1, 2, 17, 1000])
def test_wilson_against_scipy(n):
    for k in {0, 1, n // 3, n - 1, n}:
        assert wilson(k, n) == pytest.approx(stats.binomtest(k, n).proportion_ci(0.95, "wilson"))


@pytest.mark.parametrize("cells", [(0.2, 0.1, 0.7), (0.03, 0.01, 0.96), (0.3, 0.3, 0.4)])
def test_the_paired_interval_covers_the_truth(cells):
    coverage = 0
    for wins, losses, rest in np.random.default_rng(0).multinomial(200, cells, 2000):
        row = paired(wins, losses, wins + losses + rest)
        coverage += row["difference_low"] <= cells[0] - cells[1] <= row["difference_high"]
    assert 0.93 < coverage / 2000 < 0.985


def test_metrics_against_their_definitions(tmp_path):
    results = run(small([-3, 0], criteria=["ebicr:zeta=0.5", "grrt"], trials=40), tmp_path, jobs=0)
    correct = {}
    for row in results.summary:
        key = row["snr_db"], row["criterion"]
        trials = [t for t in results.trials() if (t["snr_db"], t["criterion"]) == key]
        sets = [(set(t["blocks"]), set(t["truth"])) for t in trials]
        correct[key] = np.array([got == true for got, true in sets])
        hits = sum(len(got & true) for got, true in sets)
        expected = {
            "trials": 40,
            "pcms": correct[key].mean(),
            "underfit": np.mean([bool(true - got) for got, true in sets]),
            "overfit": np.mean([true < got for got, true in sets]),
            "precision": hits / sum(len(got) for got, _ in sets),
            "recall": hits / 80,
        }
        for name in "on_path", "coef_error", "path_seconds", "criterion_seconds":
            expected[name] = np.mean([t[name] for t in trials])
        assert {name: row[name] for name in expected} == pytest.approx(expected)
        assert (row["pcms_low"], row["pcms_high"]) == wilson(correct[key].sum(), 40)
    assert results.summary[0]["underfit"] > 0 < results.summary[0]["overfit"]
    assert len(results.paired) == 2
    for row in results.paired:
        a, b = (correct[row["snr_db"], row[key]] for key in ("criterion", "versus_criterion"))
        wins, losses = (a & ~b).sum(), (b & ~a).sum()
        assert (row["wins"], row["losses"]) == (wins, losses)
        assert row["difference"] == pytest.approx(a.mean() - b.mean())
        assert row["p_value"] == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


def test_a_preset_from_the_command_line(tmp_path):
    options = ["quickstart", "--out", str(tmp_path), "--trials=2", "--jobs=0"]
    result = CliRunner().invoke(main, ["study", "run", *options])
    rows = table(tmp_path / "summary.csv")
    assert result.exit_code == 0 and len(rows) == 48 and len(table(tmp_path / "trials.csv")) == 96
    assert re.findall(r"(\S+) +\S+ to ", result.stdout) == [f"{float(r['pcms']):.3f}" for r in rows]
    assert (rows[0]["snr_db"], rows[0]["trials"], rows[0]["failed"]) == ("-6.0", "2", "0")
    assert (tmp_path / "pcms.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "pcms.png").read_bytes().startswith(b"\x89PNG")
    assert [link[:15] for link in Page(tmp_path / "report.html").links] == ["data:image/png;"]


def test_a_narrow_terminal_gets_a_line_for_each_scenario(tmp_path, monkeypatch, capsys):
    results = run(small(criteria=["ebicr", "grrt"], trials=1), tmp_path, jobs=0)
    for width, first in (80, "    -3  ebicr "), (60, "snr_db=-3"):
        monkeypatch.setenv("COLUMNS", str(width))
        _show_table(results)
        lines = capsys.readouterr().out.splitlines()[2:]
        assert lines[1].startswith(first) and max(map(len, lines)) <= width


def test_a_partial_run_is_reported(tmp_path):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(small(range(8), criteria=["ebicr", "grrt"]), tmp_path, jobs=0, progress=stop)
    result = CliRunner().invoke(main, ["study", "report", str(tmp_path)])
    assert result.exit_code == 0 and "Partial" in result.stderr
    assert "Partial" in Page(tmp_path / "report.html").text
    first, *_, last = table(tmp_path / "summary.csv")
    assert (first["trials"], last["trials"], last["pcms"]) == ("1", "0", "")


def test_a_closed_pipe_does_not_cost_the_report(tmp_path, monkeypatch):
    def closed(_):
        raise BrokenPipeError

    run(small(), tmp_path, jobs=0)
    monkeypatch.setattr("msel.cli.study._show_table", closed)
    CliRunner().invoke(main, ["study", "report", str(tmp_path)])
    assert "PCMS" in Page(tmp_path / "report.html").text


def test_figures_show_every_point_and_need_no_colour(tmp_path):
    scenarios = grid(**SMALL, snr_db=[-3, 0, 3]) + grid(**SMALL, snr_db=0, complex=True)
    methods = {"paths": ["bomp", "bomp:normalize=none"], "criteria": ["ebicr", "grrt", "oracle"]}
    results = run(Study(scenarios=scenarios, trials=3, **methods), tmp_path, jobs=0)
    curves, dots = (figure.axes[0].containers for figure in results.figures())
    assert len({(c[0].get_marker(), c[0].get_linestyle()) for c in curves}) == 6
    for i, (curve, dot) in enumerate(zip(curves, dots, strict=True)):
        *swept, single = results.summary[i::6]
        assert curve[0].get_xydata().tolist() == [[r["snr_db"], r["pcms"]] for r in swept]
        bars = np.array(curve[2][0].get_segments())[:, :, 1]
        assert bars == pytest.approx(np.array([[r["pcms_low"], r["pcms_high"]] for r in swept]))
        assert list(dot[0].get_xdata()) == [single["pcms"]]
    with pytest.raises(msel.MselError, match="did you mean 'on_path'"):
        results.figures("onpath")


def test_the_labels_and_numbers_of_a_figure_do_not_overlap(tmp_path):
    sweeps = {"measurements": [20, 21, 22, 100, 1000, 1100], "snr_db": np.linspace(0, 60, 8)}
    scenarios = grid(columns=6, true_blocks=1, **sweeps)
    study = Study(scenarios=scenarios, criteria=["ebicr", "bic"], trials=1)
    results = run(study, tmp_path, jobs=0)
    (heat,) = results.figures("coef_error", x="snr_db", y="measurements")
    (curves,) = results.figures(x="measurements", log="x")
    for figure in heat, curves:
        figure.draw_without_rendering()
    for texts in heat.axes[0].texts, curves.axes[0].get_xticklabels():
        boxes = [text.get_window_extent() for text in texts]
        assert len(boxes) > 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_users_text_stays_text_and_failures_give_status_1(tmp_path):
    nasty = "[red]x[/] <b> $\\x$ :smile: \x1b[2J"
    shown = nasty.replace("\x1b", "\\x1b")
    np.savez(tmp_path / "=1+1.npz", A=np.random.default_rng(0).standard_normal((30, 6)))
    scenarios = grid(design_file="=1+1.npz", folder=tmp_path, true_blocks=2, snr_db=-3)
    study = Study(scenarios=scenarios, criteria=Faulty(nasty), trials=2, name=nasty)
    run(study, tmp_path / "out", jobs=0)
    out = shutil.move(tmp_path / "out", tmp_path / "moved?#")  # a folder stands alone
    result = CliRunner().invoke(main, ["study", "report", str(out)])

    assert result.exit_code == 1 and "2 results failed" in result.stderr
    assert re.search(r"failed.*\n" + re.escape(shown).join(("faulty:text=", " +2 ")), result.stdout)
    assert shown in result.stderr and "\x1b" not in result.output
    for name in "summary.csv", "trials.csv":
        row = table(out / name)[0]
        assert (row["design_file"], row["snr_db"]) == ("'=1+1.npz", "-3.0")
        assert row["criterion"] == f"faulty:text={shown}"
    page = Page(out / "report.html")
    assert not page.tags & {"b", "script"} and f"Study {shown}" in page.text
    (label,) = [t.get_text() for t in read(out).figures()[0].findobj(Text) if "red" in t.get_text()]
    assert label.endswith(shown.replace("$", r"\$"))
