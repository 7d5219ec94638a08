"""The manual's examples print what it shows, and its tables list what there is."""

import re
import shlex
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

from msel.cli import main

DOCS = Path(__file__).resolve().parents[2] / "docs"
MANUAL = (DOCS / "cli.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["cli", "sklearn", "getting-started", "example-directions"])
def test_the_examples_print_what_the_page_shows(cli, capsys, page):
    text, names, checked = (DOCS / f"{page}.md").read_text(encoding="utf-8"), {}, 0
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```$", text, re.M | re.S):
        if language == "python":
            exec(block, names)
        elif language == "text":
            assert capsys.readouterr().out == block
        else:
            for line, shown in re.findall(r"^\$ msel (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
                assert (
                    CliRunner(env={"COLUMNS": "80"}).invoke(main, shlex.split(line)).output == shown
                )
                checked += 1
        checked += language == "text"
    assert checked >= 2


def first_column(heading):
    """The first word of each code span in the first column of a section's tables."""
    section = MANUAL.split(f"# {heading}\n")[1].split("\n#")[0]
    return set(re.findall(r"`([\w-]+)[^`]*`", " ".join(re.findall(r"^\| (.*?) \|", section, re.M))))


def commands(command=main, name="msel"):
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for child in command.list_commands(context):
            yield from commands(command.get_command(context, child), f"{name} {child}")


def test_every_option_of_every_command_is_listed():
    for name, command in commands():
        options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
        flags = {option.opts[0] for option in options}
        if name.startswith("msel plugins "):  # a row each
            row = re.search(rf"^\| `{name}.*", MANUAL, re.M)[0]
            assert "The same" in row or flags <= set(re.findall(r"--[\w-]+", row)), name
        elif options or not isinstance(command, click.Group):
            words = first_column(name.replace("analyze", "select"))
            assert {word for word in words if word.startswith("--")} == flags, name


def test_every_key_is_listed(cli, table):
    words = ("table.csv", "--response", "y", "--path", "bomp", "--criterion", "ebicr")
    assert set(cli.json("select", *words, "--out", "fit.npz")) == first_column("The JSON of select")
    assert set(cli.json("compare", *words)) == first_column("The JSON of compare")
    with np.load("fit.npz") as saved:
        assert set(saved) == first_column("The saved fit")
