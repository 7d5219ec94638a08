import numpy as np
import pandas as pd
import pytest

import msel.io


@pytest.fixture
def plots():
    """A table in which rain and site decide y."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(10, 2, (90, 3)).round(2), columns=["rain", "temp", "clay"])
    frame["site"] = rng.choice(["north", "south", "west"], 90)
    frame["y"] = (3 * frame.rain + 5 * (frame.site == "west") + rng.normal(0, 0.2, 90)).round(2)
    return frame


@pytest.fixture
def saved(tmp_path):
    def saved(frame, name="table.csv", **options):
        frame.to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return saved


@pytest.fixture
def load(saved):
    return lambda frame, **options: msel.io.load(saved(frame), **{"response": "y"} | options)
