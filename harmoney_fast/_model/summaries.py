"""One number per member from a series. Time is the last axis; it is NaN after a member ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .outputs import OUTPUTS


def _last(series: Any, time: Any) -> Any:
    from_end = np.argmax(~np.isnan(series[..., ::-1]), axis=-1)
    return np.take_along_axis(series, (-1 - from_end)[..., None], axis=-1)[..., 0]


def _peak_time(series: Any, time: Any) -> Any:
    peak = np.fmax.reduce(series, axis=-1)
    return np.where(np.isnan(peak), np.nan, time[np.argmax(series == peak[..., None], axis=-1)])


@dataclass(frozen=True)
class Summary:
    meaning: str
    reduce: Callable[[Any, Any], Any]


SUMMARIES = {
    "final": Summary("final value", lambda series, time: series[..., -1]),
    "last": Summary("last value reached", _last),
    "max": Summary("largest value", lambda series, time: np.fmax.reduce(series, axis=-1)),
    "min": Summary("least value", lambda series, time: np.fmin.reduce(series, axis=-1)),
    "mean": Summary("mean", lambda series, time: series.mean(axis=-1)),
    "peak_time": Summary("time of the largest value", _peak_time),
}

# Every name that `outputs` may hold, as (series, summary or None).
REQUESTS: dict[str, tuple[str, str | None]] = {name: (name, None) for name in OUTPUTS} | {
    f"{name}_{summary}": (name, summary) for name in OUTPUTS for summary in SUMMARIES
}


def describe(name: str) -> dict[str, str]:
    """The NetCDF attributes of a series or a summary."""
    series, summary = REQUESTS[name]
    output = OUTPUTS[series]
    if summary is None:
        return {"long_name": output.meaning, "units": output.unit}
    unit = "year" if summary == "peak_time" else output.unit
    return {"long_name": f"{output.meaning}: {SUMMARIES[summary].meaning}", "units": unit}
