"""The work of the commands on a data file."""

import logging
import sys
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np

import msel.io
from msel._base.errors import MethodError, MselError, NotApplicable
from msel._base.extras import client_of
from msel._base.text import plain
from msel._data.data import Data
from msel._data.prepare import dictionary_specs
from msel._model.problem import Problem
from msel._pipeline.plan import Plan, take_plan
from msel._pipeline.solve import solve
from msel._plugins.options import name_of
from msel._plugins.registry import resolve
from msel._results.coefficients import CAUTION, coefficient_rows, fields
from msel._results.model import load_fit
from msel._results.plot.page import picture_format
from msel._results.selection import Selection
from msel._results.summary import about_data, about_selection, shared_remarks
from msel.cli._common import check_target, progress_bar, show, show_json, tell, write_csv
from msel.io._dataset import for_dictionary, merge_blocks
from msel.io._rows import predict_file
from msel.io._source import InPlace

CONNECT_SECONDS = 10
_NOT_CSV = (".npz", ".npy", ".mat", ".xlsx", ".xls", ".ods", ".parquet", ".json", ".tsv", ".gz")


class DataFile:
    """A data file under a command's options. Each note is printed once, as it comes."""

    def __init__(
        self, file: str, intercept: bool | None, scheduler: str | None, **options: Any
    ) -> None:
        rules, size = options.pop("group"), options.pop("block_size")
        if rules and size is not None:
            raise MselError("--group and --block-size both form blocks; give only one of the two.")
        specs, size = dictionary_specs(options.pop("dictionary"), size)
        self.dictionaries = tuple(resolve(spec, "dictionary") for spec in specs)
        self.name, self.intercept = "Standard input" if file == "-" else file, intercept
        self.settings = {key: options.pop(key) for key in ("family", "duplicates")}
        self.settings |= {"keep": options["keep"], "block_size": size}
        with progress_bar("reading"):
            dataset = msel.io.load(
                InPlace(file), dates=bool(specs), lazy=scheduler is not None, **options
            )
        self.dataset = for_dictionary(dataset) if specs else dataset
        self.told: set[str] = set()
        self.tell(dataset.notes)
        if rules:
            self.settings |= {"groups": merge_blocks(self.dataset, rules), "support": None}
        if scheduler is not None:
            _connect(scheduler)

    def tell(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.told:
                self.told.add(note)
                tell("Note", note)

    def responses(self) -> Any:
        """Y with the problems along its last axis: a frame, if the responses have names."""
        Y, names = self.dataset.Y, self.dataset.response_names
        Y = Y[:, None] if Y.ndim == 1 else Y
        if Y.ndim != 2 or len(names) != Y.shape[1]:
            return Y
        from pandas import DataFrame

        return DataFrame(Y, columns=names)

    def data(self, Y: Any = None) -> Data:
        """The checked data; with ``Y``, a part of `responses`, in place of all of them."""
        dataset = self.dataset
        if hasattr(Y, "iloc"):
            names = tuple(Y.columns) if Y.ndim == 2 else (Y.name,)
            dataset = replace(dataset, Y=Y.to_numpy(), response_names=names)
            if dataset.header and np.isnan(dataset.Y).all():  # as the reader leaves text
                raise MselError(
                    f"Column {names[0]!r} holds no numbers, which --each needs; for classes, "
                    "leave out --each and run the command once for each response."
                )
        elif Y is not None:
            dataset = replace(dataset, Y=Y, response_names=())
        data = dataset.data(**self.settings)
        if dataset.support is not None and data.support is None:
            note = "The file's support counts other blocks than these, so it is ignored."
            data = replace(data, notes=(*data.notes, note))
        return data

    def problem_of(self, data: Data) -> Problem:
        return Problem.from_data(data, self.intercept, dictionaries=self.dictionaries)

    def problem(self) -> Problem:
        if self.dataset.Y.ndim == 3:
            raise MselError(
                f"Y has shape {self.dataset.Y.shape}; give it two axes, or use msel select --each "
                "if its last axis counts separate problems."
            )
        with progress_bar("checking"):
            data = self.data()
        self.tell(data.notes)
        with progress_bar("checking"):
            return self.problem_of(data)


def _connect(address: str) -> None:
    """Let the scheduler at ``address`` compute every Dask array, until the command ends."""
    context, log = click.get_current_context(), logging.getLogger("distributed")
    if not context.meta.get("msel.debug"):  # Dask logs tracebacks for what it also raises
        context.call_on_close(partial(log.setLevel, log.level))
        log.setLevel(logging.CRITICAL)
    client = context.with_resource(client_of(address, "--scheduler", timeout=CONNECT_SECONDS))
    if not client.nthreads():
        tell("Note", f"{address} has no workers yet; waiting for `dask worker {address}`.")


def answer(thorough: bool, each: bool, json: bool, **options: Any) -> None:
    """``msel select``, or if ``thorough``, ``msel analyze``."""
    out, plot = options.pop("out"), options.pop("plot")
    if out is not None:
        if not out.lower().endswith((".npz", ".csv")):
            raise MselError(
                f"--out cannot write {out!r}; end the name with .npz for the fit, "
                "or with .csv for the table of coefficients."
            )
        check_target(out, options["file"])
    if plot is not None:
        picture_format(plot)
        check_target(plot, options["file"])
    no_common_fit = options["dictionary"] or options["family"] in ("binomial", "multinomial")
    if each and no_common_fit and out and out.lower().endswith(".npz"):
        raise NotApplicable(
            "With a dictionary or with classes, the problems of --each cannot be saved as one fit; "
            "end --out with .csv, or run the command once for each response."
        )
    with redirect_stdout(sys.stderr):  # a plugin's print must not spoil the result
        plan = take_plan(options, thorough)
    source = DataFile(screen=thorough, separate=each, **options)
    (_answer_each if each else _answer_one)(source, plan, json, out, plot)


def _answer_one(
    source: DataFile, plan: Plan, json: bool, out: str | None, plot: str | None
) -> None:
    problem = source.problem()
    with redirect_stdout(sys.stderr), progress_bar(name_of(plan.generator)) as update:
        result = solve(problem, plan, update)
    try:
        _write(result, out, plot)
    finally:  # a full disk must not cost the answer
        if json:
            show_json(result.to_dict())
        else:
            show([about_data(problem, source.name), *about_selection(result)])
        source.tell(result.notes)
        for warning in result.warnings:
            tell(f"Warning ({warning.code})", warning.message)


def _answer_each(
    source: DataFile, plan: Plan, json: bool, out: str | None, plot: str | None
) -> None:
    """A separate selection for each response. If some failed, the exit status is 1."""
    from msel._pipeline.each import solve_each
    from msel._results.each import Overview

    with redirect_stdout(sys.stderr), progress_bar("problems") as update:
        results = solve_each(source.responses(), source.data, source.problem_of, plan, update)
    overview = Overview(results)
    try:
        _write(overview, out, plot)
    finally:  # a full disk must not cost the answer
        with progress_bar("summing up"):  # only now are the selections of a batch worked out
            shown = overview.to_dict() if json else overview.sections()
            remarks = shared_remarks(overview.solved(), "problem", source.told)
        if isinstance(shown, dict):
            show_json(shown)
        else:
            show([about_data(overview.first.problem, source.name, len(results)), *shown])
        for heading, message in remarks:
            tell(heading, message)
        for m, error in results.errors.items():
            click.echo(plain(f"Error in problem {results.names[m]}: {error}"), err=True)
    if results.errors:
        raise click.exceptions.Exit(1)


def _write(result: Any, out: str | None, plot: str | None) -> None:
    """Save a `Selection`, or the `Overview` of several."""
    with progress_bar("writing"):
        if out is not None and out.lower().endswith(".npz"):
            result.save(out)
        elif out is not None:
            is_one = isinstance(result, Selection)
            header, rows = (fields(result), coefficient_rows(result)) if is_one else result.table()
            write_csv(out, header, (map(row.get, header) for row in rows))
            tell(f"Note on {out}", CAUTION)  # in the file, it would spoil the table for programs
        if plot is not None:
            result.plot(plot)


def compare_methods(
    path: Sequence[str], criterion: Sequence[str], json: bool, **options: Any
) -> None:
    from msel._pipeline.compare import compare
    from msel._results.comparison import about_comparison, reasons, warnings_of

    run = {key: options.pop(key) for key in ("max_blocks", "min_blocks")}
    run |= {"paths": path, "criteria": criterion}
    with redirect_stdout(sys.stderr):  # a plugin's print must not spoil the result
        # A misspelled method is refused before a large file is read.
        noise = resolve(options.pop("noise"), "noise")
        for spec in path:
            resolve(spec, "path")
        for spec in criterion:
            resolve(spec, "criterion")
        source = DataFile(**options)
        problem = source.problem()
        with progress_bar("compare") as update:
            found = compare(problem, noise=noise, progress=update, **run)
    if json:
        show_json(found.to_dict())
    else:
        show([about_data(problem, source.name), *about_comparison(found)])
    for heading, message in warnings_of(found):
        tell(heading, message)
    if failures := reasons(found, "failed"):
        raise MethodError(" ".join(failures))


def write_predictions(fit: str, file: str, out: str | None, **reader: Any) -> None:
    if out is not None and out != "-":
        if out.lower().endswith(_NOT_CSV):
            raise MselError(f"Predictions are written as CSV; end the name {out!r} with .csv.")
        check_target(out, fit, file)
    model = load_fit(fit)
    with progress_bar("predicting"):
        values, notes = predict_file(InPlace(file), model, **reader)
    for note in notes:
        tell("Note", note)
    values = values.reshape(len(values), model.intercept.size)
    unnamed = ["y"] if values.shape[1] == 1 else [f"y{i}" for i in range(values.shape[1])]
    header, rows = list(model.response_names or unnamed), values.tolist()
    if classes := model.classes:
        name = header[0] if model.response_names else "y"
        header = [*(f"P({name}={c})" for c in classes[-values.shape[1] :]), name]
        for row in rows:
            chances = [1 - row[0], *row] if len(row) == 1 else row
            row.append(classes[chances.index(max(chances))] if row[0] >= 0 else "")
    write_csv(None if out == "-" else out, header, rows)
