"""Read `observed`, in any of its forms, into plain series by year."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .._errors import InputError, match_name, show
from .._observations.downloads import read_every_series, read_series
from .._observations.shipped import COLUMNS, observations, recognise
from .._storage.files import as_path
from .._tables.dates import Date, read_dates, yearly
from .._tables.header import without_unit

Array = NDArray[np.float64]

MOST_SERIES, MOST_YEARS = 50, 2000
SHIPPED = re.compile(rf"({'|'.join(COLUMNS)})\.(?!(?:csv|tsv|txt|xlsx|zip|dat)$)(\w+)", re.I)
_DESCRIBED = ("file", "select", "data", "unit", "credit")
_FORMS = 'a Series by year, a mapping of years to values, a file, or "us.primary_energy_ej"'


@dataclass(frozen=True, eq=False)
class Observed:
    years: Array  # increasing
    values: Array  # finite
    unit: str = ""
    credits: tuple[str, ...] = ()


def _by_year(frame: pd.DataFrame) -> pd.DataFrame:
    for column in frame.columns:
        if str(column).strip().lower() in ("year", "date", "time"):
            return frame.set_index(column)
    return frame


def _dates(index: pd.Index, source: str) -> Iterator[Date]:
    texts = [label.strip() if isinstance(label, str) else "" for label in index]
    for label, date in zip(index, read_dates(texts, source), strict=True):
        if hasattr(label, "month") and label is not pd.NaT:
            date = Date(label.year, label.month, label.day)
        elif isinstance(label, (int, float, np.number)) and not isinstance(label, bool):
            date = Date(float(label)) if np.isfinite(label) else None
        if date is None:
            raise InputError(f"its index must hold years or dates, and has {show(label)}")
        yield date


def _numbers(series: pd.Series) -> Array:
    values = pd.to_numeric(series, errors="coerce") if series.dtype.kind in "iufO" else None
    if values is None:
        raise InputError(f"its values must be numbers, and are of the type {series.dtype}")
    numbers = values.to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(~np.isfinite(numbers) & series.notna().to_numpy())[:1]:
        raise InputError(
            f"its value for {series.index[row]} is {show(series.tolist()[row])}, not a finite "
            "number; leave a gap empty (NaN)"
        )
    return numbers


def _from_series(series: pd.Series, source: str) -> Observed:
    numbers, dates = _numbers(series), list(_dates(series.index, source))
    if len({date.year for date in dates}) == len(dates):
        dates = [date if date.span else Date(date.year) for date in dates]
    found = yearly([(0, date, value) for date, value in zip(dates, numbers, strict=True)], source)
    if len(found) > MOST_YEARS:
        raise InputError(f"it has {len(found):,} values, and the limit is {MOST_YEARS:,}")
    years, values = np.array(list(found.items()), float).T
    if known := recognise(pd.Series(values, years)):
        return Observed(years, values, known[0], tuple(known[1]))
    return Observed(years, values, *_stated(series))


def _stated(series: pd.Series) -> tuple[str, tuple[str, ...]]:
    """The unit and the credit in its `attrs`, which hold them as text or by column."""

    def text(key: str) -> str:
        value = series.attrs.get(key, "")
        if isinstance(value, Mapping):
            value = next(iter(value.values())) if len(value) == 1 else value.get(series.name, "")
        return str(value)

    # A shipped series that was not recognised has been worked on, so its unit may be stale.
    unit = "" if "licences" in series.attrs else text("units")
    return unit, tuple(filter(None, [text("credits")]))


def _described(given: Mapping[Any, Any], source: str) -> Observed:
    keys = {match_name(key, _DESCRIBED, "key"): value for key, value in given.items()}
    if ("file" in keys) == ("data" in keys) or ("select" in keys and "data" in keys):
        raise InputError("give either `file`, with `select` if need be, or `data`")
    data = read_series(keys["file"], keys.get("select")) if "file" in keys else keys["data"]
    found = _one(data, source)
    stated = keys.get("credit", found.credits)
    credits = stated if isinstance(stated, (list, tuple)) else [stated]
    unit = str(keys.get("unit", found.unit))
    return Observed(found.years, found.values, unit, tuple(map(str, credits)))


def _one(given: object, source: str) -> Observed:
    if isinstance(given, str) and (shipped := SHIPPED.fullmatch(given.strip())):
        table = observations(shipped[1])
        given = table[match_name(shipped[2], table.columns, f"column of {shipped[1]}")]
    elif isinstance(given, (str, os.PathLike)):
        given = read_series(given)
    elif isinstance(given, xr.DataArray) and given.ndim == 1:
        series = given.to_series()
        series.attrs = dict(given.attrs)
        given = series
    elif isinstance(given, pd.DataFrame) and (table := _by_year(given)).shape[1] == 1:
        given = table.iloc[:, 0]
    elif isinstance(given, Mapping):
        if any(isinstance(key, str) and key.isalpha() for key in given):
            return _described(given, source)
        given = pd.Series(list(given.values()), pd.Index(list(given), object), object)
    if not isinstance(given, pd.Series):
        raise InputError(f"it must be {_FORMS}, not {show(given)}")
    return _from_series(given, source)


def _columns(path: Path) -> list[tuple[object, object]]:
    named: list[tuple[object, object]] = []
    for series in read_every_series(path):
        heading = str(series.name)
        name, unit = without_unit(heading)
        is_unit = unit and series.attrs["units"][heading] and re.fullmatch(r"[\w -]+", name)
        is_call = f"{name}(" in heading and name in ("log", "exp", "sqrt", "abs")
        named.append((name if is_unit and not is_call else heading, series))
    return named


def read_observed(observed: object) -> list[tuple[object, Observed]]:
    """Each series under the name that the user gave it."""
    if isinstance(observed, (str, os.PathLike)):
        named = _columns(as_path(observed, "observed"))
    elif isinstance(observed, pd.DataFrame):
        table = _by_year(observed)
        named = [(name, table.iloc[:, i]) for i, name in enumerate(table.columns)]
    elif isinstance(observed, pd.Series) and observed.name is not None:
        named = [(observed.name, observed)]
    else:
        named = list(observed.items()) if isinstance(observed, Mapping) else []
    if not named:
        raise InputError(
            'observed must name the series to fit, as in {"extraction": us.primary_energy_ej}, '
            f"or be a DataFrame or a table file by year; it is {show(observed)}"
        )
    if len(named) > MOST_SERIES:
        raise InputError(f"observed has {len(named):,} series, and the limit is {MOST_SERIES}")
    found = []
    for name, given in named:
        try:
            found.append((name, _one(given, f"observed {show(name)}")))
        except InputError as error:
            raise InputError(f"observed {show(name)}: {error}") from None
    return found
