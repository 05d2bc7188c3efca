"""The report says what the data show."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


def opening(page):
    return "\n".join(page.locator("li").all_inner_texts())


def test_members_that_ran_away(wide, open_page):
    ds = wide[["debt_ratio", "status", "t_stop", "feasible", "steps", "runaway", "die_off"]]
    page = open_page(hf.report(ds, "report.html"))
    said = opening(page)
    assert f"Of 500 members, {int(wide.runaway.sum())} (36%) ran away" in said
    assert f"{int(wide.die_off.sum())} (37%) died off" in said
    share = float(hf.sensitivity(ds, "debt_ratio_max").share.sel(parameter="mu"))
    assert (
        f"debt_ratio_max depends most on mu (markup of price over cost), which explains {share:.0%}"
        in said
    )
    figure = page.locator("figure", has=page.get_by_alt_text("indices of debt_ratio_max"))
    assert "runaway members hold most of the variance" in figure.inner_text()
    assert page.get_by_alt_text("boxes for runaway").is_visible()


def test_a_policys_effect(dear_money, open_page):
    ds = dear_money.drop_vars("real_gdp")
    page = open_page(hf.report(ds, "report.html"))
    peak = ds.debt_ratio.max("time").values
    change = peak[1] - peak[0]
    row = page.locator("table", has_text="higher in").locator("tr", has_text="debt_ratio_max")
    _, _, *spread, higher, lower, same, _ = row.locator("td").all_inner_texts()
    np.testing.assert_allclose(
        list(map(float, spread)), np.quantile(change, (0.05, 0.5, 0.95)), 5e-3
    )
    # A rise that comes after the peak leaves no more than the solver's error.
    assert (change <= 3e-5).any()
    assert (higher, lower, same) == (
        f"{np.mean(change > 3e-5):.0%}",
        "0%",
        f"{np.mean(change <= 3e-5):.0%}",
    )
    sentence = (
        f"“dear money” raises debt_ratio_max in {higher} of the members. .* most on r_l_start"
    )
    assert re.search(sentence, opening(page))


def test_the_size_of_a_runaway_is_not_given_as_an_effect(open_page, capsys):
    dear = {"base": "MC-100", "changes": {"r_l": {"start": 20, "to": 0.11}}}
    options = {"scenario": {"as is": "MC-100", "dear": dear}, "seed": 1, "out": "runs.nc"}
    outputs = ["debt_ratio_max", "interest_share_max"]
    with hf.run_ensemble({"mu": "10%"}, 40, outputs=outputs, **options) as ds:
        base, own = ds.debt_ratio_max.values
    assert np.median(own) > 1e9 and base.max() < 1
    page = open_page(hf.report("runs.nc", "report.html"))
    assert not re.search(r"\de\+\d", page.inner_text("body"))
    said, rest = opening(page), own < 100
    assert f"It runs away in {np.mean(~rest):.0%} of them, against 0% in “as is”" in said
    median = np.median((own - base)[rest])
    assert f"{rest.sum()} that run away in neither, the median change is {median:+.3g} y" in said
    main(["difference", "runs.nc", "debt_ratio_max"])
    assert re.search(r"dear +0\.\d+ +ran away +ran away", capsys.readouterr().out)


def test_a_fit_opens_with_how_it_fits_and_warns_beside_each_ranking(open_page):
    truth = hf.simulate(outputs="capital", t_end=40, dt=5).capital.to_series()
    truth.index += 1900
    options = {"n": 100, "seed": 1, "error": 0.05, "outputs": "capital_max", "t_end": 60}
    fit = hf.calibrate(
        {"capital": truth}, {"kappa_1": "20%", "mu": "20%"}, year_zero=1900, **options
    )
    page = open_page(hf.report(fit, "report.html"))
    assert page.locator("h3").first.inner_text() == "The fit"
    figure = page.locator("figure", has=page.get_by_alt_text("indices of capital_max"))
    assert "a fit, so their parameters are correlated" in figure.inner_text()
    assert "to about 1960 (t = 60). The data end in 1940" in opening(page)
    title = hf.plot.scatter(fit, "capital_max", "mu").axes[0].get_title("left")
    assert title.split()[-3:] == ["by", "about", "1960"]
    hf.to_csv(fit, "a.csv")
    assert len(Path("a.csv").read_text().splitlines()) == 101
    assert "origin" not in Path("a.csv").read_text()


def test_a_users_model_needs_only_the_file_and_its_code_is_never_run():
    source = (ROOT / "ensembles/climate.py").read_text() + "\nopen('ran', 'w').close()\n"
    Path("mine.py").write_text(source)
    outputs = ["carbon", "capital_max"]
    vary = {"damage": (0, 0.2), "kappa_1": "1%"}
    hf.run_ensemble(vary, 80, model="mine.py", outputs=outputs, seed=1, dt=30, out="a.nc").close()
    Path("ran").unlink()
    page = hf.report("a.nc", "report.html").read_text(encoding="utf-8")
    assert "depend most on damage (rise of depreciation" in page
    assert "--model MODEL.py" in page
    assert hf.discover("a.nc", "carbon_total * damage > 2e4").boxes
    assert "extracted, and not yet absorbed" in hf.plot.fan("a.nc", "carbon").axes[0].get_ylabel()
    with xr.open_dataset("a.nc") as ds:
        np.testing.assert_array_equal(hf.summary(ds, "carbon / carbon_years"), ds.carbon / 120)
        with pytest.raises(hf.InputError, match="delta changes in time"):
            hf.summary(ds, "carbon * delta")
        with pytest.raises(hf.InputError, match="damage_path_final was not kept"):
            hf.summary(ds, "damage_path_final")
    assert not Path("ran").exists()


def test_a_debt_that_is_gone_by_the_end_is_not_ranked(open_page):
    ds = hf.run_ensemble({"kappa_1": "10%"}, 50, seed=1, dt=10, outputs="debt_ratio")
    assert abs(ds.debt_ratio.isel(time=-1)).max() < 1e-5
    said = opening(open_page(hf.report(ds, "report.html")))
    assert "debt_ratio_final is next to zero in every member" in said
    assert "debt_ratio_max depends most on kappa_1" in said


def test_a_screening_swamped_by_runaways_does_not_say_that_nothing_matters(open_page):
    vary = {"mu": (0.1, 0.16), "r_l": (0, 0.08), "r_m": (0, 0.01)}
    options = {"design": "morris", "scenario": "MC-100", "outputs": "debt_ratio_max", "seed": 1}
    said = opening(open_page(hf.report(hf.run_ensemble(vary, 10, **options), "report.html")))
    assert "cannot tell which parameter decides debt_ratio_max. Mind the warning" in said
