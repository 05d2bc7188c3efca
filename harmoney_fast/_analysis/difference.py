"""`difference` and `regret`: each scenario against another, member by member."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Array
from .._diagnostics import Diagnostic, emit, warn
from .._errors import InputError, counted, listed, match_name
from .._model.harmoney.outputs import OUTPUTS
from .._model.outcomes import OK
from .._model.quantities import INITIAL, Form
from .._model.summaries import OF_A_PART, TIMES
from .._results.arrays import combined, quantiles
from .._results.outputs import OutputLike, ResultLike, summary_of, values_of
from .._results.result import AXES, Result, reading
from .._results.variables import own_value
from .._study.evaluation import requests_behind
from .._study.values import flag

_ERROR_OVER_RTOL = 50  # the solver's error adds up over the steps of a run
_LARGEST_TOLERANCE = 0.01


PRICES = ("price_e", "price_g")
_AT_OWN_PRICES = {
    name for name, out in OUTPUTS.items() if "money" in out.unit and out.form is Form.AS_IS
} - {"real_gdp_common"}


def _series_behind(result: Result, text: str) -> set[str]:
    """Those whose unit reaches the value, as it does not through a time or a share."""
    behind = requests_behind(text, dict(result.study.solving.formulas), OUTPUTS)
    return {one.series for one in behind.values() if one.kind not in (*TIMES, "drawdown")}


def on_early_ends(result: Result, text: str) -> list[Diagnostic]:
    """A maximum of a run that ended early is of fewer years than the one that it is set against."""
    formulas = dict(result.study.solving.formulas)
    behind = requests_behind(text, formulas, result.model.series)
    partial = [name for name, request in behind.items() if request.kind in OF_A_PART]
    ds = result.ds
    if not partial or "scenario" not in ds.status.dims:
        return []
    last = ds.time.values.max() - result.time_axis.shift if "time" in ds.coords else np.inf
    has_ended = (ds.status > OK) & (ds.t_stop < last)
    is_uneven = has_ended & (ds.t_stop < ds.t_stop.max("scenario"))
    names = [name for name in result.scenarios if is_uneven.sel(scenario=name).any()]
    if not names:
        return []
    text = (
        f"{counted(int(is_uneven.sum()), 'run')} of {listed(names, most=6)} ended sooner than the "
        f"same member in another scenario, and {listed(partial, most=6)} covers only the part that "
        "ran, which can flatter it"
    )
    return [Diagnostic("ends-early", text, "ds.where(ds.status == 0) leaves such runs out")]


def starts_apart(result: Result, against: str, states: tuple[str, ...]) -> list[str]:
    """The scenarios in which one of these states starts elsewhere than in `against`."""
    try:
        starts = [own_value(result, INITIAL + state) for state in states]
        apart = [start != start.sel(scenario=against) for start in starts]
        return [name for name in result.scenarios if any(a.sel(scenario=name).any() for a in apart)]
    except (InputError, KeyError):  # joined runs, whose settings are lost
        return []


def on_prices(result: Result, text: str, against: str) -> list[Diagnostic]:
    """Real money is at each run's own start prices, which differ by 10% between FC and MC."""
    priced = _series_behind(result, text) & _AT_OWN_PRICES
    if not priced or not (others := starts_apart(result, against, PRICES)):
        return []
    text = (
        f"{min(priced)} is valued at each run's own start prices, and those of "
        f"{listed(others, most=6)} differ from those of {against}, so part of the difference is "
        "only one of prices. Compare real_gdp_common, or a physical output"
    )
    return [Diagnostic("start-prices", text)]


def _of_scenarios(result: Result, output: object, purpose: str) -> xr.DataArray:
    values = values_of(result, output)
    if values.sizes.get("scenario", 1) < 2:
        raise InputError(
            f"{purpose} needs several scenarios on the same members, as from "
            'run_ensemble(..., scenario=["FC-100", "MC-100"])'
        )
    result.by_scenario  # noqa: B018 - refuses scenarios without names of their own
    if set(result.ds.status.dims) <= set(AXES):
        result.sample  # noqa: B018 - refuses members that differ between the scenarios
    return values


def effect_of(result: Result, output: object, against: object, relative: bool) -> xr.DataArray:
    values = _of_scenarios(result, output, "a difference")
    names = [str(name) for name in values.scenario.values]
    against = names[0] if against is None else match_name(against, names, "scenario")
    base = names.index(against)
    others = [position for position in range(len(names)) if position != base]

    def change(arrays: dict[str, Array]) -> Array:
        gain, size = arrays["other"] - arrays["base"], np.abs(arrays["base"])
        return np.where(size == 0, np.nan, gain / size) if relative else gain

    operands = {
        "other": values.isel(scenario=others),
        "base": values.isel(scenario=base, drop=True),
    }
    kind = "relative difference" if relative else "difference"
    effect = combined(change, operands).rename(f"{values.name}_{kind.replace(' ', '_')}")
    effect.attrs = {
        "long_name": f"{values.attrs.get('long_name', values.name)}: {kind} from '{against}'",
        "units": "1" if relative else values.attrs.get("units", ""),
        "difference_of": str(values.name),
        "against": against,
        "relative": np.int32(relative),
    }
    return effect


def difference(
    ds: ResultLike, output: OutputLike, against: str | None = None, relative: bool = False
) -> xr.DataArray:
    """Subtract one scenario from each of the others, member by member.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A result with several scenarios.
    output : str or xarray.DataArray
        A series, a summary, a flag or a formula.
    against : str, optional
        The scenario to subtract. Default: the first.
    relative : bool
        Divide by the absolute value in `against`, so that 0.1 is a rise of 10%.

    Returns
    -------
    xarray.DataArray
        Over the other scenarios, and `member` and `time` where the output has them. It is NaN
        where either scenario has no value, and where a relative difference would divide by 0.

    Examples
    --------
    >>> ds = hf.run_ensemble({"gamma": "5%"}, n=10, scenario=["FC-100", "MC-100"], seed=1)
    >>> bool((hf.difference(ds, "debt_ratio_max", against="FC-100") > 0).all())
    True
    """
    with reading(ds) as result:
        effect = effect_of(result, output, against, flag(relative, "relative")).compute()
        emit(on_prices(result, effect.attrs["difference_of"], effect.attrs["against"]))
        emit(on_early_ends(result, effect.attrs["difference_of"]))
    return effect


def regret(ds: ResultLike, output: OutputLike, best: str) -> xr.DataArray:
    """Measure how far each scenario falls short of the best one in the same member.

    Parameters
    ----------
    ds : xarray.Dataset or path
        A result with several scenarios, such as the policies of a search.
    output : str or xarray.DataArray
        A series, a summary, a flag or a formula.
    best : {"max", "min"}
        Whether the largest or the least value is the best.

    Returns
    -------
    xarray.DataArray
        0 for the best scenario of a member, and more for the others. It is NaN, with a warning,
        where a scenario has no value.

    Examples
    --------
    >>> ds = hf.run_ensemble({"gamma": "5%"}, n=10, scenario=["FC-100", "MC-100"], seed=1)
    >>> float(hf.regret(ds, "debt_ratio_max", best="min").sel(scenario="FC-100").max())
    0.0
    """
    sign = -1 if match_name(best, ("max", "min"), "best") == "max" else 1
    with reading(ds) as result:
        values = _of_scenarios(result, output, "regret").compute().astype(float)
        emit(on_prices(result, str(values.name), str(values.scenario.values[0])))
        emit(on_early_ends(result, str(values.name)))
    shortfall = (sign * values - (sign * values).min("scenario")).rename(f"{values.name}_regret")
    lost = shortfall.isnull().any("time") if "time" in shortfall.dims else shortfall.isnull()
    if count := int(lost.sum()):
        warn(
            "missing-values",
            f"{count:,} runs have no {values.name}, and so no regret. A mean or a maximum that "
            "skips them flatters their scenarios; use .fillna(np.inf) to count them as the worst",
        )
    meaning = f"{values.attrs.get('long_name', values.name)}: shortfall from the best scenario"
    shortfall.attrs = {"long_name": meaning, "units": values.attrs.get("units", "")}
    return shortfall


class Effect(NamedTuple):
    """One scenario against another. The counts are of members."""

    scenario: str
    against: str
    low: float  # the 5% quantile
    median: float
    high: float
    higher: int
    lower: int
    same: int  # as far as the solver can tell
    left_out: int

    @property
    def pairs(self) -> int:
        return self.higher + self.lower + self.same


def effects_of(result: Result, output: object, against: str | None = None) -> list[Effect]:
    """For a summary, one for each of the other scenarios."""
    values = summary_of(result, output, "an effect")
    changes = effect_of(result, values, against, False).compute()
    against = changes.attrs["against"]
    share = min(_ERROR_OVER_RTOL * result.study.solving.rtol, _LARGEST_TOLERANCE)
    tolerance = share * np.abs(np.nan_to_num(values.sel(scenario=against).values.astype(float)))
    found = []
    for name in changes.scenario.values:
        change = changes.sel(scenario=name).values
        change = np.where(np.abs(change) <= tolerance, 0.0, change)
        signs = [
            int(test.sum()) for test in (change > 0, change < 0, change == 0, np.isnan(change))
        ]
        low, median, high = map(float, quantiles(change, (0.05, 0.5, 0.95)))
        found.append(Effect(str(name), str(against), low, median, high, *signs))
    return found
