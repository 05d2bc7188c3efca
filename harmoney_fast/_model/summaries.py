"""One number per member from a series. Time is the last axis; it is NaN after a member ends."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import match_name

AT = "at"
FORMULA = "formula"  # the kind of a formula of summaries, which is one number itself
_AT_YEAR = re.compile(r"(.+)_at_([0-9]{1,20}(?:\.[0-9]{1,20})?)", re.S)
_LOOSE_YEAR = re.compile(r"at[ _]?([0-9]{1,20}(?:\.[0-9]{1,20})?)\s*$", re.I)


class Request(NamedTuple):
    """What a name asks for: a series, or with `kind` a summary of it."""

    series: str
    kind: str | None = None
    year: float | None = None  # of the kind "at"


def _last(series: Array, time: Array) -> Array:
    from_end = np.argmax(~np.isnan(series[..., ::-1]), axis=-1)
    return np.take_along_axis(series, (-1 - from_end)[..., None], axis=-1)[..., 0]


def _peak_time(series: Array, time: Array) -> Array:
    peak = np.fmax.reduce(series, axis=-1)
    return np.where(np.isnan(peak), np.nan, time[np.argmax(series == peak[..., None], axis=-1)])


def _first_time(series: Array, time: Array) -> Array:
    holds = (series != 0) & ~np.isnan(series)
    return np.where(holds.any(axis=-1), time[np.argmax(holds, axis=-1)], np.nan)


def _drawdown(series: Array, time: Array) -> Array:
    """A fall from a peak of 0 has no share, and is passed over."""
    peak = np.fmax.accumulate(series, axis=-1)
    fall = np.where(
        series == peak, 0.0, (peak - series) / np.abs(np.where(peak == 0, np.nan, peak))
    )
    return np.asarray(np.fmax.reduce(fall, axis=-1))


def weights(kind: str, time: Array) -> Array:
    """What each value counts for in a "total" or a "mean": the time around it.

    In a mean the two ends count for half a first gap more. That is the plain mean on an even grid,
    and a short last gap hardly moves it.
    """
    gaps = np.diff(time, prepend=time[0], append=time[-1])
    around = (gaps[:-1] + gaps[1:]) / 2
    if kind == "mean":
        around[[0, -1]] += gaps[1] / 2
        around /= around.sum()
    return around


def _total(series: Array, time: Array, kind: str = "total") -> Array:
    # Not a matrix product, whose rounding would depend on how many members share the call.
    return np.asarray(np.multiply(series, weights(kind, time), order="C").sum(axis=-1))


def _mean(series: Array, time: Array) -> Array:
    gaps = np.diff(time)
    if np.allclose(gaps, gaps[:1], rtol=1e-9, atol=0):
        return np.asarray(series.mean(axis=-1))
    return _total(series, time, "mean")


def _at(series: Array, time: Array, year: float) -> Array:
    """Straight between the two nearest times, and NaN outside them all."""
    if not time[0] <= year <= time[-1]:
        return np.full(series.shape[:-1], np.nan)
    after = int(np.searchsorted(time, year))
    if time[after] == year:
        return series[..., after]
    share = (year - time[after - 1]) / (time[after] - time[after - 1])
    return np.asarray((1 - share) * series[..., after - 1] + share * series[..., after])


@dataclass(frozen=True)
class Summary:
    meaning: str
    reduce: Callable[[Array, Array], Array]


SUMMARIES = {
    "final": Summary("final value", lambda series, time: series[..., -1]),
    "last": Summary("last value reached", _last),
    "max": Summary("largest value", lambda series, time: np.fmax.reduce(series, axis=-1)),
    "min": Summary("least value", lambda series, time: np.fmin.reduce(series, axis=-1)),
    "mean": Summary("mean", _mean),
    "peak_time": Summary("time of the largest value", _peak_time),
    "total": Summary("integral over time", _total),
}
# No name of a user's may end like one of those. The others give way to the user's names.
RESERVED_SUMMARIES = (*SUMMARIES, AT)
SUMMARIES["first_time"] = Summary("first time when it is not 0", _first_time)
SUMMARIES["drawdown"] = Summary("largest fall from an earlier peak, as a share", _drawdown)
TIMES = ("peak_time", "first_time")  # these are years, whatever the series is
# These make do with the times that a member reached, and so hide that a series was cut short.
OF_A_PART = ("last", "max", "min", *TIMES, "drawdown")


def parse_request(name: str, series_names: Collection[str]) -> Request | None:
    """What an exactly spelt name asks for, or None if it names none of these series."""
    if name in series_names:
        return Request(name)
    for kind in SUMMARIES:
        if name.endswith(f"_{kind}") and (series := name[: -len(kind) - 1]) in series_names:
            return Request(series, kind)
    match = _AT_YEAR.fullmatch(name)
    return Request(match[1], AT, float(match[2])) if match and match[1] in series_names else None


def reserved_request(name: str, series_names: Collection[str]) -> Request | None:
    """As `parse_request`, but for the summaries that give way to a user's name."""
    request = parse_request(name, series_names)
    return request if request and request.kind in (None, *RESERVED_SUMMARIES) else None


def match_request(
    name: object, series_names: Collection[str], others: Iterable[str] = (), hint: str = ""
) -> str:
    """The proper spelling of a series, a summary or one of `others`; else an InputError."""
    if isinstance(name, str) and parse_request(name, series_names):
        return name
    year = _LOOSE_YEAR.search(name[-60:]) if isinstance(name, str) else None
    suffixes = [*SUMMARIES, f"{AT}_{year[1] if year else 100}"]
    summaries = (f"{series}_{suffix}" for series in series_names for suffix in suffixes)
    return match_name(name, (*summaries, *series_names, *others), "output", hint)


def reduce(request: Request, values: Array, time: Array) -> Array:
    """What was asked for, from the values of its series at increasing times. It may be a view."""
    if request.kind is None:
        return values
    with np.errstate(all="ignore"):  # nominal money may overflow
        if request.year is not None:
            return _at(values, time, request.year)
        return SUMMARIES[request.kind].reduce(values, time)


def _times_years(unit: str) -> str:
    if unit.endswith("/year"):
        return unit.removesuffix("/year")
    if per := re.fullmatch(r"(.+)/\((\w+) year\)", unit):
        return f"{per[1]}/{per[2]}"
    return {"": "", "1": "year", "year": "year^2"}.get(unit, f"{unit} year")


def describe(request: Request, meaning: str, unit: str) -> dict[str, str]:
    """The NetCDF attributes of what was asked for, given those of its series."""
    if request.kind in (None, FORMULA):
        return {"long_name": meaning, "units": unit}
    if request.year is not None:
        return {"long_name": f"{meaning}: value at t = {request.year:.12g}", "units": unit}
    kind = str(request.kind)
    unit = (dict.fromkeys(TIMES, "year") | {"total": _times_years(unit), "drawdown": "1"}).get(
        kind, unit
    )
    return {"long_name": f"{meaning}: {SUMMARIES[kind].meaning}", "units": unit}
