"""Judge a fit: each unknown, each series, and every reason not to trust it."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._analysis.fates import last_year_of
from .._arrays import Array
from .._diagnostics import Diagnostic
from .._results.arrays import quantiles
from .._results.result import Result
from .._study.members import YEAR
from .fit import PRIOR_SHARES, Fit, FittedSeries, Prior, reading_fit

BAND = (0.05, 0.95)
# The misses are judged relative to the size of the data.
_CLOSE_ENOUGH = 0.01
_LARGE = 0.1
_TIMES_SMOOTH = 2.5  # the misses of a cubic in time
_TIMES_NOISE = 2.0  # a stated error, or the misses' own scatter from one year to the next
_LEAST_YEARS = 8  # for a cubic to say anything
_LEAST_COVERAGE = 0.5
_FAR_OFF = 1000  # times the data: a larger miss is that of a runaway, and its size says nothing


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
            if miss > math.log(_FAR_OFF):
                return f"a factor of over {_FAR_OFF:,}"
            return f"{miss:.1%}" if miss < 0.5 else f"a factor of {np.exp(miss):.3g}"
        if miss > _FAR_OFF * np.nanmax(np.abs(self._data)) > 0:
            return f"over {_FAR_OFF:,} times the largest observed value"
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
            return f"its stated error is {self.in_words(error)}" if is_far else ""
        size = 1 if self.series.is_logged else _rms(self._data[fitted])
        if count >= _LEAST_YEARS and rms > _CLOSE_ENOUGH * size:
            smooth = self.rms("fitted", self.trend(3))
            if rms > _TIMES_SMOOTH * smooth * np.sqrt(count / (count - 4)):
                return f"a cubic in time misses by {self.in_words(smooth)}"
        scatter = _rms(np.diff(self.misses[fitted])) / np.sqrt(2)
        is_swinging = rms > _LARGE * size and rms > _TIMES_NOISE * scatter
        return "it stays on one side for many years" if is_swinging else ""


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
    ratio = compared.in_units(np.array(misses.mean()))
    return (
        f". The data are {ratio:.3g} times the model's values at the "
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


# All in shares of the prior, so that they hold for any distribution.
_FREE_WIDTH = 0.8  # of the 90% interval; the prior's own is 0.9
_LEANING = 0.3  # the median is at most this far from a bound
# The nearest 5% are this much nearer to the bound than the median. A Gaussian that is cut at its
# peak has 0.09, and one that is cut two standard deviations from it has 0.26.
_CROWDING = 0.15
_FAR_TAIL = 0.01  # where the median has to lie, on a side with no bound
_FREE_LEVELS = 0.1  # of the members would have to change their level to give the prior


def _verdict(values: Array, prior: Prior) -> tuple[str, bool]:
    """The side at which the members crowd, if any, and whether they are spread as the prior is."""
    if prior.levels:
        levels, counts = np.unique(prior.levels, return_counts=True)
        moved = np.abs((values == levels[:, None]).mean(1) - counts / counts.sum()).sum() / 2
        return "", bool(moved < _FREE_LEVELS)
    shares = np.interp(values, prior.quantiles, PRIOR_SHARES)
    for side, bound, own in (("low", prior.low, shares), ("high", prior.high, 1 - shares)):
        nearest, median = np.quantile(own, (0.05, 0.5))
        is_crowded = median < _LEANING and nearest < _CROWDING * median + 2 * PRIOR_SHARES[0]
        if is_crowded if np.isfinite(bound) else median < _FAR_TAIL:
            return side, False
    return "", bool(np.ptp(np.quantile(shares, (0.05, 0.95))) > _FREE_WIDTH)


def posterior_of(fit: Fit) -> pd.DataFrame:
    best, rows = np.argmax(fit.log_likelihood), {}
    for name, values in fit.unknowns.items():
        prior = fit.priors[name]
        side, is_free = _verdict(values, prior)
        method = "inverted_cdf" if prior.levels else "linear"
        median, low, high = np.quantile(values, (0.5, 0.05, 0.95), method=method)  # type: ignore[call-overload]
        rows[name] = {
            "prior_low": prior.low,
            "prior_high": prior.high,
            "median": median,
            "low": low,
            "high": high,
            "best": values[best],
            "at_bound": bool(side),
            "unconstrained": is_free,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("unknown")


def diagnostics_of_unknowns(fit: Fit) -> Iterator[Diagnostic]:
    verdicts = {name: _verdict(values, fit.priors[name]) for name, values in fit.unknowns.items()}
    crowded = []
    for name, (side, _) in verdicts.items():
        if side:
            bound = getattr(fit.priors[name], side)
            where = f"{bound:g}" if np.isfinite(bound) else "far in the tail of its prior"
            crowded.append(f"{name} ({side}: {where})")
    free = [name for name, (_, is_free) in verdicts.items() if is_free]
    if crowded:
        yield Diagnostic(
            "at-bound",
            f"at a bound: {', '.join(crowded)}. The members crowd against the end of the prior, "
            "so the range shapes the estimate; widen it, unless the values beyond make no sense",
        )
    if free:
        yield Diagnostic(
            "unconstrained",
            f"unconstrained by the data: {', '.join(free)}. The interval is nearly the prior's, "
            "so its median is no estimate",
        )


def posterior(fit: object) -> pd.DataFrame:
    """Summarise what a fit says of each unknown.

    Parameters
    ----------
    fit : xarray.Dataset or path
        A result of `calibrate`.

    Returns
    -------
    pandas.DataFrame
        A row per unknown, `year_zero` among them if it was estimated. `prior_low` and
        `prior_high` are the prior's range; `median`, `low` and `high` the posterior's median and
        90% interval; `best` the value in the member of the highest likelihood. `at_bound` says
        that the members crowd at an end of the prior, and `unconstrained` that they are spread
        nearly as the prior is.
    """
    with reading_fit(fit, "posterior") as result:
        return posterior_of(result)


def diagnostics_of(fit: Fit) -> list[Diagnostic]:
    """Every reason not to trust a fit."""
    unmixed = (
        "the population has not mixed, so its intervals and its evidence may be wrong; raise n, "
        "narrow the priors or fit fewer unknowns, and compare the fits of two seeds"
    )
    found = [] if fit.has_mixed else [Diagnostic("not-mixed", unmixed)]
    return [*found, *diagnostics_of_unknowns(fit), *diagnostics_of_series(fit)]


def horizon_in_words(result: Result) -> str:
    """To follow the counts of fitted members, which pass for those of the data's years."""
    if (end := last_year_of(result)) is None:
        return ""
    words = (
        f"These counts are of the whole run, to about {end} (t = {result.study.solving.t_end:g})"
    )
    if YEAR not in result.ds.coords or end <= (last := float(result.ds[YEAR].max())):
        return f"{words}."
    return f"{words}. The data end in {last:g}, and what the model does after that is no forecast."


def posterior_in_words(fit: Fit) -> pd.DataFrame:
    rows = []
    for name, row in posterior_of(fit).iterrows():
        size, width = max(abs(row.low), abs(row.high)), row.high - row.low
        # Enough digits to tell the ends of the interval apart, and a year is never 1.9e+03.
        digits = max(4, math.ceil(math.log10(size / width)) + 2) if width else 4
        shown = {key: f"{row[key]:.{digits}g}" for key in ("median", "low", "high", "best")}
        rows.append(
            {
                "unknown": name,
                "prior": f"{row.prior_low:g} to {row.prior_high:g}",
                "median": shown["median"],
                "90% interval": f"{shown['low']} to {shown['high']}",
                "best": shown["best"],
                "doubt": ("at a bound" if row.at_bound else "")
                + ("unconstrained" if row.unconstrained else ""),
            }
        )
    return pd.DataFrame(rows)


def misfit_in_words(fit: Fit) -> pd.DataFrame:
    rows = []
    for series in fit.series:
        compared = Comparison(fit, series)
        for period, is_in in compared.periods.items():
            if is_in.any():
                years = fit.years[is_in]
                is_doubted = period == "fitted" and bool(compared.failure)
                rows.append(
                    {
                        "series": series.label,
                        "years": f"{years.min():g} to {years.max():g}, {period.replace('_', ' ')}",
                        "rms miss": compared.in_words(compared.rms(period)),
                        "of a plain trend": compared.in_words(
                            compared.rms(period, compared.trend())
                        ),
                        "in the 90% band": f"{compared.coverage(period):.0%}",
                        "doubt": "cannot follow" if is_doubted else "",
                    }
                )
    return pd.DataFrame(rows)
