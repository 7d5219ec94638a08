import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import msel
from msel.study import Study, StudyWarning, grid, read, run
from study_methods import SMALL, Counted, Faulty, NoPath, Watched, calls, selections, small


def query(folder, sql):
    with closing(sqlite3.connect(folder / "study.sqlite")) as db, db:
        return db.execute(sql).fetchall()


def test_a_trial_is_what_select_gives(tmp_path):
    study = small(paths=["bomp", "blasso"], criteria=["ebicr", "grrt", "oracle"], trials=3)
    rows = list(run(study, tmp_path, jobs=0).trials())
    assert len(rows) == 2 * 6 * 3
    for row in rows:
        data = grid(**SMALL, snr_db=row["snr_db"])[0].draw(5, row["trial"])
        methods = {key: row[key] for key in ("path", "criterion")}
        result = msel.select(
            data.A, data.Y, block_size=2, max_blocks=4, support=data.support, **methods
        )
        assert (row["truth"], row["blocks"]) == (list(data.support), list(result.blocks))
        error = ((result.coef - data.X) ** 2).sum() / (data.X**2).sum()
        assert row["coef_error"] == pytest.approx(error)
        if row["criterion"] == "ebicr":
            assert row["on_path"] == (data.support in [c.blocks for c in result.path.candidates])


def test_only_what_is_missing_is_computed(tmp_path, monkeypatch):
    monkeypatch.setenv("WATCH", str(tmp_path))

    def work(study, **options):
        for name in "generated", "chosen":
            (tmp_path / name).unlink(missing_ok=True)
        run(study, tmp_path / "out", jobs=0, **options)
        return len(calls(tmp_path, "generated")), len(calls(tmp_path, "chosen"))

    methods = {"paths": [Counted()], "criteria": [Watched(), "grrt", "oracle"]}
    assert work(small(**methods)) == (16, 16)  # one path for three criteria
    assert work(small(**methods)) == (0, 0)
    assert work(small(**methods, trials=10)) == (4, 4)
    assert work(small(**methods, trials=3)) == (0, 0)
    study = small([0, 3.0, -3], **methods, trials=10)
    assert work(study) == (10, 10)
    assert work(replace(study, criteria=["grrt:alpha=0.01", Watched()])) == (0, 0)
    assert work(study := replace(study, criteria=["ebic", *study.criteria])) == (30, 0)
    assert work(study := replace(study, paths=["bomp", *study.paths])) == (0, 30)
    assert work(study, redo="counted") == (30, 30)
    assert selections(read(tmp_path / "out")) == selections(run(study, tmp_path / "new", jobs=0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 6}, "seed is 5 and not 6"),
        ({"max_blocks": None}, "max_blocks is 4 and not unset"),
        ({"min_blocks": 1}, "min_blocks is 0 and not 1"),
        ({"snr_db": 20}, "none of these scenarios"),
    ],
)
def test_a_conflicting_study_is_refused(tmp_path, change, message):
    before = run(small(trials=2), tmp_path, jobs=0).summary
    with pytest.raises(msel.MselError, match=message):
        run(small(**change), tmp_path, jobs=0, redo="ebicr")
    assert read(tmp_path).summary == before


def test_a_strangers_files_are_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(msel.MselError, match="would replace"):
        run(small(), tmp_path, jobs=0)
    query(tmp_path, "CREATE TABLE mine (x)")
    with pytest.raises(msel.MselError, match="not a study of msel's"):
        run(small(), tmp_path, jobs=0)
    (tmp_path / "study.sqlite").write_text("damaged" * 100)
    with pytest.raises(msel.MselError, match="not a database"):
        read(tmp_path)
    with pytest.raises(msel.MselError, match="holds no study"):
        read(tmp_path / "absent")
    with pytest.raises(msel.MselError, match="writable folder"):
        run(small(), tmp_path / "summary.csv", jobs=0)


def test_failures_are_stored_counted_and_retried(tmp_path, monkeypatch):
    study = small(paths=["bomp", NoPath()], criteria=["ebicr", Faulty()])
    results = run(study, tmp_path, jobs=0)
    unlucky = sum(min(s.draw(5, t).support) < 5 for s in study.scenarios for t in range(8))
    assert 0 < unlucky < 16 and (results.failed, results.missing) == (32 + unlucky, 0)
    for row in results.summary:
        shares = row["pcms"] + row["underfit"] + row["overfit"]
        assert row["trials"] == 8 and shares == 1 - row["failed"] / 8
    assert results.summary[4]["on_path"] == results.summary[5]["on_path"] > 0
    assert "'faulty' failed with RuntimeError: no luck" in results.errors[0]["error"]
    monkeypatch.setenv("MENDED", "1")
    assert run(study, tmp_path, jobs=0).failed == 32 + unlucky
    assert run(study, tmp_path, jobs=0, retry_failed=True).failed == 32


def test_too_few_rows_score_zero_and_noise_can_be_right(tmp_path):
    scenarios = grid(measurements=8, columns=40, block_size=[4, 10], true_blocks=[3, 0], snr_db=20)
    results = run(Study(scenarios=scenarios, criteria="oracle", trials=3), tmp_path, jobs=0)
    assert results.failed == 0 and [row["pcms"] for row in results.summary] == [0, 1, 0, 1]


def test_an_edited_method_is_noticed(tmp_path):
    @dataclass
    class First:
        name = "mine"

        def choose(self, path):
            return msel.Choice.lowest(c.rss for c in path.candidates)

    @dataclass
    class Second:
        name = "mine"

        def choose(self, path):
            return msel.Choice.lowest(c.rank for c in path.candidates)

    assert run(small(criteria=First()), tmp_path, jobs=0).summary[0]["size"] == 4
    with pytest.warns(StudyWarning, match="--redo mine"):
        run(small(criteria=Second()), tmp_path, jobs=0)
    assert run(small(criteria=Second()), tmp_path, jobs=0, redo="mine").summary[0]["size"] == 0


def test_a_plain_class_is_told_apart_by_its_attributes(tmp_path):
    class Size:
        name = "ebicr"  # nor is it taken for the built-in

        def __init__(self, k):
            self.k = k

        def choose(self, path):
            return msel.Choice.lowest(abs(len(c.blocks) - self.k) for c in path.candidates)

    run(small(criteria=["ebicr", Size(1)]), tmp_path, jobs=0)
    rows = run(small(criteria=[Size(3), Size(1)]), tmp_path, jobs=0).summary
    assert [(r["criterion"], r["size"]) for r in rows[:2]] == [("ebicr:k=3", 3), ("ebicr:k=1", 1)]


def test_arrays_and_functions_as_options_count_by_content(tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Held(Watched):
        option: object = None

    def constant(value):
        return lambda: value

    monkeypatch.setenv("WATCH", str(tmp_path))
    zeros, spike = np.zeros(2001), np.eye(1, 2001, 1000)[0]
    options = [zeros, zeros.copy(), spike, constant(1), constant(1), constant(2)]
    counts = []
    for option in options:
        run(small(3, criteria=Held(option), trials=1), tmp_path / "out", jobs=0)
        counts.append(len(calls(tmp_path, "chosen")))
    assert counts == [1, 1, 2, 3, 3, 4]


def test_a_newer_format_is_refused_untouched(tmp_path):
    run(small(trials=1), tmp_path, jobs=0)
    query(tmp_path, "PRAGMA user_version = 3")
    before = (tmp_path / "study.sqlite").read_bytes()
    for call in lambda: read(tmp_path), lambda: run(small(), tmp_path, jobs=0):
        with pytest.raises(msel.MselError, match=r"has format 3.*upgrade msel"):
            call()
    assert (tmp_path / "study.sqlite").read_bytes() == before


def test_another_version_of_a_package_is_noticed(tmp_path):
    run(small(trials=1), tmp_path, jobs=0)
    query(tmp_path, """UPDATE runs SET versions = '{"numpy": "1.0"}'""")
    with pytest.warns(StudyWarning, match="used numpy 1.0; this is"):
        assert run(small(trials=2), tmp_path, jobs=0).versions["numpy"] == ["1.0", np.__version__]


@pytest.mark.filterwarnings("ignore::msel.study.StudyWarning")
def test_format_1_is_read_and_extended(tmp_path):
    """format1.sql is a folder as the first release wrote it. It must never be regenerated."""
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as db:
        db.executescript(Path(__file__).with_name("format1.sql").read_text())
    old = selections(read(tmp_path))
    new = selections(run(small(trials=3), tmp_path, jobs=0))
    assert query(tmp_path, "SELECT run, count(*) FROM results GROUP BY run") == [(1, 4), (2, 2)]
    assert len(old) == 4 and old.items() <= new.items()
    assert new == selections(run(small(trials=3), tmp_path / "fresh", jobs=0))
