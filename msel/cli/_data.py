"""What ``select``, ``analyze`` and ``compare`` share: the options that make a file a `Problem`."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from msel._base.errors import MselError
from msel._base.scheduler import client_of
from msel._plugins.registry import resolve
from msel._results.document import Section
from msel.cli._common import complete_method, progress_bar, tell

if TYPE_CHECKING:
    from msel import Problem
    from msel._data.data import Data

Decorator = Callable[[Any], Any]
FILE = click.Path(readable=False)  # the readers and writers have better messages
CONNECT_SECONDS = 10


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _repeated(flag: str, metavar: str, text: str) -> Decorator:
    return click.option(flag, metavar=metavar, multiple=True, help=f"{text}  [repeatable]")


def _block_size(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a whole number nor 'auto'.") from None


def method_option(kind: Any, text: str, plural: str = "", default: str | None = None) -> Decorator:
    """The flag that names a method of a kind. Given a ``plural`` name, it is repeatable."""
    how: dict[str, Any] = (
        {"multiple": True} if plural else {"default": default, "show_default": True}
    )
    complete = complete_method(kind)
    return click.option(
        f"--{kind}", plural or kind, metavar="SPEC", shell_complete=complete, help=text, **how
    )


format_options = together(
    click.option("--design", metavar="KEY", help="The key of the design.  [default: A or X]"),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--encoding", metavar="NAME", help="A table's encoding.  [default: detected]"),
    click.option("--decimal", metavar="MARK", help="A table's decimal mark.  [default: detected]"),
    click.option("--transpose", is_flag=True, help="The file has its variables in rows."),
)


def data_options(thorough: bool) -> Decorator:
    """Add the arguments of `Input`, the noise model, the limits, the scheduler and ``as_json``."""
    usual = "yes, unless the data is complex" if thorough else "no"
    undecided: dict[str, Any] = {"default": None} if thorough else {}
    return together(
        click.argument("file", metavar="DATA", type=FILE),
        _repeated("--response", "NAME", "The column to explain, or an archive's key (Y or y)."),
        click.option(
            "--formula",
            metavar="TEXT",
            help="The response and the blocks, as in 'price ~ . + bs(age, df=4) + site:rain'.",
        ),
        _repeated("--drop", "NAME", "Leave out a column of a table."),
        _repeated("--factor", "NAME", "Treat a column of numbers as categories."),
        _repeated("--readmit", "NAME", "Offer a column that would be left out as an ID or a date."),
        _repeated("--keep", "LABEL", "A block that every model has."),
        _repeated(
            "--group",
            "NAME=A,B",
            "Join A, B, ... in a block, which may overlap others; * matches any text.",
        ),
        click.option(
            "--block-size",
            metavar="N|auto",
            type=_block_size,
            help="Form blocks of N adjacent columns, or find their edges, whatever the file says.",
        ),
        method_option(
            "dictionary",
            "Build the blocks from the columns, as in sinusoids or terms.  [repeatable]",
            "dictionary",
        ),
        click.option(
            "--intercept/--no-intercept",
            help=f"Fit a constant. Most measured data needs it.  [default: {usual}]",
            **undecided,
        ),
        click.option(
            "--family",
            type=click.Choice(["gaussian", "binomial", "multinomial", "poisson"]),
            help="The response's distribution.  [default: gaussian, unless it holds classes]",
        ),
        click.option(
            "--offset", metavar="NAME", help="The column or key to add to the linear predictor."
        ),
        click.option(
            "--duplicates",
            type=click.Choice(["merge", "keep"]),
            default="merge",
            show_default=True,
            help="Whether identical rows count once, or each time.",
        ),
        _repeated("--na", "VALUE", "Read VALUE as missing; NAME=VALUE does so in one column."),
        click.option(
            "--missing",
            type=click.Choice(["refuse", "drop", "fill"]),
            default="fill" if thorough else "refuse",
            show_default=True,
            help="What to do with missing values: stop, leave out their rows, or fill them in.",
        ),
        click.option(
            "--weights", metavar="NAME", help="The column or key of the rows' precisions."
        ),
        click.option("--covariance", metavar="KEY", help="The key of the rows' covariance."),
        method_option(
            "noise", "The model of the rows' noise.", default="auto" if thorough else "white"
        ),
        click.option(
            "--max-blocks",
            metavar="K",
            type=int,
            help="The length of the path.  [default: from the data]",
        ),
        click.option("--min-blocks", metavar="K", default=0, help="Choose at least K blocks."),
        format_options,
        click.option(
            "--scheduler",
            metavar="ADDRESS",
            help="Leave an HDF5 or Zarr design to the workers of this Dask scheduler.",
        ),
        click.option(
            "--json", "as_json", is_flag=True, help="Print the result as one JSON object."
        ),
    )


class Input:
    """A data file under the options of `data_options`. Each note is printed once, as it comes."""

    def __init__(
        self,
        file: str,
        *,
        intercept: bool | None,
        keep: tuple[str, ...],
        block_size: int | str | None,
        dictionary: tuple[str, ...],
        group: tuple[str, ...],
        family: str | None,
        duplicates: str,
        **reader: Any,
    ) -> None:
        from msel._data.for_dictionary import dictionary_specs
        from msel.io import load
        from msel.io._dataset import for_dictionary
        from msel.io._groups import merge_blocks
        from msel.io._mapping import in_place

        if group and block_size is not None:
            raise MselError("--group and --block-size both form blocks; give only one of the two.")
        specs, block_size = dictionary_specs(dictionary, block_size)
        self.dictionaries = tuple(resolve(spec, "dictionary") for spec in specs)
        self.name, self.intercept = "Standard input" if file == "-" else file, intercept
        self.told: set[str] = set()
        with progress_bar("reading"), in_place():
            self._dataset = load(file, keep=keep, dates=bool(specs), **reader)
        self._dataset = for_dictionary(self._dataset) if specs else self._dataset
        self.tell(self._dataset.notes)
        self._settings: dict[str, Any] = {"keep": keep, "block_size": block_size}
        self._settings |= {"family": family, "duplicates": duplicates}
        if group:
            self._settings |= {"groups": merge_blocks(self._dataset, group), "support": None}

    def tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.told:
                self.told.add(note)
                tell("Note", note)

    def responses(self) -> Any:
        """Y with the problems along its last axis: a frame, if the responses have names."""
        Y, names = self._dataset.Y, self._dataset.response_names
        Y = Y[:, None] if Y.ndim == 1 else Y
        if Y.ndim != 2 or len(names) != Y.shape[1]:
            return Y
        from pandas import DataFrame

        return DataFrame(Y, columns=names)

    def data(self, Y: Any = None) -> "Data":
        """The checked data; with ``Y``, a part of `responses`, in place of all of them."""
        dataset = self._dataset
        if hasattr(Y, "iloc"):
            names = tuple(Y.columns) if Y.ndim == 2 else (Y.name,)
            dataset = replace(dataset, Y=Y.to_numpy(), response_names=names)
        elif Y is not None:
            dataset = replace(dataset, Y=Y, response_names=())
        data = dataset.data(**self._settings)
        if dataset.support is not None and data.support is None:
            note = "The file's support counts other blocks than these, so it is ignored."
            data = replace(data, notes=(*data.notes, note))
        return data

    def problem_of(self, data: "Data") -> "Problem":
        from msel._model.problem import Problem

        return Problem.from_data(data, self.intercept, dictionaries=self.dictionaries)

    def problem(self) -> "Problem":
        if self._dataset.Y.ndim == 3:
            raise MselError(
                f"Y has shape {self._dataset.Y.shape}; give it two axes, or use msel select --each "
                "if its last axis counts separate problems."
            )
        with progress_bar("checking"):
            data = self.data()
        self.tell(data.notes)
        with progress_bar("checking"):
            return self.problem_of(data)

    def about(self, problem: "Problem", problems: int | None = None) -> Section:
        from msel._results.summary import about_data

        return about_data(problem, self.name, problems)


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Let the scheduler at ``address``, if there is one, compute every Dask array."""
    if address is None:
        yield
        return
    with ExitStack() as stack:
        if not click.get_current_context().meta.get("msel.debug"):
            log = logging.getLogger("distributed")  # it logs tracebacks for what it also raises
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        client = stack.enter_context(client_of(address, "--scheduler", timeout=CONNECT_SECONDS))
        if not client.nthreads():
            tell("Note", f"{address} has no workers yet; waiting for `dask worker {address}`.")
        yield
