"""A fit in words: its tables as people read them, and every reason not to trust it."""

import math

import pandas as pd

from .misfit import Comparison, doubts_of_series
from .posterior import doubts_of_unknowns, posterior_of
from .stored import Fit


def doubts_of(fit: Fit) -> list[str]:
    unmixed = (
        "the population has not mixed, so its intervals and its evidence may be wrong; raise n, "
        "narrow the priors or fit fewer unknowns, and compare the fits of two seeds"
    )
    return [unmixed] * (not fit.has_mixed) + doubts_of_unknowns(fit) + doubts_of_series(fit)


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
