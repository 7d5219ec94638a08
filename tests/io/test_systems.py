"""What depends on the machine, the install, or the program that opens msel's output."""

import csv

import pytest

from msel._base.extras import MissingExtra, require
from msel._base.text import spreadsheet_text
from msel._data.limits import group_limits


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": "4096"}),
        (
            "0::/slurm/job/step",
            {"slurm/job/memory.max": "4096", "slurm/job/step/memory.max": "max"},
        ),
        ("5:cpu:/a\n4:memory:/job/step", {"memory/job/memory.limit_in_bytes": "4096"}),
        ("4:memory:/docker/unmounted", {"memory/memory.limit_in_bytes": "4096"}),
    ],
)
def test_the_memory_limit_of_a_container_or_a_batch_job(tmp_path, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert set(group_limits(tmp_path)) == {4096}


def test_an_extra_that_fails_to_load_is_not_called_absent(tmp_path, monkeypatch):
    (tmp_path / "half_there.py").write_text("from json import gone")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtra, match=r"installed but fails to load.*gone"):
        require("half_there", "dask", "It")
    with pytest.raises(MissingExtra, match="needs not_there; install"):
        require("not_there.array", "dask", "It")


@pytest.mark.parametrize("separator", ";\t")
@pytest.mark.parametrize("name", ["a;=2+2;", "a; @x", 'a;"=1"', "a\t+1", ";-1+2", "=a;=b"])
def test_no_part_of_a_name_starts_a_formula(name, separator):
    (cells,) = csv.reader([spreadsheet_text(name)], delimiter=separator)
    assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)
    assert spreadsheet_text(name).replace("'", "") == name
