"""Numbers that look comparable and are not."""

import warnings

import numpy as np
import pytest

import harmoney_fast as hf
from tests.analysis.support import VARY


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="error"):
        return function(*arguments, **options)


def test_a_summary_whose_series_was_overwritten(thousand):
    per_head = thousand.assign(real_gdp=thousand.real_gdp / thousand.population)
    with pytest.warns(UserWarning, match="real_gdp_max does not follow from real_gdp"):
        hf.summary(per_head, "real_gdp_max")
    anew = quietly(hf.summary, per_head.drop_vars("real_gdp_max"), "real_gdp_max")
    np.testing.assert_array_equal(anew, per_head.real_gdp.max("time"))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"dtype": "float32"}, {"precision": "single"}])
def test_no_summary_of_a_run_is_taken_for_a_changed_one(options):
    kinds = "final last max min mean total peak_time at_100 at_87.5".split()
    series = ["debt_ratio", "gdp_growth", "nominal_gdp"]
    names = [f"{name}_{kind}" for name in series for kind in kinds]
    vary = {"mu": (0.08, 0.16), "gamma": {"dist": "loguniform", "low": 1e-6, "high": 1e-2}}
    ds = hf.run_ensemble(
        vary, 32, scenario="MC-100", seed=1, dt=10, outputs=series + names, **options
    )
    for name in names:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            np.testing.assert_array_equal(hf.summary(ds, name), ds[name])
        has_overflown = "dtype" in options and np.isinf(ds[name]).any()
        assert [one.message.code for one in caught] == ["single-precision"] * int(has_overflown)


def test_the_time_of_a_peak_follows_the_calendar():
    ds = hf.run_ensemble(VARY, 5, seed=1, outputs=["debt_ratio", "debt_ratio_peak_time"])
    ds = ds.assign_coords(time=ds.time + 1900)
    peaks = hf.summary(ds, "debt_ratio_peak_time")
    np.testing.assert_array_equal(peaks, ds.debt_ratio.idxmax("time"))


def test_a_total_across_a_gap(thousand):
    ends = thousand.where((thousand.time <= 50) | (thousand.time >= 250), drop=True)
    with pytest.warns(UserWarning, match="no times between t = 50 and 250"):
        hf.summary(ends, "real_gdp_total")
    quietly(hf.summary, ends, "population_max")


def test_real_money_at_different_start_prices(dear_money):
    outputs = ["per_head_final", "real_gdp_final", "real_gdp_common_final", "population_final"]
    options = {"formulas": {"per_head": "real_gdp / population"}, "outputs": outputs, "seed": 1}
    ds = hf.run_ensemble(VARY, 5, scenario=["FC-000", "MC-000"], **options)
    for name in outputs[:2]:
        with pytest.warns(UserWarning, match="own start prices.*real_gdp_common"):
            hf.difference(ds, name)
    for name in outputs[2:]:
        quietly(hf.difference, ds, name)
    quietly(hf.difference, dear_money, "real_gdp_final")
    page = hf.report(ds, "report.html").read_text(encoding="utf-8")
    assert "starts at another size in “MC-000”" in page
    assert "Part of that is only a difference in the start prices" in page


def test_stacked_and_swapped_members(dear_money, thousand):
    with pytest.raises(hf.InputError, match="unstack"):
        hf.summary(dear_money.stack(run=["scenario", "member"]), "debt_ratio_max")
    with pytest.raises(hf.InputError, match=r'swap_dims\(mu="member"\)'):
        hf.sensitivity(thousand.swap_dims(member="mu"), "debt_ratio_max")


def test_a_formula_on_a_slice_of_calendar_years(half_collapsed):
    early = half_collapsed.assign_coords(time=half_collapsed.time + 1900).sel(time=[1900, 1910])
    np.testing.assert_array_equal(hf.summary(early, "2 * population"), 2 * early.population)
