"""Run the Python blocks and the `msel` commands of a page of the manual.

    python tests/support/pages.py docs/example-eeg.md

runs the page in full, and rewrites its pictures and the outputs that it shows.
"""

import io
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

from click.testing import CliRunner

from msel.cli import main

BLOCK = re.compile(r"^```(python|text|console)\n(.*?)^```$", re.M | re.S)


def rerun(text):
    """The page, with what its Python blocks and its commands print in place of the old output."""
    names, printed = {"__name__": "__main__"}, io.StringIO()

    def command(line):
        output = CliRunner(env={"COLUMNS": "80"}).invoke(main, shlex.split(line)).output
        return f"$ msel {line}\n{output}"

    def run(block):
        if block[1] == "console":
            lines = re.findall(r"^\$ msel (.*)", block[2], re.M)
            return f"```console\n{''.join(map(command, lines))}```"
        if block[1] == "python":
            with redirect_stdout(printed):
                exec(block[2], names)
            return block[0]
        output = printed.getvalue()
        printed.seek(0)
        printed.truncate()
        return f"```text\n{output}```"

    return BLOCK.sub(run, text)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            text = rerun(page.read_text("utf-8"))
            for picture in re.findall(r"!\[.*?\]\((.*?)\)", text):
                shutil.copy(Path(picture).name, page.parent / picture)
        page.write_text(text, "utf-8")
