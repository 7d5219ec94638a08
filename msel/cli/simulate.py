"""``msel simulate``: write one random problem to a file."""

import os
from pathlib import Path
from typing import Any

import click
import numpy as np
import scipy.sparse

from msel._base.errors import MselError
from msel._base.files import atomic_path
from msel._base.text import plain
from msel.cli._common import check_target
from msel.study._scenario import COEFFICIENTS, Scenario

# A design file brings its own shape and blocks.
SHAPE = {"measurements": 120, "columns": 200, "block_size": 5}


@click.command("simulate", context_settings={"show_default": True})
@click.argument("out", metavar="OUT.npz", type=click.Path(path_type=Path))
@click.option("--measurements", type=int, help=f"Rows N.  [default: {SHAPE['measurements']}]")
@click.option("--columns", type=int, help=f"Columns p.  [default: {SHAPE['columns']}]")
@click.option("--block-size", type=int, help=f"Columns a block.  [default: {SHAPE['block_size']}]")
@click.option("--responses", default=3, help="Columns L of Y.")
@click.option("--true-blocks", default=3, help="Non-zero blocks, placed at random; 0 is noise.")
@click.option("--snr-db", default=10.0, help="Signal-to-noise ratio in decibels.")
@click.option(
    "--coefficients",
    type=click.Choice(COEFFICIENTS),
    default="signs",
    help="Independent ±1, one ±1 vector for all responses, or N(0, 1).",
)
@click.option("--noise-correlation", default=0.0, help="ρ between any two responses' noise.")
@click.option("--design-correlation", default=0.0, help="ρ^|i−j| between columns i and j.")
@click.option("--design-file", type=click.Path(), help="Take A and its blocks from a data file.")
@click.option("--complex", is_flag=True, help="Draw circular complex data.")
@click.option("--seed", default=0, help="The same seed gives the same file.")
@click.option("--trial", default=0, help="Draw this trial of a study with the same seed.")
def command(out: Path, seed: int, trial: int, **keys: Any) -> None:
    """Write a random problem Y = AX + W whose true blocks are known.

    The file holds A, Y, block_size (or groups), support and the true coefficients, coef.

    \b
    Examples:
      msel simulate example.npz
      msel simulate hard.npz --columns 1000 --block-size 10 --snr-db -4 --seed 7
    """
    if out.suffix.lower() != ".npz":
        raise MselError(f"Cannot write {out}: the format is NumPy's; end the name with .npz.")
    keys["complex"] = keys["complex"] or None
    if keys["design_file"] is None:
        keys |= {key: value for key, value in SHAPE.items() if keys[key] is None}
    scenario = Scenario(**keys)
    if keys["design_file"]:
        check_target(str(out), os.path.expanduser(keys["design_file"]))
    data = scenario.draw(seed, trial)
    if scipy.sparse.issparse(data.A):
        raise MselError("An .npz data file cannot hold a sparse design; use a dense design file.")
    arrays: dict[str, Any] = {"A": data.A, "Y": data.Y, "coef": data.X}
    arrays["support"] = np.array(data.support, np.int64)
    arrays |= {"block_size": data.block_size} if data.block_size else {"groups": data.groups}
    with atomic_path(out) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
    (N, p), L = data.A.shape, scenario.responses
    blocks = f"blocks of {data.block_size}" if data.block_size else "the file's blocks"
    truth = ", ".join(map(str, data.support)) or "none"
    click.echo(
        f"Wrote {plain(out)}: A is {N} × {p} in {blocks}, Y is {N} × {L}; true blocks: {truth}.",
        err=True,
    )
