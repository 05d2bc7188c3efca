"""Numbers that look comparable and are not, and the words that say so."""

import numpy as np

from .._errors import InputError
from .._model.expressions import parse
from .._model.outputs import OUTPUTS
from .._model.states import INITIAL, Held
from .._model.summaries import Request, parse_request
from .._store.holdings import Holdings
from .settings import own_value
from .values import Array, reduced

PRICES = ("price_e", "price_g")
_MEMBERS_CHECKED = 32
_SAME = 1e-4  # of the series' size: a result may be stored in single precision
_AT_OWN_PRICES = {
    name for name, out in OUTPUTS.items() if "money" in out.unit and out.held is Held.AS_IS
} - {"real_gdp_common"}


def _is_exact_on(request: Request, time: Array) -> bool:
    """Whether a run gives the very number that its series does."""
    if request.year is not None:
        return bool(time[0] == 0 and request.year in time)
    if request.kind == "mean":  # format 1 did not weight an uneven grid
        return bool(np.allclose(np.diff(time), np.diff(time)[:1]))
    return request.kind not in (None, "peak_time")  # rounding can move the first of two ties


def on_stored_summary(held: Holdings, name: str) -> list[str]:
    """Where it no longer follows from its series. The data cannot tell which was changed."""
    ds, request = held.ds, held.requests.get(name)
    if request is None or name not in ds or request.series not in ds or held.is_cut_in_time:
        return []
    few = ds[[name, request.series]].isel(member=slice(_MEMBERS_CHECKED), missing_dims="ignore")
    stored, series = few[name], few[request.series]
    if {*stored.dims, "time"} != {*series.dims} or not _is_exact_on(request, series.time.values):
        return []
    series = series.compute().transpose(*stored.dims, "time")
    ours, theirs = reduced(series, request).values, np.asarray(stored.values, float)
    size = np.fmax.reduce(np.abs(np.asarray(series.values, float)), axis=-1)
    size = size * (np.ptp(series.time.values) if request.kind == "total" else 1)
    with np.errstate(all="ignore"):
        if not (np.abs(ours - theirs) > _SAME * size + np.finfo("float32").tiny).any():
            return []
    return [
        f"{name} does not follow from {request.series} in this Dataset, so one of them was changed "
        f'after the run. It is used as it stands; ds.drop_vars("{name}") has it worked out anew'
    ]


def on_gaps(name: str, request: Request, time: Array) -> list[str]:
    gaps = np.diff(time.astype(float))
    if request.kind not in ("mean", "total") or len(gaps) < 2:
        return []
    widest = int(gaps.argmax())
    if gaps[widest] <= 2 * np.median(gaps[:-1]):  # a run's last gap may be short
        return []
    return [
        f"this Dataset has no times between t = {time[widest]:g} and {time[widest + 1]:g}, and "
        f"{name} counts those years too, along a straight line"
    ]


def _series_behind(held: Holdings, text: str) -> set[str]:
    """Through summaries and stored formulas."""
    formulas = dict(held.study.get("formulas") or {})
    texts, found = [text], set[str]()
    while texts:
        try:
            names = parse(texts.pop()).names
        except InputError:
            continue
        for name in names:
            request = parse_request(name, {*OUTPUTS, *formulas})
            if request and request.kind != "peak_time" and request.series not in found:
                found.add(request.series)
                texts += [formulas[request.series]] if request.series in formulas else []
    return found


def starts_apart(held: Holdings, against: str, states: tuple[str, ...]) -> list[str]:
    """The scenarios in which one of these states starts elsewhere than in `against`."""
    try:
        starts = [own_value(held, INITIAL + state) for state in states]
        apart = [start != start.sel(scenario=against) for start in starts]
        return [name for name in held.scenarios if any(a.sel(scenario=name).any() for a in apart)]
    except (InputError, KeyError):  # joined runs, whose settings are lost
        return []


def on_prices(held: Holdings, text: str, against: str) -> list[str]:
    """Real money is at each run's own start prices, which differ by 10% between FC and MC."""
    priced = _series_behind(held, text) & _AT_OWN_PRICES
    if not priced or not (others := starts_apart(held, against, PRICES)):
        return []
    return [
        f"{min(priced)} is valued at each run's own start prices, and those of {', '.join(others)} "
        f"differ from those of {against}, so part of the difference is only one of prices. "
        "Compare real_gdp_common, or a physical output"
    ]
