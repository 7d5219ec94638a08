"""Methods that watch, stall and break a study. Its workers import this module."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import msel
from msel.study import Study, grid
from msel_builtin.criteria.ebicr import EbicR
from msel_builtin.paths.bomp import Bomp

SMALL = {"measurements": 30, "columns": 40, "block_size": 2, "responses": 2, "true_blocks": 2}


def small(snr_db=(-3, 3), **settings):
    """A study on the edge of recovery, so that selections differ from trial to trial."""
    settings = {"trials": 8, "seed": 5, "max_blocks": 4} | settings
    return Study(scenarios=grid(**SMALL, snr_db=snr_db), **settings)


def selections(results):
    """Everything about each trial but its timings."""
    keys = "snr_db", "path", "criterion", "trial"
    values = "truth", "blocks", "on_path", "warnings", "error"
    return {tuple(r[k] for k in keys): [r[k] for k in values] for r in results.trials()}


def until(condition):
    """Wait for a true value. The limit only keeps a broken test from hanging."""
    for _ in range(6000):
        if value := condition():
            return value
        time.sleep(0.05)
    raise TimeoutError


def calls(folder, name):
    """The id of the process that made each call."""
    log = Path(folder, name)
    return log.read_text().split() if log.exists() else []


def _log(name):
    if folder := os.environ.get("WATCH"):
        with open(Path(folder, name), "a") as file:
            file.write(f"{os.getpid()}\n")
    return folder


@dataclass(frozen=True)
class Watched:
    """EBIC-R that logs its calls in $WATCH. After 20 it stalls while the file `hold` is there."""

    name = "watched"

    def choose(self, path):
        folder = _log("chosen")
        if folder and Path(folder, "hold").exists() and len(calls(folder, "chosen")) > 20:
            _log("held")
            until(lambda: not Path(folder, "hold").exists())
        return EbicR().choose(path)


@dataclass(frozen=True)
class Counted:
    """B-OMP that logs its calls in $WATCH."""

    name = "counted"

    def generate(self, problem, max_blocks):
        _log("generated")
        return Bomp().generate(problem, max_blocks)


@dataclass(frozen=True)
class Faulty:
    """EBIC-R that fails where block 0 … 4 is true, unless $MENDED is set."""

    name = "faulty"
    text: str = "no luck"
    crash: bool = False

    def choose(self, path):
        if min(path.problem.support) < 5 and not os.environ.get("MENDED"):
            if self.crash:
                os.kill(os.getpid(), signal.SIGKILL)
            raise RuntimeError(self.text)
        return EbicR().choose(path)


@dataclass(frozen=True)
class NoPath:
    name = "nopath"

    def generate(self, problem, max_blocks):
        raise SystemExit("no path")


@dataclass(frozen=True)
class Chatty:
    """Prints, and reports the BLAS threads that it finds as a warning code."""

    name = "chatty"

    def choose(self, path):
        from threadpoolctl import threadpool_info

        print("noise on standard output", flush=True)
        threads = max(library["num_threads"] for library in threadpool_info())
        return msel.Choice(EbicR().choose(path).scores, warnings=[msel.Caveat(f"{threads}", "")])


@dataclass(frozen=True)
class Hanging:
    """EBIC-R that never answers where block 0 … 4 is true, and is deaf to signals."""

    name = "hanging"

    def choose(self, path):
        if min(path.problem.support) < 5:
            _log("held")
            sum(range(10**15))
        return EbicR().choose(path)
