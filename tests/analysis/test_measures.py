"""The user's own measures, against the same worked out in xarray."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from tests.analysis.support import VARY, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")
OUTPUTS = ["per_head", "per_head_max", "per_head_at_100", "extraction_total"]


@pytest.fixture(scope="module")
def series():
    return hf.run_ensemble(VARY, 200, seed=1, outputs=["real_gdp", "population", "extraction"])


@pytest.mark.parametrize("source", ["python", "file"])
def test_formulas_and_suffixes_of_a_run(series, source):
    if source == "python":
        formulas = {"per_head": "real_gdp / population"}
        ds = hf.run_ensemble(VARY, n=200, seed=1, formulas=formulas, outputs=OUTPUTS)
    else:
        Path("a.toml").write_text(
            f"n = 200\nseed = 1\noutputs = {OUTPUTS}\n"
            '[formulas]\nper_head = "real_gdp / population"'
            '\n[vary]\nkappa_1 = [1.2, 1.8]\nmu = "10%"\ngamma = "10%"'
        )
        ds = hf.run_study("a.toml")
    per_head = series.real_gdp / series.population
    expected = per_head, per_head.max("time"), per_head.sel(time=100)
    for name, values in zip(OUTPUTS, (*expected, series.extraction.integrate("time")), strict=True):
        np.testing.assert_allclose(ds[name], values, rtol=1e-12)

    middle = per_head.sel(time=slice(50, 150)).mean("time")
    found = hf.sensitivity(ds, ds.per_head.sel(time=slice(50, 150)).mean("time"))
    xr.testing.assert_allclose(found, hf.sensitivity(series.assign(y=middle), "y"))

    level = round(float(ds.per_head_max.median()), 3)
    found = hf.discover(ds, f"per_head_max > {level} and not runaway")
    assert found.boxes
    assert found.boxes == hf.discover(series, (expected[1] > level) & ~series.runaway).boxes


def test_a_year_off_the_grid_is_solved_for_in_a_run_and_interpolated_afterwards(series):
    exact = hf.run_ensemble(series, outputs="real_gdp", dt=0.5).real_gdp.sel(time=87.5)
    stored = hf.run_ensemble(series, outputs="real_gdp_at_87.5", dt=10)["real_gdp_at_87.5"]
    np.testing.assert_allclose(stored, exact, rtol=1e-12)
    np.testing.assert_allclose(
        hf.summary(series, "real_gdp_at_87.5"), series.real_gdp.interp(time=87.5)
    )


SUFFIXES = {
    "final": lambda x: x.isel(time=-1),
    "last": lambda x: x.isel(time=-1),
    "max": lambda x: x.max("time"),
    "min": lambda x: x.min("time"),
    "mean": lambda x: x.mean("time"),
    "peak_time": lambda x: x.idxmax("time"),
    "total": lambda x: x.integrate("time"),
    "at_12.25": lambda x: x.interp(time=12.25),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_added_variable_takes_every_suffix(series, suffix):
    ds = series.assign(mine=(series.real_gdp / series.extraction).T)
    np.testing.assert_allclose(hf.summary(ds, f"mine_{suffix}"), SUFFIXES[suffix](ds.mine))


FORMULAS = {
    "log(real_gdp) - sqrt(population) * mu": lambda d: (
        np.log(d.real_gdp) - d.population**0.5 * d.mu
    ),
    "real_gdp / real_gdp_max": lambda d: d.real_gdp / d.real_gdp.max("time"),
    "real_gdp * exp(-r_l * time)": lambda d: d.real_gdp * np.exp(-0.05 * d.time),
    "where(20 < population <= 60, 1, -2 ** 2)": lambda d: xr.where(
        (d.population > 20) & (d.population <= 60), 1, -4
    ),
    "max(abs(1.5 - kappa_1), 0.1, gamma)": lambda d: abs(1.5 - d.kappa_1).clip(0.1),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_means_the_same_during_a_run_and_after_it(series, formula):
    expected = FORMULAS[formula](series)
    np.testing.assert_allclose(hf.summary(series, formula), expected, rtol=1e-12)
    ds = hf.run_ensemble(series, formulas={"y": formula}, outputs="y")
    np.testing.assert_allclose(ds.y, expected.broadcast_like(ds.y), rtol=1e-12)


@pytest.mark.parametrize("form", ["added", "formula", "array", "shuffled"])
def test_every_function_takes_every_form_of_an_output(series, form):
    over_time, peak = series.real_gdp / series.population, series.real_gdp.max("time") / series.mu
    ds = series.assign(over_time=over_time, peak=peak)
    path, point = {
        "added": ("over_time", "peak"),
        "formula": ("real_gdp / population", "real_gdp_max / mu"),
        "array": (over_time, peak),
        "shuffled": (over_time.sortby("mu").T, peak.sortby("mu")),
    }[form]
    line = hf.plot.fan(ds, path).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(line, over_time.median("member"))
    dots = hf.plot.scatter(ds, point, "mu").axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(dots, np.column_stack([ds.mu, peak]))
    cells = hf.plot.heatmap(ds, point, "mu", "gamma", bins=1).axes[0].collections[0].get_array()
    np.testing.assert_allclose(cells, [[peak.median()]])
    np.testing.assert_allclose(hf.sensitivity(ds, point).S1, hf.sensitivity(ds, "peak").S1)
    hf.to_csv(ds, "a.csv", {"y": point})
    np.testing.assert_allclose(
        [rows_of("a.csv").y, hf.to_ema(ds, {"y": point})[1]["y"]], [peak] * 2
    )
    one = path if isinstance(path, str) else path.sel(member=3)
    line = hf.plot.compare(ds.sel(member=3), one).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(line, over_time.sel(member=3))


def test_a_formula_has_no_value_after_a_member_ends(half_collapsed):
    found = hf.summary(half_collapsed, "where(time > 0, 1, population)")
    np.testing.assert_array_equal(found.isnull(), half_collapsed.population.isnull())


def test_a_parameter_that_changes_is_its_path_or_is_refused(dear_money):
    with pytest.raises(hf.InputError, match="r_l_path among its outputs"):
        hf.summary(dear_money, "r_l * debt_ratio")
    few = dear_money.isel(member=slice(5))
    ds = hf.run_ensemble(few, outputs=["debt_ratio", "r_l_path", "interest_share"])
    np.testing.assert_allclose(hf.summary(ds, "r_l * debt_ratio"), ds.interest_share, atol=1e-14)


def test_what_is_no_output_is_refused(series):
    other = hf.run_ensemble(VARY, 200, seed=2, outputs="capital_max", t_end=1)
    for output, message in (
        (other.capital_max, "other members"),
        (series.real_gdp.mean("member"), "a value for each member"),
        ("real_gdp_at_400", "outside the times held"),
        ("real_gpd_max / 2", "did you mean real_gdp_max"),
        ("__import__('os').getcwd()", "cannot read"),
        ("(" * 60 + "mu" + ")" * 60, "nested more than 50"),
        ("mu + " * 500 + "1", "the limit is 2,000"),
        (3, "a name, a formula or a DataArray"),
    ):
        with pytest.raises(hf.InputError, match=message):
            hf.sensitivity(series, output)


def test_a_difference_is_member_by_member(dear_money):
    peak = dear_money.debt_ratio.max("time")
    effect = hf.difference(dear_money, "debt_ratio_max", against="as is")
    assert effect.scenario.values.tolist() == ["dear money"]
    np.testing.assert_array_equal(effect[0], peak[1] - peak[0])
    relative = hf.difference(dear_money, "debt_ratio", "Dear Money", relative=True)
    debt = dear_money.debt_ratio
    np.testing.assert_array_equal(
        relative[0], (debt[0] - debt[1]) / abs(debt[1]).where(debt[1] != 0)
    )
    found = hf.sensitivity(dear_money, effect).sel(scenario="dear money")
    assert found.share.idxmax() == "r_l_start"
    assert found.prcc.sel(parameter="r_l_start") < -0.8
    assert "r_l_start" in hf.discover(dear_money, effect > 0.1).boxes[0].limits


def test_a_difference_has_no_value_where_either_has_none():
    scenario = {
        "as is": "FC-000",
        "fossil": {"base": "FC-000", "changes": {"gamma": {"start": 50, "to": 0}}},
    }
    runs = hf.simulate(scenario, outputs="capital")
    missing = hf.difference(runs, "capital").isnull()[0]
    assert 0 < missing.sum() < 300
    np.testing.assert_array_equal(missing, runs.capital.isnull().any("scenario"))
    assert hf.difference(runs, "collapsed", "fossil").item() == -1
    for ds, message in ((runs, "unknown scenario"), (runs.isel(scenario=0), "several scenarios")):
        with pytest.raises(hf.InputError, match=message):
            hf.difference(ds, "capital", "FC-100")
