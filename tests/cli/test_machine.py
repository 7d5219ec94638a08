"""What the machine does to a command: no room, no memory, Ctrl-C, and a cluster."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import msel

MSEL = [sys.executable, "-m", "msel"]
SLOW = """
import time, msel, msel.cli

@msel.register
class Slow:
    name = "slow"

    def generate(self, problem, max_blocks):
        print("begun", flush=True)
        time.sleep(60)

msel.cli.main()
"""


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs Linux's full device")
def test_a_full_disk_behind_standard_output(cli, arrays):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*MSEL, "select", "data.npz"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert done.stderr.startswith(b"Error: Cannot write the output: No space left")
    assert done.stderr.count(b"\n") == 1


@pytest.mark.parametrize("command", ["select", "analyze", "compare"])
@pytest.mark.parametrize("error", [MemoryError(), OSError(12, "Cannot allocate memory")])
def test_lack_of_memory_is_no_surprise(cli, arrays, monkeypatch, command, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(msel.Problem, "from_data", fail)
    assert "Out of memory" in cli.error(command, "data.npz", status=1)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_stops_a_selection_and_writes_nothing(cli, arrays):
    words = [sys.executable, "-c", SLOW, "select", "data.npz", "--path=slow", "--out=fit.npz"]
    # A shell starts its background jobs deaf to Ctrl-C, and their children inherit that.
    listen = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, **listen) as run:
        assert run.stderr.readline() == "begun\n"
        run.send_signal(signal.SIGINT)
        assert (run.stderr.read(), run.wait()) == ("Stopped.\n", 130)
    assert os.listdir() == ["data.npz"]


def test_the_schedulers_workers_read_the_design(cli, arrays):
    import distributed
    import h5py

    with h5py.File("data.h5", "w") as file:
        file.update(arrays)
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        address = ("--scheduler", cluster.scheduler_address)
        found = cli.json("select", os.path.abspath("data.h5"), *address, "--max-blocks", 3)
        assert cluster.workers[0].state.executed_count > 3
        assert "HDF5" in cli.error("select", "data.npz", *address)
    expected = msel.select(**arrays, max_blocks=3)
    assert [c["score"] for c in found["candidates"]] == pytest.approx(expected.scores)
    assert np.allclose([row["low"] for row in found["coefficients"]], expected.table().low)


def test_a_scheduler_that_does_not_answer(cli, arrays, monkeypatch):
    import h5py

    with h5py.File("data.h5", "w") as file:
        file.update(arrays)
    monkeypatch.setattr("msel.cli._answer.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "Cannot reach" in cli.error("select", "data.h5", "--scheduler", address)
