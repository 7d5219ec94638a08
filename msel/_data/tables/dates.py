"""Dates, periods and durations as numbers of days."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from msel._data.columns import DATE, DAY_FIRST, DURATION, Numbers
from msel._data.tables.distinct import Distinct
from msel._data.tables.table import Table

_DAY_FIRST = re.compile(r"\d\d?\. ?\d\d?\.|(?:1[3-9]|[23]\d)[-/ ]\d\d?[-/ ]\d")
_CLOCK = re.compile(r"(-?\d+ days?,? \+?)?\d\d?:\d\d(:[\d.]+)?")


def read_days(table: Table, name: str, unit: str = "") -> Numbers | None:
    """Days since 1970, or None if a cell is no date. ``unit`` is that of the column in a fit.

    01/02/2020 is in January, unless another cell or the fit shows that the day comes first.
    """
    series, day = table.column(name), pd.Timedelta(days=1)
    kind = infer_dtype(series, skipna=True)
    try:
        if series.dtype.kind == "m" or kind.startswith("timedelta"):
            return Numbers(_floats(pd.to_timedelta(series) / day), DURATION)
        if kind == "period":
            series = pd.PeriodIndex(series).to_timestamp().to_series()
        if series.dtype.kind == "M":
            return Numbers(_since_1970(pd.to_datetime(series, utc=True)), DATE)
        column = Distinct(table, name)
        texts = [column.texts[i] for i in np.flatnonzero(~column.missing)]
        days = np.full(len(column.texts), np.nan)
        if all(map(_CLOCK.fullmatch, texts)):
            times = pd.to_timedelta([text + ":00" * (text.count(":") == 1) for text in texts])
            days[~column.missing], unit = _floats(times / day), DURATION
        else:
            unit = DAY_FIRST if unit == DAY_FIRST or any(map(_DAY_FIRST.match, texts)) else DATE
            days[~column.missing] = _since_1970(_parsed(texts, unit == DAY_FIRST))
    except (ValueError, TypeError, OverflowError, NotImplementedError):
        return None
    return Numbers(days[column.codes], unit)


def _parsed(texts: list[str], day_first: bool) -> Any:
    try:
        return pd.to_datetime(texts, format="ISO8601", utc=True)
    except ValueError:
        quarters_joined = [re.sub(r"[- ](?=Q\d)", "", text) for text in texts]
        return pd.to_datetime(quarters_joined, format="mixed", dayfirst=day_first, utc=True)


def _since_1970(dates: Any) -> Any:
    return _floats((dates - pd.Timestamp("1970-01-01", tz="UTC")) / pd.Timedelta(days=1))


def _floats(values: Any) -> Any:
    return values.to_numpy(float, na_value=np.nan)
