"""The part of a report that only a fit has."""

import numpy as np
import pandas as pd

from .._calibration.diagnostics import (
    Comparison,
    diagnostics_of,
    misfit_in_words,
    posterior_in_words,
)
from .._calibration.fit import Fit
from .._diagnostics import collecting
from .._errors import InputError
from .._results.observed import data_of, end_of_data
from .._results.result import Result
from .._storage.kinds import Kind
from ..plot._fits import MOST_PAIRED, draw_fit, draw_pairs, draw_projection, projected_series
from . import page

_MOST_SERIES, _MOST_FINDINGS = 12, 3


def _noise(fit: Fit) -> pd.DataFrame:
    def median(values: np.ndarray, is_stated: bool) -> str:
        return f"{np.median(values):.4g}" + (" (fixed)" if is_stated else "")

    rows = [
        {
            "series": series.label,
            "unit": series.unit,
            "compared in": "logarithms" if series.is_logged else "plain differences",
            "scale": median(series.scale, series.stated_scale is not None),
            "error": median(series.error, series.stated_error is not None),
            "year-to-year correlation": median(series.correlation, series.stated_error is not None),
        }
        for series in fit.series
    ]
    return pd.DataFrame(rows)


def _against_the_data(fit: Fit) -> list[str]:
    table, labels = misfit_in_words(fit), [series.label for series in fit.series[:_MOST_SERIES]]
    return [
        page.text(
            "The model is stylised: a fit shows which of its members come closest to the data, "
            "and is no forecast. Held-out years took no part in the fit. The plain trend is a "
            "straight line through the fitted years, in logarithms where the series is compared "
            "in them."
        ),
        *map(page.note, diagnostics_of(fit)),
        page.table(table, table.doubt != ""),
        page.picture(
            page.png_bytes(draw_fit(fit, labels), dpi=90),
            "The dark band holds 90% of the members. The light one adds their errors.",
        ),
        page.table(_noise(fit)),
        *(page.text(f"Data: {credit}.") for credit in fit.credits),
    ]


def _unknowns(fit: Fit) -> list[str]:
    table, names = posterior_in_words(fit), list(fit.unknowns)[:MOST_PAIRED]
    some = f" The first {len(names)} unknowns are shown." * (len(names) < len(table))
    return [
        page.table(table, table.doubt != ""),
        page.picture(
            page.png_bytes(draw_pairs(fit, names), dpi=80),
            f"A slanted cloud means that the data fix a combination of two unknowns.{some}",
        ),
        page.text(
            f"The log evidence is {fit.log_evidence:.1f}, from {fit.evaluations:,} runs. It "
            "compares fits to the same data, in the same years and units: the higher is the better."
        ),
    ]


def _finding(compared: Comparison) -> str:
    parts = []
    for period, years in compared.periods.items():
        if years.any():
            ours, plain = compared.rms(period), compared.rms(period, compared.trend())
            trend = f" (a plain trend: {compared.in_words(plain)})" if np.isfinite(plain) else ""
            parts.append(
                f"{compared.in_words(ours)} in the {period.replace('_', '-')} years{trend}"
            )
    return f"The fit misses {compared.series.label} by {' and by '.join(parts)}."


def _findings(fit: Fit) -> list[str]:
    judged = (Comparison(fit, series) for series in fit.series[:_MOST_FINDINGS])
    findings = [_finding(c) for c in judged if any(years.any() for years in c.periods.values())]
    count = len(diagnostics_of(fit))
    doubts = "is a reason" if count == 1 else f"are {count} reasons"
    return findings + ([f"There {doubts} to doubt the fit: see “The fit”."] if count else [])


def fit_findings(result: Result) -> list[str]:
    """Plain sentences for the opening of the report."""
    try:
        return _findings(Fit(result, "a report"))
    except InputError:  # no fit, or one whose own section says what is wrong
        return []


def _projection(result: Result) -> list[str]:
    try:
        with collecting():  # the report opens with any doubt about the calendar
            figure = draw_projection(result, projected_series(result)[:_MOST_SERIES])
    except InputError as error:
        return [page.note(str(error))]
    chance = " and the noise" if result.draws else ""
    words = (
        f"These members come from a fit, whose data end in {end_of_data(result.ds):g}. The model "
        "is stylised, and what it does after the fitted years is no forecast. A band holds only "
        f"the doubt about the fitted numbers{chance}, and none about the model itself."
    )
    return [
        page.text(words),
        page.picture(page.png_bytes(figure, dpi=90), "The data, and each scenario."),
    ]


def fit_sections(result: Result) -> dict[str, list[str]]:
    """The parts under each heading. A result without data has none."""
    if result.kind is not Kind.FIT:
        return {"Beside the data": _projection(result)} if data_of(result.ds) else {}
    try:
        fit = Fit(result, "this part of the report")
        return {"The fit": _against_the_data(fit), "The unknowns": _unknowns(fit)}
    except InputError as error:
        return {"The fit": [page.note(str(error))]}
