"""From a fit to a decision: runs on fitted members, in calendar years and the data's units."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from harmoney_fast._results import arrays, calendar

pytestmark = pytest.mark.filterwarnings("ignore:a state jumps")
PUSH = {"of": "eta", "calendar": True, "start": 2030, "years": 20, "factor": 0.7}
SCENARIOS = {
    "as is": {},
    "efficiency": {"changes": {"push": PUSH}},
    "war": {"changes": {"war": {"of": "capital", "calendar": True, "start": 2030, "factor": 0.7}}},
}


@pytest.fixture(scope="module")
def fit():
    us = hf.observations("us")
    with warnings.catch_warnings(action="ignore"):
        return hf.calibrate(
            {"extraction": us.primary_energy_ej, "real_gdp": us.real_gdp_bn_usd2017},
            {"gamma": "50%", "kappa_1": (1.1, 2), "a_growth": (0, 0.025)},
            n=60,
            scenario="MC-100",
            changes={"a": {"start": 0, "growth": 0}},
            year_zero=(1880, 1940),
            since=1950,
            until=2000,
            t_end=150,
            seed=1,
        )


@pytest.fixture(scope="module")
def tried(fit):
    outputs = ["real_gdp", "extraction", "population", "real_gdp_max", "rich", "loss"]
    formulas = {"rich": "real_gdp > 100", "loss": "real_gdp_max - real_gdp_final"}
    return hf.run_ensemble(fit, t_end=260, outputs=outputs, formulas=formulas, scenario=SCENARIOS)


def test_a_run_keeps_the_data_also_in_a_file_and_when_run_again(fit, tried):
    streamed = hf.run_ensemble(tried.isel(member=slice(9)), out="tried.nc")
    for ds in (tried.isel(member=slice(9)), streamed, hf.run_study("tried.nc")):
        for name in ("year_zero", "scale_real_gdp", "observed_extraction"):
            np.testing.assert_array_equal(ds.coords[name], fit.isel(member=slice(9))[name])
        assert ds.observed_real_gdp.source == fit.observed_real_gdp.source
    assert "year" in hf.run_ensemble(fit, formulas={"year": "time"}).data_vars


def test_calendar_gives_the_fitted_series(fit, tried):
    for real in (hf.calendar(fit), hf.calendar(tried).sel(scenario="efficiency")):
        for name in ("real_gdp", "extraction"):
            fitted = fit[f"fitted_{name}"].sel(year=slice(1950, None))
            np.testing.assert_allclose(real[name].sel(time=fitted.year.values), fitted, rtol=1e-3)
            assert real[name].units == fitted.units
        assert real.population.units == "people"


def test_a_policy_equals_as_is_until_it_starts(tried):
    effect = hf.difference(hf.calendar(tried), "real_gdp", relative=True)
    assert abs(effect.sel(time=slice(2029))).max() < 2e-5
    assert effect.sel(scenario="war", time=2030).median() < -0.1
    assert (abs(effect.sel(scenario="efficiency", time=2045)) > 1e-3).all()


def test_calendar_years_are_those_of_a_member_solved_for_them(tried):
    real = hf.calendar(tried)
    assert real.time[0] == np.ceil(tried.year_zero.max())
    assert real.time[-1] == np.floor(tried.year_zero.min() + 260)
    one = tried.isel(member=[5])
    fine = hf.calendar(hf.run_ensemble(one, dt=0.1))
    for year in (1999, 2029, 2030, 2031, 2050):
        name = f"real_gdp_at_{year - one.year_zero.item():.10f}"
        exact = hf.run_ensemble(one, outputs=name)[name] * one.scale_real_gdp
        ours = hf.summary(real, f"real_gdp_at_{year}").isel(member=[5])
        np.testing.assert_allclose(ours[:2], exact[:2], rtol=3e-4)
        np.testing.assert_allclose(hf.summary(fine, f"real_gdp_at_{year}"), exact, rtol=5e-3)
    with pytest.warns(hf.HarmoneyWarning, match="a state jumps between two output times"):
        hf.calendar(one)


@pytest.mark.slow
def test_summaries_are_taken_anew_and_conditions_stay_conditions(fit, tried):
    real = hf.calendar(tried)
    np.testing.assert_array_equal(real.real_gdp_max, real.real_gdp.max("time"))
    loss = (real.real_gdp_max - real.real_gdp[..., -1]) / real.scale_real_gdp
    np.testing.assert_allclose(hf.summary(real, "loss"), loss, atol=1e-9)
    assert set(np.unique(real.rich.fillna(0))) == {0, 1}
    assert hf.summary(real, "real_gdp_peak_time").min() > 1940
    with pytest.raises(hf.InputError, match="rich_max was not kept"):
        hf.summary(real.drop_vars("rich"), "rich_max")
    ds = hf.run_ensemble(fit, outputs=["real_gdp", "real_gdp_at_100", "debt_ratio_max"])
    with pytest.warns(hf.HarmoneyWarning, match="real_gdp_at_100 and debt_ratio_max cannot"):
        assert "debt_ratio_max" not in hf.calendar(ds)


def test_a_member_that_ends_has_no_value_afterwards():
    table = pd.DataFrame({"end_by": [0, -1e3], "year_zero": [1900.25, 1903.5]})
    ds = hf.run_ensemble(table, changes={"end": {"of": "wage", "start": 20.2}}, t_end=40.5)
    real = hf.calendar(ds)
    assert real.t_stop.values.tolist() == pytest.approx([1940.75, 1923.7])
    assert real.time[real.real_gdp[1].notnull()].max() == 1923 and real.real_gdp[0].notnull().all()
    assert hf.summary(real, "real_gdp > 0")[1].notnull().sum() == 20


@pytest.mark.slow
@pytest.mark.usefixtures("all_files_are_large")
def test_a_file_is_converted_as_it_is_read(tried, monkeypatch):
    many = tried.isel(member=np.arange(4200) % 60, scenario=[0, 1]).assign_coords(
        member=np.arange(4200)
    )
    hf.run_ensemble(many, outputs=["real_gdp"], out="many.nc").close()
    expected = hf.calendar(many).real_gdp
    monkeypatch.setattr(arrays, "SLAB_BYTES", 2**17)
    monkeypatch.setattr(calendar, "_CELLS_TO_READ", 2**14)
    tracemalloc.start()
    with hf.calendar("many.nc") as real:
        peaks = hf.summary(real, "real_gdp_max")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert used < expected.nbytes / 2
        np.testing.assert_array_equal(peaks, expected.max("time"))
        for part in ({"member": [7, 2], "time": 90}, {"scenario": 1, "time": slice(80, 99, 3)}):
            xr.testing.assert_equal(real.real_gdp.isel(part).variable, expected.isel(part).variable)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_every_analysis_takes_it(tried, capsys):
    real = hf.calendar(tried)
    real.to_netcdf("real.nc")
    assert hf.calendar("real.nc").time.equals(real.time)
    effect = hf.difference("real.nc", "real_gdp_at_2050", relative=True).sel(scenario="efficiency")
    assert hf.sensitivity(real, effect).share.notnull().all()
    assert hf.sensitivity(real.sel(scenario="war"), "real_gdp_max").share.notnull().all()
    ours = hf.accounts(real, 2050, member=3, scenario="war").balance_sheet
    theirs = hf.accounts(tried, 2050 - tried.year_zero[3].item(), member=3, scenario="war")
    pd.testing.assert_frame_equal(ours, theirs.balance_sheet)
    np.testing.assert_array_equal(hf.run_ensemble(real).real_gdp, tried.real_gdp)
    labels = [text.get_text() for text in hf.plot.fan(real, "real_gdp").axes[0].get_legend().texts]
    assert "war changes in 2030" in labels and any("the data end in" in text for text in labels)
    tried.to_netcdf("tried.nc")
    assert not main(["export", "tried.nc", "real_gdp_at_2050", "--calendar", "-o", "a.csv"])
    table = pd.read_csv("a.csv", comment="#")
    np.testing.assert_allclose(table.real_gdp_at_2050, real.real_gdp.sel(time=2050).values.ravel())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_a_projection_says_what_it_rests_on(fit):
    plague = {"of": "population", "calendar": True, "start": 1990, "factor": 0.3}
    scenario = {"as is": {}, "plague": {"changes": {"plague": plague}}}
    ds = hf.run_ensemble(fit, t_end=200, outputs=["real_gdp"], scenario=scenario)
    figure = hf.plot.fit(ds)
    (ax,) = figure.axes
    assert "100% died off (half of them by 199" in " ".join(ax.get_title("left").split())
    dots = np.concatenate([line.get_ydata() for line in ax.lines if line.get_marker() == "o"])
    np.testing.assert_array_equal(
        dots, fit.observed_real_gdp.sel(year=slice(1950, None)).dropna("year")
    )
    page = hf.report(ds, "page.html").read_text()
    for words in (
        "Beside the data",
        "data end in",
        "half of them by 199",
        fit.fitted_real_gdp.units,
    ):
        assert words in page
    with pytest.raises(hf.InputError, match="kept no observed series"):
        hf.plot.fit(hf.run_ensemble(fit, outputs=["population"]))


def test_what_calendar_cannot_do_is_said(tried):
    for ds, message in (
        (hf.simulate(t_end=5), "needs the calendar year of t = 0"),
        (tried.isel(time=[0, 1, 2, 50, 51]), "evenly spaced"),
        (tried.isel(time=slice(4)).assign_coords(year_zero=tried.member * 9.0), "no calendar year"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.calendar(ds)
    with pytest.warns(hf.HarmoneyWarning, match="every 10 years"):
        hf.calendar(tried.isel(time=slice(0, None, 10)))
