"""How well a fit follows each series, in the fitted years and in those held out."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from .._diagnostics import Diagnostic
from .._results.arrays import quantiles
from .fit import Fit, FittedSeries, reading_fit

Array = NDArray[np.float64]

BAND = (0.05, 0.95)
# The misses are judged relative to the size of the data.
_CLOSE_ENOUGH = 0.01
_LARGE = 0.1
_TIMES_SMOOTH = 2.5  # the misses of a cubic in time
_TIMES_NOISE = 2.0  # a stated error, or the misses' own scatter from one year to the next
_LEAST_YEARS = 8  # for a cubic to say anything
_LEAST_COVERAGE = 0.5


def _rms(misses: Array) -> float:
    return float(np.sqrt(np.mean(misses**2))) if len(misses) else np.nan


class Comparison:
    """One series beside the members, in logarithms if that is how it was fitted."""

    def __init__(self, fit: Fit, series: FittedSeries) -> None:
        self.years, self.series, self.periods = fit.years, series, fit.periods(series)
        with np.errstate(all="ignore"):
            measured = np.log if series.is_logged else np.asarray
            self._data, members = measured(series.observed), measured(series.fitted)
        self._members = np.where(np.isfinite(members), members, np.nan)
        self.alive = np.isfinite(members).mean(0)

    def in_units(self, measured: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(measured) if self.series.is_logged else measured

    def model_band(self, *shares: float) -> Array:
        """Quantiles over the members that reach each year, as (share, year)."""
        return quantiles(self._members, shares, axis=0)

    @cached_property
    def misses(self) -> Array:
        return self._data - self.model_band(0.5)[0]

    def _share_below(self, measured: Array) -> Array:
        """The chance of lower data in each year, with each member's error around it."""
        below = ndtr((measured - self._members) / self.series.error[:, None])
        with np.errstate(invalid="ignore"):
            return np.nansum(below, 0) / (self.alive * len(below))

    def data_band(self, share: float) -> Array:
        reach = 3 * self.series.error[:, None]
        low = np.fmin.reduce(self._members - reach)
        high = np.fmax.reduce(self._members + reach)
        low, high = np.arcsinh(low), np.arcsinh(high)  # halving gets nowhere beside a runaway
        for _ in range(32):
            middle = (low + high) / 2
            is_under = self._share_below(np.sinh(middle)) < share
            low, high = np.where(is_under, middle, low), np.where(is_under, high, middle)
        return np.sinh((low + high) / 2)

    def coverage(self, period: str) -> float:
        """A year that no member reaches counts as missed."""
        shares = self._share_below(self._data)[self.periods[period]]
        return float(np.mean((BAND[0] <= shares) & (shares <= BAND[1]))) if len(shares) else np.nan

    def trend(self, degree: int = 1) -> Array:
        """Least squares on the fitted years."""
        fitted = self.periods["fitted"]
        if fitted.sum() <= degree:
            return np.full(len(self.years), np.nan)
        curve = np.polynomial.Polynomial.fit(self.years[fitted], self._data[fitted], degree)
        return np.asarray(curve(self.years))

    def rms(self, period: str, curve: Array | None = None) -> float:
        misses = self.misses if curve is None else self._data - curve
        return _rms(misses[self.periods[period]])

    def in_words(self, miss: float) -> str:
        if np.isnan(miss):
            return "unknown"
        if self.series.is_logged:
            return f"{miss:.1%}" if miss < 0.5 else f"a factor of {np.exp(min(miss, 700)):.3g}"
        return f"{miss:.3g} {'' if self.series.unit == '1' else self.series.unit}".strip()

    @cached_property
    def failure(self) -> str:
        """Why the misses of the fitted years are more than noise, or nothing."""
        fitted, rms = self.periods["fitted"], self.rms("fitted")
        count, error = int(fitted.sum()), self.series.stated_error
        if not count:
            return ""
        if error is not None:
            is_far = rms > error * max(_TIMES_NOISE, 4 / np.sqrt(count))
            return f"its stated error is {self.in_words(error)}" * bool(is_far)
        size = 1 if self.series.is_logged else _rms(self._data[fitted])
        if count >= _LEAST_YEARS and rms > _CLOSE_ENOUGH * size:
            smooth = self.rms("fitted", self.trend(3))
            if rms > _TIMES_SMOOTH * smooth * np.sqrt(count / (count - 4)):
                return f"a cubic in time misses by {self.in_words(smooth)}"
        scatter = _rms(np.diff(self.misses[fitted])) / np.sqrt(2)
        is_swinging = rms > _LARGE * size and rms > _TIMES_NOISE * scatter
        return "it stays on one side for many years" * bool(is_swinging)


def misfit_of(fit: Fit) -> pd.DataFrame:
    rows = {}
    for series in fit.series:
        compared = Comparison(fit, series)
        row = rows[series.label] = {
            "log": series.is_logged,
            **{key: np.median(getattr(series, key)) for key in ("scale", "error", "correlation")},
        }
        for period, years in compared.periods.items():
            row[f"years_{period}"] = int(years.sum())
            row[f"rms_{period}"] = compared.rms(period)
            row[f"coverage_{period}"] = compared.coverage(period)
            row[f"trend_rms_{period}"] = compared.rms(period, compared.trend())
        row["follows"] = not compared.failure
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")
    table.attrs = {
        "units": {series.label: series.unit for series in fit.series},
        "credits": {series.label: "; ".join(series.credits) for series in fit.series},
    }
    return table


def _scale_hint(compared: Comparison) -> str:
    misses, scale = compared.misses[compared.periods["fitted"]], compared.series.stated_scale
    if scale is None or not compared.series.is_logged or abs(misses.mean()) < 2 * misses.std():
        return ""
    return (
        f". The data are {compared.in_units(misses.mean()):.3g} times the model's values at the "
        f'scale {scale:g}: check their unit, or set their scale to "estimate"'
    )


def diagnostics_of_series(fit: Fit) -> Iterator[Diagnostic]:
    for series in fit.series:
        compared = Comparison(fit, series)
        held_out = compared.periods["held_out"]
        count, free = compared.periods["fitted"].sum(), len(fit.unknowns)
        if series.stated_error is None and 0 < count <= free + (series.stated_scale is None):
            yield Diagnostic(
                "too-few-values",
                f"too few values of {series.label}: the unknowns may meet its {count} exactly, "
                "and its estimated error then means nothing; state its error",
            )
        if compared.failure:
            yield Diagnostic(
                "cannot-follow",
                f"the model cannot follow {series.label}: it misses by "
                f"{compared.in_words(compared.rms('fitted'))} rms, and {compared.failure}"
                f"{_scale_hint(compared)}",
            )
        if held_out.sum() > 2 and compared.coverage("held_out") < _LEAST_COVERAGE:
            yield Diagnostic(
                "cannot-foretell",
                f"the fit does not foretell {series.label}: its 90% band holds "
                f"{compared.coverage('held_out'):.0%} of the {held_out.sum()} held-out values",
            )
        if (alive := compared.alive[held_out].min(initial=1)) < 1:
            yield Diagnostic(
                "lost-members",
                f"{round((1 - alive) * len(series.error)):,} of {len(series.error):,} members "
                f"have no value of {series.label} in some held-out years, as after a collapse; "
                "those years are judged on the others",
            )


def misfit(fit: object) -> pd.DataFrame:
    """Judge a fit on each series, in the fitted years and in those held out.

    Parameters
    ----------
    fit : xarray.Dataset or path
        A result of `calibrate`.

    Returns
    -------
    pandas.DataFrame
        A row per series. `log` says whether the misses are differences of logarithms (0.03 is
        3%), or plain ones in the data's unit. `scale`, `error` and `correlation` are posterior
        medians. With ``_fitted`` and ``_held_out`` added: `years` counts the values, `rms` is the
        miss of the members' median, `coverage` the share of the values inside the 90% band, and
        `trend_rms` the miss of a straight line through the fitted years (log-linear where `log`).
        `follows` is false where the model cannot follow the series.
    """
    with reading_fit(fit, "misfit") as result:
        return misfit_of(result)
