"""Run the Python blocks of a page of the manual.

    python tests/support/pages.py docs/example-eeg.md

runs the page in full, and rewrites its picture and the outputs that it shows.
"""

import io
import re
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

BLOCK = re.compile(r"^```(python|text)\n(.*?)^```$", re.M | re.S)


def rerun(text):
    """The page, with what its Python blocks print in place of each text block."""
    names, printed = {"__name__": "__main__"}, io.StringIO()

    def run(block):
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
