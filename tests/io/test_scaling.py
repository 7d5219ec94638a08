"""Reading costs in proportion to the file. Work is counted in calls, which no load disturbs."""

import cProfile
import pstats
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import msel
from msel._data import limits
from msel.io import load

RNG = np.random.default_rng(0)
TABLES = {
    "tall": lambda k: pd.DataFrame(RNG.standard_normal((500 * k, 5))),
    "wide": lambda k: pd.DataFrame(RNG.standard_normal((10, 100 * k))),
    "many factors": lambda k: pd.DataFrame(RNG.choice(["AA", "AB", "BB"], (30, 10 * k))),
    "long factor": lambda k: pd.DataFrame(RNG.choice(["AA", "AB", "BB"], (500 * k, 1))),
    "thousands": lambda k: pd.DataFrame(1e6 * RNG.random((300 * k, 2))).map("{:,.2f}".format),
}


def cost(path):
    """Function calls, and peak bytes."""
    with cProfile.Profile() as profile:
        load(path, response="y")
    tracemalloc.start()
    load(path, response="y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([pstats.Stats(profile).total_calls, peak])


@pytest.mark.parametrize("kind", TABLES)
def test_a_larger_table_costs_no_more_per_byte(tmp_path, kind):
    costs = []
    for k in (1, 6):
        TABLES[kind](k).add_prefix("x").assign(y=0.5).to_csv(tmp_path / "t.csv", index=False)
        load(tmp_path / "t.csv", response="y")  # imports are no part of the cost
        costs.append(cost(tmp_path / "t.csv") / (tmp_path / "t.csv").stat().st_size)
    assert (costs[1] < 1.25 * costs[0]).all()


def test_an_oversized_table_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.write(b"x,y\n1,2\n")
        file.truncate(limits.MAX_TABLE_BYTES + 1)
    tracemalloc.start()
    with pytest.raises(msel.MselError, match="limit for a table is 1 GiB"):
        load(tmp_path / "t.csv", response="y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
