"""What a fit says of each unknown, its tables as people read them, and why not to trust it."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._diagnostics import Diagnostic
from .fit import PRIOR_SHARES, Fit, Prior, reading_fit
from .misfit import Comparison, diagnostics_of_series

Array = NDArray[np.float64]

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
                "doubt": "at a bound" * row.at_bound + "unconstrained" * row.unconstrained,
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
                        "doubt": "cannot follow" * is_doubted,
                    }
                )
    return pd.DataFrame(rows)
