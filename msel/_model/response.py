"""Which family a response has, and whether its values suit that family."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from msel._base.errors import MselError, NotApplicable, argument, listing, suggest
from msel._data.data import Data
from msel._numerics.arrays import Array

if TYPE_CHECKING:
    from msel._model.glm.family import Family

NAMES = ("gaussian", "binomial", "multinomial", "poisson")
MAX_CLASSES = 50  # a cap on effort: a fit takes time in proportion to its cube
# A numeric response gets a hint from this many rows on, and counts are small up to this median.
MIN_HINT_ROWS, SMALL_COUNT = 20, 10


def with_family(data: Data) -> "tuple[Data, Family | None]":
    """The data as its family needs it, and that family. None stands for the Gaussian one."""
    name = data.family
    if name is not None and name not in NAMES:
        raise MselError(f"{argument('family')} cannot be {name!r}; {suggest(str(name), NAMES)}")
    if data.classes and name in ("gaussian", "poisson"):
        data = _as_numbers(data, data.classes)
    if data.classes is None and name in (None, "gaussian"):
        if name is None and (hint := _hint(data)):
            data = replace(data, notes=(*data.notes, hint))
        return data if data.offset is None else replace(data, Y=data.Y - data.offset[:, None]), None

    from msel._model.glm.family import FAMILIES

    if data.Y.shape[1] > 1 or data.Y.dtype.kind == "c":
        raise MselError(
            f"{argument('family', name)} takes real data and one response; give the classes or "
            "counts in a single column."
        )
    if data.covariance is not None:
        raise MselError(
            f"Classes and counts need independent rows; leave out {argument('covariance')}."
        )
    used = np.ones(len(data.Y), bool) if data.weights is None else data.weights > 0
    if name == "poisson":
        _check_counts(data, used)
    else:
        data = _classes(data, used)
        name = name or ("binomial" if len(data.classes or ()) == 2 else "multinomial")
    if data.weights is not None and not np.isin(data.weights, (0, 1)).all():
        note = f"Each weight counts as that many observations, {data.weights.sum():,.6g} in all."
        data = replace(data, notes=(*data.notes, note))
    # Equal rows are to be expected here, and each of them is an observation.
    data = replace(data, family=name, one_response=name != "multinomial", duplicates="keep")
    return data, FAMILIES[name]


def _subject(data: Data) -> str:
    return "The response" + (f" {data.response_names[0]!r}" if data.response_names else "")


def _hint(data: Data) -> str | None:
    y = data.Y[:, 0]
    if data.Y.shape[1] > 1 or y.dtype.kind == "c" or len(y) < MIN_HINT_ROWS or y[0] % 1:
        return None
    if (y % 1).any() or len(values := np.unique(y)) < 2:
        return None
    if len(values) == 2:
        return (
            f"{_subject(data)} takes only the values {values[0]:g} and {values[1]:g}, and was "
            f"fitted by a line. For logistic regression, use {argument('family', 'binomial')}."
        )
    if values[0] >= 0 and np.median(y) <= SMALL_COUNT:
        return (
            f"{_subject(data)} holds small whole numbers, and was fitted by least squares. If they "
            f"are counts, use {argument('family', 'poisson')}."
        )
    return None


def _as_numbers(data: Data, classes: tuple[object, ...]) -> Data:
    """Categories that are numbers, as those numbers."""
    try:
        values = np.array(classes, float)
    except ValueError:
        raise MselError(
            f"{_subject(data)} holds classes ({listing(map(repr, classes), 4)}), but "
            f"{argument('family', data.family)} needs numbers; leave out {argument('family')}."
        ) from None
    return replace(data, Y=values[data.Y.astype(int)], classes=None)


def _check_counts(data: Data, used: Array) -> None:
    y = data.Y[used, 0]
    if (bad := (y < 0) | (abs(y - y.round()) > 1e-9)).any():
        raise MselError(
            f"{_subject(data)} has negative or fractional values, such as {y[bad][0]:g}, which "
            f"cannot be counts. For rates, give the counts, and the logarithm of the exposure as "
            f"{argument('offset')}."
        )
    if not y.any():
        raise MselError(f"{_subject(data)} is zero in every row, so there is nothing to explain.")


def _classes(data: Data, used: Array) -> Data:
    """The data with just the classes that occur, and with their places as Y."""
    values = np.unique(data.Y[used])
    if data.classes is None:
        classes = tuple(int(value) if value.is_integer() else value for value in values.tolist())
    else:
        classes = tuple(data.classes[int(code)] for code in values)
    if len(classes) == 1:
        raise MselError(
            f"{_subject(data)} has only the class {classes[0]!r}, so there is nothing to explain; "
            "add rows of another class."
        )
    found = f"{_subject(data)} has {len(classes):,} classes ({listing(map(repr, classes), 4)})"
    if len(classes) > MAX_CLASSES:
        raise MselError(
            f"{found}, and at most {MAX_CLASSES} can be fitted; merge the rare ones, or name "
            "another response."
        )
    if len(classes) > 2 and data.family == "binomial":
        raise MselError(
            f"{found}, but {argument('family', 'binomial')} takes two; use "
            f"{argument('family', 'multinomial')}, or for proportions give each outcome a row, "
            "with its count as the weight."
        )
    if data.offset is not None and (len(classes) > 2 or data.family == "multinomial"):
        raise NotApplicable(
            f"{found}, and an offset applies only to a binomial response; leave it out."
        )
    codes = np.searchsorted(values, data.Y).clip(max=len(values) - 1)
    return replace(data, Y=codes.astype(float), classes=classes)
