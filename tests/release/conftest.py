import json
import shutil
from pathlib import Path

import pytest

FOLDERS = {"db80e0a": "made", "8a7069b": "made-8a7069b"}


@pytest.fixture(params=FOLDERS)
def release(request):
    """Each release in turn, unless the test names one."""
    return request.param


@pytest.fixture
def made(release, tmp_path):
    """A copy of the files that the release wrote."""
    return shutil.copytree(Path(__file__).parent / FOLDERS[release], tmp_path / "made")


@pytest.fixture
def released(made):
    """What the release's ``make`` script recorded."""
    return json.loads((made / "surface.json").read_text("utf-8"))
