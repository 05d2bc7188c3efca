"""What a fit holds, what it warns of, and what can be done with it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from scipy import stats

import harmoney_fast as hf
from harmoney_fast._calibration.fit import _origin
from harmoney_fast._calibration.smc import sampler
from harmoney_fast._cli.main import main
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = {"n": 200, "t_end": 40, "dt": 10, "seed": 1}


@pytest.fixture
def fit(united_states):
    return united_states[0]


@pytest.fixture(scope="module")
def twin():
    run = hf.simulate(t_end=40).sel(time=slice(1, None))
    noise = np.random.default_rng(1).normal(0, 0.01, (40, 2))
    return run.to_pandas()[["extraction", "population"]] * np.exp(noise)


def test_a_seed_gives_the_same_fit_whatever_the_workers(twin):
    def run(**keywords):
        return hf.calibrate(twin, {"gamma": "30%", "beta_n": "30%"}, 1500, t_end=40, **keywords)

    unseeded = run(n_jobs=1)
    assert run(n_jobs=3, seed=int(unseeded.attrs["seed"])).identical(unseeded)
    assert not np.isin(run(seed=0).gamma, unseeded.gamma).any()


def test_a_good_fit_has_a_bar_and_no_warning(twin, recwarn, capsys):
    hf.calibrate(twin, {"beta_n": "50%"}, until=30, progress=True, **SMALL)
    assert [str(warning.message) for warning in recwarn] == []
    shown = capsys.readouterr().err
    assert "fitting 100%" in shown
    assert "fitted 200 members" in shown
    assert "0 ran away" in shown


def test_the_warnings_of_a_poor_fit_point_at_the_call(united_states):
    messages = [str(warning.message) for warning in united_states[1]]
    for words in (
        "11 earlier values",
        "unconstrained by the data: gamma",
        "cannot follow real_gdp",
    ):
        assert sum(words in message for message in messages) == 1
    assert {Path(warning.filename).name for warning in united_states[1]} == {"conftest.py"}


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ((0.034, 0.05), r"beta_n \(low: 0.034\)"),
        ((0.015, 0.026), r"beta_n \(high: 0.026\)"),
        (stats.lognorm(0.05, scale=0.025), "far in the tail"),
    ],
)
def test_an_unknown_at_its_bound_and_one_that_is_free(twin, prior, words):
    vary = {"beta_n": prior, "r_m": (0, 0.02), "tau_v": {"values": [1, 2]}}
    with pytest.warns(UserWarning, match=f"at a bound: .*{words}"):
        table = hf.posterior(hf.calibrate(twin, vary, scale=1, error=0.01, **SMALL | {"n": 600}))
    assert table.at_bound.tolist() == [True, False, False]
    assert table.unconstrained.tolist() == [False, True, True]


def test_a_population_that_has_not_mixed(twin, monkeypatch):
    monkeypatch.setattr(sampler, "_STAGES", 1)
    with pytest.warns(UserWarning, match="has not mixed"):
        hf.calibrate(twin, {"beta_n": "50%"}, scale=1, error=0.001, **SMALL)


def test_series_that_the_model_cannot_follow_or_foretell(twin):
    vary, share = {"beta_n": "50%"}, hf.simulate(t_end=40).wage_share
    with pytest.warns(UserWarning, match=r"cannot follow wage_share.* (99|100).* times.*unit"):
        hf.calibrate({"wage_share": 100 * share}, vary, **SMALL)
    assert hf.misfit(
        hf.calibrate({"wage_share": 100 * share}, vary, scale="estimate", **SMALL)
    ).scale.item() == pytest.approx(100, rel=0.01)
    with pytest.warns(UserWarning, match="cannot follow population.* stated error is 0.2%"):
        hf.calibrate(twin[["population"]], vary, error=0.002, **SMALL)
    with pytest.warns(UserWarning, match="cannot follow population.* one side"):
        hf.calibrate(
            {"population": twin.population * (1 + np.sin(twin.index / 2) / 3)}, vary, **SMALL
        )
    with pytest.warns(UserWarning, match="too few values of population"):
        hf.calibrate(twin[["population"]][::15], vary | {"r_m": (0, 1)}, **SMALL)
    with pytest.warns(UserWarning, match="does not foretell population.* 0% of the 10"):
        shifted = twin.population * np.where(twin.index > 30, 1.3, 1)
        hf.calibrate({"population": shifted}, vary, until=30, **SMALL)


def test_held_out_years_take_no_part(twin):
    spoilt = twin.mul(np.where(twin.index > 30, 2, 1), axis=0)
    first, second = (hf.calibrate(t, {"beta_n": "50%"}, until=30, **SMALL) for t in (twin, spoilt))
    assert first.beta_n.equals(second.beta_n)
    assert first.log_evidence == second.log_evidence


def test_fits_are_joined_only_if_they_sample_one_posterior(twin):
    first, reseeded, shorter = (
        hf.calibrate(twin, {"beta_n": "50%"}, **SMALL | own)
        for own in ({}, {"seed": 2}, {"until": 30})
    )
    joined = xr.concat([first, reseeded], "member")
    assert hf.posterior(joined)["median"].item() == pytest.approx(float(joined.beta_n.median()))
    with pytest.raises(hf.InputError, match="one fit at a time"):
        hf.misfit(xr.concat([first, shorter], "member"))


def test_the_tables_equal_the_same_worked_out_by_hand(fit):
    row = hf.posterior(fit).loc["year_zero"]
    assert row[["prior_low", "prior_high"]].tolist() == [1850, 1940]
    np.testing.assert_allclose(
        row[["low", "median", "high"]].tolist(), fit.year_zero.quantile([0.05, 0.5, 0.95])
    )
    assert row.best == fit.year_zero[int(fit.log_likelihood.argmax("member"))]

    row, rng = hf.misfit(fit).loc["extraction"], np.random.default_rng(1)
    data = np.log(hf.observations("us").primary_energy_ej.dropna())
    members = np.log(fit.fitted_extraction.sel(year=data.index).values)
    draws = members + fit.error_extraction.values[:, None] * rng.normal(size=(50, *members.shape))
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    line = stats.linregress(data.loc[:2000].index, data.loc[:2000])
    for period, years in (("fitted", data.index <= 2000), ("held_out", data.index > 2000)):
        for column, curve in (
            ("rms", np.median(members, 0)),
            ("trend_rms", line.intercept + line.slope * data.index),
        ):
            rms = np.sqrt(((data - curve)[years] ** 2).mean())
            assert row[f"{column}_{period}"] == pytest.approx(rms)
        assert row[f"years_{period}"] == years.sum()
        inside = data.between(low, high)[years].mean()
        assert row[f"coverage_{period}"] == pytest.approx(inside, abs=1.5 / years.sum())


def test_a_fit_is_sliced_masked_and_saved_like_any_result(fit):
    keep = fit.gamma > 0.01
    some = fit.isel(member=keep)
    some.to_netcdf("some.nc")
    for other in (
        fit.where(keep),
        fit.where(keep, drop=True),
        "some.nc",
        some.sel(time=[20, 40]),
        some.sortby(-some.year),
    ):
        pd.testing.assert_frame_equal(hf.misfit(other), hf.misfit(some))
        pd.testing.assert_frame_equal(hf.posterior(other), hf.posterior(some))
    assert hf.posterior(fit.isel(member=3)).best.gamma == fit.gamma[3]
    assert hf.run_study("some.nc").log_likelihood.values.tolist() == list(some.log_likelihood)
    for broken, words in (
        (fit.drop_dims("year"), "has lost"),
        (fit.sel(year=slice(3000, None)), "no observed years"),
        (fit.assign_attrs(calibration="[]"), "damaged"),
        (hf.run_ensemble(some, t_end=20), "needs a result of calibrate"),
        (xr.concat([fit, fit], "trial"), "trial"),
    ):
        with pytest.raises(hf.InputError, match=words):
            hf.misfit(broken)


def test_policies_and_analyses_take_a_fit(fit):
    dear = {"changes": {"r_l": {"start": 100, "to": 0.08}}}
    ds = hf.run_ensemble(fit, scenario={"as is": "MC-100", "dear": dear})
    np.testing.assert_array_equal(ds.real_gdp.sel(scenario="as is"), fit.real_gdp)
    np.testing.assert_array_equal(ds.year_zero, fit.year_zero)
    assert (hf.difference(ds, "real_gdp_final", against="as is") != 0).all()
    with pytest.warns(UserWarning, match="correlated"):
        hf.sensitivity(fit, "real_gdp_final")
    hf.to_csv(fit, "fit.csv", ["real_gdp_final", "log_likelihood"])
    assert len(pd.read_csv("fit.csv")) == 300


@pytest.mark.slow
def test_a_stored_fit_runs_again_and_is_fitted_again(twin):
    observed = {
        "extraction / population": twin.extraction / twin.population,
        "population": twin.population,
    }
    options = {"scenario": {"mine": {"base": "FC-000", "params": {"mu": 0.12}}}, "dtype": "float32"}
    options |= {"error": {"population": 0.01}, "year_zero": (-5, 0), "since": 3, "until": 35}
    fit = hf.calibrate(
        observed, {"beta_n": "50%"}, out="a b.nc", compress=True, **options | SMALL | {"t_end": 50}
    )
    assert fit.population.encoding["zlib"]
    assert list(hf.misfit(fit).index) == list(observed)
    assert hf.run_study("a b.nc").identical(fit)
    assert hf.run_study("a b.nc", seed=1).identical(fit)
    assert hf.misfit(hf.run_study("a b.nc", until=20, n=50)).years_fitted.tolist() == [18, 18]
    assert hf.posterior(hf.run_study("a b.nc", outputs="capital")).equals(hf.posterior(fit))
    assert "log_likelihood" not in hf.run_study("a b.nc", params={"delta": 0.04})


def test_a_stored_fit_names_no_file_to_read(fit):
    Path("priors.txt").write_text("gamma 0.005 0.015\n")
    record = json.loads(fit.calibration) | {"vary": "priors.txt"}
    forged = fit.assign_coords(fit_origin=xr.full_like(fit.fit_origin, _origin(record)))
    forged.assign_attrs(calibration=json.dumps(record)).to_netcdf("fit.nc")
    with pytest.raises(hf.InputError, match="damaged"):
        hf.run_study("fit.nc", seed=2)


@pytest.mark.slow
def test_a_study_file_finds_its_data_beside_it(twin, capsys):
    Path("sub").mkdir()
    twin.rename_axis("year").to_csv("sub/data.csv")
    opening = "n = 200\nt_end = 40\ndt = 10\nseed = 1\n"
    tables = '[vary]\nbeta_n = "50%"\n'
    Path("sub/whole.toml").write_text(f'{opening}observed = "data.csv"\n{tables}')
    points = ", ".join(f"{year:g} = {value!r}" for year, value in twin.population.items())
    Path("sub/each.toml").write_text(
        f"{opening}{tables}[observed]\n"
        f'extraction = {{ file = "data.csv", select = "extraction" }}\n'
        f"population = {{ {points} }}\n"
    )
    expected = hf.calibrate(twin, {"beta_n": "50%"}, **SMALL)
    assert hf.run_study("sub/whole.toml").identical(expected)
    assert main(["calibrate", "sub/each.toml"]) == 0
    assert main(["run", "sub/each.toml", "-o", "run.nc"]) == 0
    for name in ("each.nc", "run.nc"):
        assert xr.load_dataset(name).identical(expected)
    assert main(["calibrate", "each.nc", "-o", "b.nc", "--year-zero", "-1", "0"]) == 2
    assert "raise t_end to 41" in capsys.readouterr().err
    assert main(["calibrate", "sub/each.toml", "-o", "sub/data.csv", "--overwrite"]) == 2
    assert "is the input" in capsys.readouterr().err


@pytest.mark.slow
def test_the_example_study_gives_the_figures_in_the_manual(capsys):
    shutil.copy(ROOT / "ensembles/united-states.toml", ".")
    assert main(["calibrate", "united-states.toml", "--outputs", "real_gdp_final"]) == 0
    shown = capsys.readouterr()
    assert "data: U.S. Bureau of Economic Analysis" in shown.out
    assert "not mixed" not in shown.err
    table, manual = hf.misfit("united-states.nc"), (ROOT / "docs/calibration.md").read_text("utf-8")
    for series in table.index:
        rows = [
            line.split("|") for line in manual.split("\n") if line.startswith(f"| `{series}` |")
        ]
        for row, period in zip(rows, ("fitted", "held_out"), strict=True):
            rms, trend = (float(cell.strip(" %*")) / 100 for cell in row[3:5])
            assert rms == pytest.approx(table[f"rms_{period}"][series], rel=0.15)
            assert trend == pytest.approx(table[f"trend_rms_{period}"][series], abs=6e-4)


def texts(figure):
    figure.canvas.draw()
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def test_the_picture_has_the_datas_years_units_and_credits(fit):
    figure = hf.plot.fit(fit)
    for words in (
        "[EJ]",
        "Energy Information Administration",
        "Bureau of Economic",
        "cannot follow",
    ):
        assert words in texts(figure)
    lines = {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}
    energy = hf.observations("us").primary_energy_ej.dropna().reset_index().values
    np.testing.assert_array_equal(
        np.vstack([lines["data, fitted"], lines["data, held out"]]), energy
    )
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    members = stats.norm(np.log(fit.fitted_extraction.sel(year=2010)), fit.error_extraction)
    shares = [members.cdf(np.log(edge)).mean() for edge in np.unique(band[band[:, 0] == 2010, 1])]
    assert shares == pytest.approx([0.05, 0.95], abs=1e-4)
    assert hf.plot.fit(fit, "real_gdp", log=True).axes[0].get_yscale() == "log"


def test_the_pairs(fit):
    figure = hf.plot.pairs(fit)
    assert len(figure.axes) == 6
    assert "gamma (unconstrained)" in texts(figure)
    dots = hf.plot.pairs(fit, ["gamma", "year_zero"]).axes[1].collections[0].get_offsets()
    np.testing.assert_array_equal(dots, np.column_stack([fit.gamma, fit.year_zero]))


def test_the_report_keeps_users_text_as_text(twin, open_page):
    credit = "<script>alert(1)</script> $x^$"
    observed = {"population": {"data": twin.population, "unit": "$^$", "credit": credit}}
    fit = hf.calibrate(observed, {"beta_n": (0.035, 0.05)}, until=30, outputs=[], **SMALL)
    words = open_page(hf.report(fit, "fit.html")).inner_text("body")
    for expected in (
        credit,
        "stylised",
        "At a bound: beta_n",
        "31 to 40, held out",
        "log evidence",
    ):
        assert expected in words
