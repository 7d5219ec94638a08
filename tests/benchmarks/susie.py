"""susieR's credible sets, through Rscript, which must be on the path."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

SCRIPT = """
words <- commandArgs(TRUE)
data <- matrix(readBin(words[1], "double", file.size(words[1]) / 8), as.integer(words[2]))
responses <- seq_len(as.integer(words[3]))
for (m in responses) {
  fit <- suppressMessages(susieR::susie(data[, -responses], data[, m], L = 10))
  for (set in fit$sets$cs) cat(m - 1, set - 1, "\\n")
}
"""


def susie_sets(A, Y):
    """For each column of Y, a list of sets of A's columns."""
    with tempfile.TemporaryDirectory() as folder:
        script, file = Path(folder, "sets.R"), Path(folder, "data")
        script.write_text(SCRIPT)
        np.hstack([Y, A]).astype(float).T.tofile(file)
        output = subprocess.check_output(["Rscript", script, file, *map(str, Y.shape)], text=True)
    found = [[] for _ in Y.T]
    for line in output.splitlines():
        response, *columns = map(int, line.split())
        found[response].append(set(columns))
    return found
