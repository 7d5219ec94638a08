import json
import shutil
from pathlib import Path

import pytest

MADE = Path(__file__).parent / "made"


@pytest.fixture(scope="session")
def released():
    """What ``make.py`` recorded at the release."""
    return json.loads((MADE / "surface.json").read_text("utf-8"))


@pytest.fixture
def made(tmp_path):
    """A copy of the files that the release wrote."""
    return shutil.copytree(MADE, tmp_path / "made")
