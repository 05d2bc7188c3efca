"""Look up a name or a formula in a result: what is stored, derived, summarised or was set."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import xarray as xr

from .._arrays import Array
from .._diagnostics import Diagnostic, emit, warn
from .._errors import InputError
from .._graph.expressions import Expression, parse
from .._model.harmoney.parameters import targets_of
from .._model.outcomes import FLAGS, OK, OUTCOMES
from .._model.schedule import PATH
from .._model.summaries import AT, FORMULA, OF_A_PART, TIMES, Request, match_request, parse_request
from .._study.evaluation import Evaluator, requests_behind
from .arrays import as_numbers, combined, reduced
from .observed import fitted_names
from .outcomes import FLAG_SERIES
from .result import Result


def moves(result: Result, parameter: str) -> bool:
    """Whether it changes in time in some scenario, on a schedule or by a user's rule."""
    changed = (
        name for own in result.scenarios for name in result.study.stacks_in(result.as_run(own))
    )
    return not {*result.model.driven, *changed}.isdisjoint(targets_of(parameter))


def own_value(result: Result, name: str) -> xr.DataArray:
    """A parameter or start state that is no coordinate of the result, before any change."""
    result.require_own_settings(f"the value of {name}")
    values, ds, targets = [], result.ds, result.study.factors[name].targets
    for scenario in map(result.as_run, result.scenarios):
        known = result.study.with_columns(scenario, {key: ds[key] for key in result.parameters})
        first, *others = (xr.DataArray(known[target]) for target in targets)
        if any((other != first).any() for other in others):
            each = " or ".join(targets)
            raise InputError(f"{name} differs between the sectors; name {each}")
        values.append(first)
    if "scenario" not in ds.dims:
        return values[0].rename(name)
    stacked = xr.Variable.concat([one.variable for one in xr.broadcast(*values)], "scenario")
    coordinates = {k: v.variable for k, v in ds.coords.items() if {*v.dims} <= {*stacked.dims}}
    return xr.DataArray(stacked, coordinates, name=name)


_MEMBERS_CHECKED = 32
_SAME = 1e-4  # of the series' size: a result may be stored in single precision


def _is_exact_on(request: Request, time: Array) -> bool:
    """Whether a run gives the very number that its series does."""
    if request.year is not None:
        return bool(time[0] == 0 and request.year in time)
    if request.kind == "mean":  # format 1 did not weight an uneven grid
        return bool(np.allclose(np.diff(time), np.diff(time)[:1]))
    return request.kind not in (None, FORMULA, *TIMES)  # rounding can move the first of two ties


def on_stored_summary(result: Result, name: str) -> list[Diagnostic]:
    """Where it no longer follows from its series. The data cannot tell which was changed."""
    ds, request = result.ds, result.requests.get(name)
    if request is None or name not in ds or request.series not in ds or result.time_axis.is_cut:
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
    text = (
        f"{name} does not follow from {request.series} in this Dataset, so one of them was changed "
        "after the run. It is used as it stands"
    )
    return [Diagnostic("stale-summary", text, f'ds.drop_vars("{name}") has it worked out anew')]


def on_other_axis(result: Result, name: str) -> list[Diagnostic]:
    """Where a stored value rests on the run's own times, and the Dataset holds others."""
    axis = result.time_axis
    if axis.is_as_run:
        return []
    formulas = dict(result.study.solving.formulas)
    behind = requests_behind(name, formulas, [*result.model.series, "time"]).values()
    if axis.is_calendar:
        series = [one.series for one in behind if one.series not in result.study.solving.numbers]
        switches = any(parse(formulas[own]).compares for own in series if own in formulas)
        if not (switches and axis.is_interpolated):
            return []
        text = (
            f"{name} rests on a condition that was judged at the model's output times, so it can "
            "switch a calendar year early or late"
        )
        return [Diagnostic("time-gap", text, "type the condition here, in place of its name")]
    reads_years = any(one.kind in (AT, *TIMES) or one.series == "time" for one in behind)
    if axis.shift and reads_years:
        text = f"{name} is in the model's years, and this Dataset counts from {axis.shift:g}"
        return [Diagnostic("stale-summary", text)]
    reads_whole_run = any(one.kind not in (None, AT, "final") for one in behind)
    if axis.is_cut and reads_whole_run:
        text = f"{name} was stored from all times of the run, and this Dataset holds only some"
        return [Diagnostic("stale-summary", text)]
    return []


def _on_year_between(name: str, year: float, time: Array) -> list[Diagnostic]:
    if np.isclose(time, year, rtol=1e-9, atol=1e-9).any():
        return []
    after = int(np.searchsorted(time, year))
    text = (
        f"{name} is taken along a straight line from t = {time[after - 1]:g} to {time[after]:g}, "
        "which misses any bend or step between them. For the exact value, list it among the "
        "outputs of the run, or lower dt"
    )
    return [Diagnostic("time-gap", text)]


def on_gaps(name: str, request: Request, time: Array) -> list[Diagnostic]:
    if request.year is not None:
        return _on_year_between(name, request.year, time)
    gaps = np.diff(time.astype(float))
    if request.kind not in ("mean", "total") or len(gaps) < 2:
        return []
    widest = int(gaps.argmax())
    if gaps[widest] <= 2 * np.median(gaps[:-1]):  # a run's last gap may be short
        return []
    text = (
        f"this Dataset has no times between t = {time[widest]:g} and {time[widest + 1]:g}, and "
        f"{name} counts those years too, along a straight line"
    )
    return [Diagnostic("time-gap", text)]


_LISTED = 20


class Variables(Evaluator[xr.DataArray]):
    """Looks up names in one result. `read` collects the variables that its answers rest on."""

    def __init__(self, result: Result) -> None:
        solving = result.study.solving
        self._declared = dict.fromkeys([*dict(solving.formulas), *result.model.series])
        super().__init__(solving, dict.fromkeys(map(str, result.ds.data_vars)) | self._declared)
        self._result = result
        self._ds = result.ds
        self._stored = dict.fromkeys(map(str, result.ds.variables))
        self.read: set[str] = set()

    def values(self, text: str) -> xr.DataArray:
        """Those of a name, however it is spelt, or of a formula."""
        if text in self._stored:
            return self.named(text)
        try:
            expression = parse(text)
            if expression.names == (text.strip(),):
                return self.named(self._spelt(text.strip()))
            return self._typed_formula(expression).rename(text.strip())
        except InputError as error:
            problem = error
        if not text.strip().startswith("-"):
            with suppress(InputError):  # "Debt ratio max" and "debt-ratio-max" are names
                return self.named(self._spelt(text))
        raise problem

    def _contents(self) -> str:
        names = [str(name) for name in self._ds.data_vars if name != "origin"]
        return f"this result has {', '.join(names[:_LISTED])}" + " ..." * (len(names) > _LISTED)

    def _spelt(self, name: str) -> str:
        others = (*self._result.model.inputs, *OUTCOMES, *self._stored)
        if name in others:
            return name
        return match_request(name, self.series_names, others, self._contents())

    def named(self, name: str) -> xr.DataArray:
        values = super().named(name)
        return values if values.name == name else values.rename(name)

    def request(self, name: str) -> Request | None:
        """A stored summary is among the Dataset's variables, and still is no series."""
        series = [other for other in self.series_names if other != name or name in self._declared]
        return self.solving.requests.get(name) or parse_request(name, series)

    def kept(self, name: str) -> xr.DataArray | None:
        if name in FLAGS:
            return self._outcome(name)
        if name in self._stored and not self.is_outdated(name):
            self.read.add(name)
            emit(on_stored_summary(self._result, name))
            if name in self.solving.requests:
                emit(on_other_axis(self._result, name))
            return as_numbers(self._ds[name])
        if name in OUTCOMES and name not in (*self._declared, *self._result.model.inputs):
            return self._outcome(name)
        return None

    def series(self, name: str) -> xr.DataArray:
        raise self._not_kept(name)

    def own_value(self, name: str) -> xr.DataArray:
        return own_value(self._result, name)

    def _not_kept(self, name: str) -> InputError:
        return InputError(
            f"{name} was not kept; {self._contents()}. "
            f"Run the study again with {name} among its outputs"
        )

    def is_outdated(self, name: str) -> bool:
        """Whether this is a stored summary of other times than the Dataset holds."""
        request = self._result.requests.get(name)
        if not request or request.kind in (None, AT):
            return False
        if not self._result.time_axis.is_cut:  # but the years may be counted from another zero
            series = self._ds.get(request.series)
            has_times = series is not None and "time" in series.dims
            return request.kind in TIMES and has_times and self._ds.time.values[0] != 0
        return (
            request.kind != "final"
            or self._ds.time.values.max() != self._result.study.solving.t_end
        )

    def _outcome(self, name: str) -> xr.DataArray:
        self.read.add(name if name in FLAGS else "status")
        if (flags := self._result.outcome(name)) is None:
            raise InputError(
                f"{name} is unknown: this result has neither that flag nor the whole series "
                f"{FLAG_SERIES[name]}. Run it again to get the flag"
            )
        return flags

    def _reads_other_units(self, formula: str) -> bool:
        """Whether it would mean something else in calendar years and the data's units."""
        names = parse(self.formulas[formula]).names
        scaled = fitted_names(self._ds)
        if formula in scaled or "time" in names:
            return True
        read = [one for name in names if (one := parse_request(name, self.series_names))]
        # A stored series keeps the summaries that it read, and these were of the model's years.
        if formula not in self.solving.numbers and any(one.kind for one in read):
            return True
        return any(one.series in scaled or one.kind == AT for one in read)

    def declared_formula(self, name: str) -> xr.DataArray:
        if self._result.time_axis.is_calendar and self._reads_other_units(name):
            raise self._not_kept(name)
        try:
            return super().declared_formula(name)
        except InputError:
            raise self._not_kept(name) from None

    def summary(self, name: str, request: Request) -> xr.DataArray:
        try:
            series = self.named(request.series)
        except InputError:
            if name not in self._stored:
                raise self._not_kept(name) from None
            series = xr.DataArray()
        if "time" not in series.dims and name in self._stored:
            time = self._ds.time.values
            raise InputError(
                f"{name} is of the whole run, and this Dataset holds only some times (t = "
                f"{time.min():g} to {time.max():g}), without the series to work it out from. Pass "
                f"the whole result, or keep {request.series} and select several times"
            )
        if "time" not in series.dims:
            raise InputError(f"{name} needs a series, and here {request.series} has no time axis")
        first, last = series.time.values[[0, -1]]
        if request.year is not None and not first <= request.year <= last:
            raise InputError(f"{name} is outside the times held, t = {first:g} to {last:g}")
        emit(on_gaps(name, request, series.time.values))
        if request not in self._result.summaries:
            self._result.summaries[request] = reduced(series, request)
        summary = self._result.summaries[request]
        if request.kind in OF_A_PART and (lost := self._given_up(request.series)).any():
            warn(
                "missing-values",
                f"{name} has no value in {int(lost.sum()):,} runs, where {request.series} stops "
                "before the run does: a state of yours grew without bound or moved too fast",
            )
            return summary.where(~lost.variable)
        return summary

    def _is_users(self, name: str) -> bool:
        """Whether a series may rest on a state of the user's."""
        model, request = self._result.model, parse_request(name, self.series_names)
        series = request.series if request else name
        if series in self.formulas:
            return any(map(self._is_users, parse(self.formulas[series]).names))
        return bool(model.added_states) and series in model.own_outputs

    def _stops_early(self, name: str) -> xr.DataArray:
        series, ds = self.named(name), self._ds
        reached = (ds.status == OK) * (series.sizes["time"] - 1)
        if not self._result.time_axis.is_cut:
            years = series.time.values - self._result.time_axis.shift
            before_end = np.searchsorted(years, ds.t_stop.values) - 1
            reached = reached.where(ds.status == OK, before_end)
        timed = combined(
            lambda v: v["time"] + 0 * np.sign(v["x"]), {"x": series, "time": series.time}
        )
        last = reduced(timed, Request(name, "max"))
        return (last < series.time.values[np.maximum(reached, 0)]) & (reached > 0)

    def _given_up(self, name: str) -> xr.DataArray:
        """The runs in which the solver could not follow a user's state behind this series."""
        if not self._is_users(name) or "time" in self._ds.status.dims:
            return xr.DataArray(False)
        lost, states = self._stops_early(name), self._result.model.added_states
        if lost.any() and all(state.name in self._stored for state in states):
            lost &= xr.concat([self._stops_early(s.name) for s in states], "state").any("state")
        return lost

    def at_each_time(self, name: str) -> xr.DataArray:
        if not moves(self._result, name):
            return self.named(name)
        if name + PATH not in self._stored:
            raise InputError(
                f"{name} changes in time, and its path was not kept. Run the study again with "
                f"{name + PATH} among its outputs"
            )
        return self.named(name + PATH)

    def _typed_formula(self, expression: Expression) -> xr.DataArray:
        """It is a series if it reads one, even where the Dataset holds that at a single time."""
        spelt = {name: self._spelt(name) for name in expression.names}
        is_series = False
        for proper in spelt.values():
            is_series |= "time" in self.named(proper).dims
            is_series |= self.solving.requests.get(proper) == Request(proper)
        return self.formula(expression, is_series, spelt)

    def combine(
        self, expression: Expression, operands: Mapping[str, xr.DataArray], is_series: bool
    ) -> xr.DataArray:
        # Names that no formula can hold, for what decides where a member has no value.
        operands = {**operands, " status": self._ds.status, " end": self._ds.t_stop}
        if is_series and "time" not in self._ds.coords:
            raise InputError(f"{expression.text} is a series, and this Dataset has no times")
        if is_series:
            time = self._ds.time - self._result.time_axis.shift
            has_unknown_zero = (
                self._result.time_axis.is_cut and not self._result.time_axis.is_calendar
            )
            has_unknown_zero &= bool(time.max() > self._result.study.solving.t_end)
            operands[" time"] = time * 0 if has_unknown_zero else time

        def evaluate(arrays: dict[str, Array]) -> Array:
            status = arrays[" status"]
            ended = (status > OK) & (arrays.get(" time", -np.inf) > arrays[" end"])
            values = expression.evaluate(arrays.__getitem__)
            return np.where(ended | np.isnan(status), np.nan, values)

        return combined(evaluate, operands).assign_attrs(long_name=expression.text)
