"""However a study is run, stopped and resumed, its selections are the same."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import msel
import study_methods
from msel.study import StudyWarning, _pools, read, run
from study_methods import Chatty, Faulty, Hanging, Watched, calls, selections, small, until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

STUDY = small(criteria=[Watched(), "grrt"], trials=30)
TOML = """\
seed = 5
trials = 30
max_blocks = 4
criteria = ["watched", "grrt"]
[scenario]
measurements = 30
columns = 40
block_size = 2
responses = 2
true_blocks = 2
snr_db = [3, -3]
"""
CLI = "import msel.cli, study_methods as m; msel.register(m.Watched); msel.cli.main()"


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    found = selections(run(STUDY, tmp_path_factory.mktemp("serial"), jobs=0))
    assert len(found) == 120 and len({str(blocks) for _, blocks, *_ in found.values()}) > 30
    return found


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Start Python processes, each in a group of its own, with `Watched` set to stall."""
    monkeypatch.setenv("WATCH", str(tmp_path))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setenv("PYTHONPATH", str(Path(study_methods.__file__).parent), prepend=os.pathsep)
    (tmp_path / "hold").touch()
    (tmp_path / "s.toml").write_text(TOML)
    started = []

    def launch(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *arguments]
        started.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def stalled(folder):
    """Wait until two workers stall with some results stored, and return their ids."""

    def stored():
        with suppress(msel.MselError):
            return read(folder / "out").missing < 120

    until(lambda: len(set(calls(folder, "held"))) == 2 and stored())
    return [int(pid) for pid in set(calls(folder, "held"))]


@pytest.mark.parametrize("how", ["kill -9", "ctrl-c"])
def test_a_stopped_run_resumes(how, start, serial, tmp_path):
    command = "-c", CLI, "study", "run", "s.toml", "--out", "out", "--jobs", "2"
    first = start(*command)
    stalled(tmp_path)
    with pytest.raises(msel.MselError, match="Another run is using"):
        run(STUDY, tmp_path / "out", jobs=0)
    if how == "ctrl-c":
        os.killpg(first.pid, signal.SIGINT)
    else:
        first.kill()
    # The workers share this pipe, so it closes only once they have ended too.
    _, errors = first.communicate(timeout=200)
    if how == "ctrl-c":
        assert first.returncode == 130
        assert errors == "Stopped. Finished trials are stored; the same command resumes.\n"
    missing = read(tmp_path / "out").missing
    assert 0 < missing < 120

    (tmp_path / "hold").unlink()
    (tmp_path / "chosen").unlink()
    if how == "ctrl-c":
        run(STUDY, tmp_path / "out", jobs=0)
    else:
        assert start(*command).wait() == 0 and (tmp_path / "out/report.html").exists()
    assert len(calls(tmp_path, "chosen")) == missing / 2
    assert selections(read(tmp_path / "out")) == serial


def test_a_parallel_run_outlives_a_worker(start, serial, tmp_path):
    with ThreadPoolExecutor() as threads:
        results = threads.submit(run, STUDY, tmp_path / "out", jobs=2)
        os.kill(stalled(tmp_path)[0], signal.SIGKILL)
        (tmp_path / "hold").unlink()
    assert selections(results.result()) == serial


def test_a_dask_run_outlives_a_worker(start, serial, tmp_path):
    pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    start("-m", "dask", "scheduler", *local, "--port=0", "--scheduler-file=at.json")
    own = "--nthreads=1", "--no-nanny", "--local-directory=.", "--scheduler-file=at.json"
    workers = [start("-m", "dask", "worker", *local, *own) for _ in range(2)]

    def address():
        with suppress(OSError, ValueError):
            return json.loads((tmp_path / "at.json").read_text())["address"]

    assert until(address).startswith("tcp://127.0.0.1:")
    with ThreadPoolExecutor() as threads, warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # the workers may be late
        results = threads.submit(run, STUDY, tmp_path / "out", scheduler=address())
        try:
            hosts = sorted(psutil.Process(pid).ppid() for pid in stalled(tmp_path))
            workers[0].kill()
        finally:
            (tmp_path / "hold").unlink()
        assert hosts == sorted(worker.pid for worker in workers)
        assert selections(results.result()) == serial

    for number, method in enumerate([Hanging(), Faulty(crash=True)]):
        study = small(snr_db=3, criteria=[method, "grrt"], trials=3, timeout=1)
        assert_fails_alone(run(study, tmp_path / str(number), scheduler=address()))

    # The cluster is left running, and says what it lacks.
    with pytest.raises(msel.MselError, match="every worker needs the same plugins"):
        run(small(criteria=OnlyHere()), tmp_path / "other", scheduler=address())


def assert_fails_alone(results):
    rows = list(results.trials())
    failed = [row["criterion"] != "grrt" and min(truth(results, row)) < 5 for row in rows]
    assert [bool(row["error"]) for row in rows] == failed and any(failed)


def truth(results, row):
    return next(r["truth"] for r in results.trials() if r["trial"] == row["trial"] and r["truth"])


def test_a_method_that_hangs_becomes_a_failed_row(tmp_path):
    results = run(small(snr_db=3, criteria=[Hanging(), "grrt"], trials=3, timeout=1), tmp_path)
    assert_fails_alone(results)
    assert "timeout" in results.errors[0]["error"]


def test_the_timeout_also_stops_a_method_in_this_process(tmp_path):
    class Sleeping(Faulty):
        def choose(self, path):
            with suppress(RuntimeError):
                return super().choose(path)
            threading.Event().wait(600)

    study = small(snr_db=3, criteria=[Sleeping(), "grrt"], trials=3, timeout=1)
    assert_fails_alone(results := run(study, tmp_path, jobs=0))
    assert "The method timed out after 1 s" in results.errors[0]["error"]


def test_a_result_that_loses_its_machine_fails_alone(tmp_path, monkeypatch):
    here, counts = _pools.here, []

    @contextmanager
    def fragile(job, scenarios):
        def submit(batch):
            if not any(trial == 1 and min(job.methods) in ids for trial, ids in batch.todo):
                return pool.submit(batch)
            future = Future()
            future.set_exception(ConnectionError())
            return future

        with here(job, scenarios) as pool:
            yield _pools.WorkerPool(submit, pool.size, (ConnectionError,))

    monkeypatch.setattr(_pools, "here", fragile)
    study = small(3, criteria=["ebicr", "grrt"], trials=6)
    results = run(study, tmp_path, jobs=0, progress=lambda *count: counts.append(count))
    assert [(r["criterion"], r["trial"]) for r in results.trials() if r["error"]] == [("ebicr", 1)]
    assert results.missing == 0 and counts[-1] == (6, 6)


def test_a_worker_may_print_while_it_starts_but_has_to_start(tmp_path, monkeypatch):
    monkeypatch.setattr(_pools, "BOOT", "print('hello', flush=True); " + _pools.BOOT)
    assert run(small(3, trials=1), tmp_path, jobs=1).missing == 0
    monkeypatch.setattr(_pools, "BOOT", "pass")
    with pytest.raises(msel.MselError, match="can import msel"):
        run(small(3, trials=2), tmp_path, jobs=1)


def test_a_stuck_worker_ends_with_its_parent(start, tmp_path):
    script = (
        "import study_methods as m, msel.study as s; s.run(m.small(criteria=[m.Hanging()]), 'o')"
    )
    parent = start("-c", script)
    until(lambda: calls(tmp_path, "held"))
    parent.kill()
    assert parent.communicate(timeout=60)[0] == ""  # the workers hold this pipe open


def test_a_cluster_without_workers_says_so(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, **local) as cluster, warnings.catch_warnings():
        warnings.simplefilter("error", StudyWarning)
        with pytest.raises(StudyWarning, match="no workers"):
            run(small(), tmp_path, scheduler=cluster.scheduler_address)


def test_the_tutorial_survives_kill_9(start, tmp_path):
    page = (Path(__file__).parents[2] / "docs/study-tutorial.md").read_text("utf-8")
    script = page.split("```python\n")[1].split("```")[0]
    assert len(script.splitlines()) < 40
    first = start("-c", script)

    def begun():
        with suppress(msel.MselError):
            return read(tmp_path / "fading").missing < 60

    until(begun)
    first.kill()
    first.communicate()
    assert start("-c", script).communicate()[0] == page.split("```text\n")[1].split("```")[0]


class OnlyHere(Watched):
    def __reduce__(self):
        return __import__, ("a_plugin_that_workers_lack",)


def test_an_absent_scheduler_is_a_sentence(tmp_path):
    dask = pytest.importorskip("dask")
    pytest.importorskip("distributed")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(msel.MselError, match="Cannot reach a Dask scheduler"):
            run(small(), tmp_path, scheduler=address)
        with pytest.raises(msel.MselError, match="not both"):
            run(small(), tmp_path, scheduler=address, jobs=2)


def test_a_trial_that_kills_its_worker_fails_alone(tmp_path):
    study = small(3, criteria=[Faulty(crash=True), "ebicr"], trials=2)
    unlucky = [t for t in range(study.trials) if min(study.scenarios[0].draw(5, t).support) < 5]
    results = run(study, tmp_path, jobs=1)
    failures = [(row["criterion"], row["trial"]) for row in results.trials() if row["error"]]
    assert failures == [("faulty:crash=true", trial) for trial in unlucky] != []
    assert results.missing == 0 and "worker died" in results.errors[0]["error"]


def test_workers_have_one_blas_thread_and_may_print(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    results = run(small(20, criteria=Chatty(), trials=1), tmp_path, jobs=1)
    assert "1" in next(results.trials())["warnings"]
    assert capfd.readouterr() == ("", "noise on standard output\n")


SCRIPT = """
import os, sys, msel, msel.study
from dataclasses import dataclass
from study_methods import small
PARENT = os.getpid()

@msel.register
@dataclass(frozen=True)
class Size:
    name = "size"
    k: int = 1

    def choose(self, path):
        where = msel.Caveat("here" if os.getpid() == PARENT else "worker", "")
        return msel.Choice([abs(len(c.blocks) - self.k) for c in path.candidates], warnings=[where])

results = msel.study.run(small(20, criteria=["size:k=2", Size(3)], trials=1), "out", jobs=1)
print([(len(row["blocks"]), *row["warnings"]) for row in results.trials()])
"""


@pytest.mark.parametrize("cloudpickle", [True, False])
def test_a_scripts_methods_need_no_packaging(cloudpickle, start, tmp_path):
    if cloudpickle:
        pytest.importorskip("cloudpickle")
    hide = "" if cloudpickle else "import sys; sys.modules['cloudpickle'] = None"
    (tmp_path / "script.py").write_text(hide + SCRIPT)
    output, errors = start("script.py").communicate()
    where = "worker" if cloudpickle else "here"
    assert output == f"{[(2, where), (3, where)]}\n"
    assert errors.count("Running in this process alone") == (not cloudpickle)


def test_a_method_that_cannot_be_pickled_runs_here(tmp_path):
    class Locked:
        name, lock, choose = "watched", threading.Lock(), Watched.choose

    with pytest.warns(StudyWarning, match="Running in this process alone"):
        results = run(small(criteria=[Locked(), "ebicr"]), tmp_path, jobs=2)
    assert (results.missing, results.failed) == (0, 0)
    assert all(row["wins"] == row["losses"] == 0 for row in results.paired)
