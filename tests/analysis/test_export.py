from importlib.metadata import version
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._analysis import export
from harmoney_fast._results import arrays


@pytest.fixture(scope="module")
def two_scenarios():
    options = {"scenario": ["FC-000", "MC-000"], "outputs": ["capital", "real_gdp_max"], "dt": 100}
    return hf.run_ensemble({"gamma": {"values": [0, 0.01]}}, 9, seed=1, **options)


def test_csv_holds_every_value_exactly(two_scenarios, monkeypatch):
    monkeypatch.setattr(arrays, "SLAB_BYTES", 3000)
    hf.to_csv(two_scenarios, "a.csv")
    table = pd.read_csv(
        "a.csv", converters=dict.fromkeys(("capital", "gamma"), lambda x: float(x or "nan"))
    )
    back = table.set_index(["scenario", "member", "time"]).to_xarray()
    np.testing.assert_array_equal(back.capital, two_scenarios.capital)
    np.testing.assert_array_equal(back.gamma[0, :, 0], two_scenarios.gamma)
    assert set(table.status) == {"ok", "collapsed"}
    with pytest.raises(hf.InputError, match="exists"):
        hf.to_csv(two_scenarios, "a.csv")


def test_summaries_give_a_row_per_member(two_scenarios):
    hf.to_csv(two_scenarios, "a.csv", "capital_min")
    table = pd.read_csv("a.csv")
    assert list(table) == ["scenario", "member", "gamma", "capital_min", "status"]
    hf.to_csv(two_scenarios.drop_vars("capital"), "b.csv")
    assert len(pd.read_csv("b.csv")) == len(table)
    np.testing.assert_allclose(table.capital_min, two_scenarios.capital.min("time").values.ravel())


def test_text_that_starts_like_a_formula_stays_text(two_scenarios):
    hf.to_csv(two_scenarios.assign_coords(scenario=["=1+1", "@x"]).assign({"=y": -1.5}), "a.csv")
    table = pd.read_csv("a.csv")
    assert set(table.scenario) == {"'=1+1", "'@x"}
    assert set(table["'=y"]) == {-1.5}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_ema_workbenchs_prim_accepts_the_export(half_collapsed):
    from ema_workbench.analysis import prim

    experiments, outcomes = hf.to_ema(half_collapsed, ["collapsed", "population"])
    assert outcomes["population"].shape == (400, 31)
    options = {"threshold": 0.8} if version("ema_workbench").startswith("2.") else {}
    box = prim.Prim(experiments, outcomes["collapsed"] == 1, **options).find_box()
    assert box.density > 0.95
    assert box.box_lim.gamma[1] < 0.1 * experiments.gamma.max()


@pytest.mark.filterwarnings("ignore")
def test_ema_workbench_scores_the_features_of_the_export(half_collapsed):
    from ema_workbench.analysis import feature_scoring

    experiments, outcomes = hf.to_ema(half_collapsed, ["t_stop", "population"])
    scores = feature_scoring.get_ex_feature_scores(
        experiments, outcomes["t_stop"], mode=feature_scoring.RuleInductionType.REGRESSION
    )[0]
    assert scores.index[0] == "gamma"


def test_ema_rows_follow_scenario_then_member(two_scenarios):
    experiments, outcomes = hf.to_ema(two_scenarios)
    row = experiments.iloc[11]
    same = two_scenarios.sel(scenario=row.policy, member=row.scenario)
    assert (row.policy, row.gamma) == ("MC-000", same.gamma)
    np.testing.assert_array_equal(outcomes["capital"][11], same.capital)


def test_the_ending_of_the_name_decides_the_format(two_scenarios):
    ds = two_scenarios.assign_coords(scenario=["=1+1", "b"])
    for name in ("a.csv", "a.XLSX", "a.tsv", "a.csv.gz"):
        hf.to_csv(ds, name)
    plain = pd.read_csv("a.csv")
    assert plain.equals(pd.read_csv("a.tsv", sep="\t")) and plain.equals(pd.read_csv("a.csv.gz"))
    sheet = pd.read_excel("a.XLSX")
    exact = pd.read_csv("a.csv", float_precision="round_trip").select_dtypes("number")
    np.testing.assert_allclose(sheet[list(exact)], exact, rtol=1e-14)
    assert sheet.status.equals(plain.status)
    cell = openpyxl.load_workbook("a.XLSX").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_format_that_cannot_hold_the_table_is_refused(two_scenarios, monkeypatch):
    monkeypatch.setattr(export, "_SHEET_ROWS", 70)
    for name, message in (("a.parquet", "end it in .csv"), ("a.xlsx", "has 72 rows")):
        with pytest.raises(hf.InputError, match=message):
            hf.to_csv(two_scenarios, name)
    assert not list(Path().iterdir())


def test_a_difference_is_exported_beside_what_it_is_of(dear_money):
    effect = hf.difference(dear_money, "debt_ratio_max")
    hf.to_csv(dear_money, "a.csv", ["debt_ratio_max", effect, "runaway", "kappa_1"])
    table = pd.read_csv("a.csv").set_index("scenario")
    assert table.loc["as is"].debt_ratio_max_difference.isna().all()
    np.testing.assert_allclose(table.loc["dear money"].debt_ratio_max_difference, effect[0])
    experiments, outcomes = hf.to_ema(dear_money, effect)
    assert set(experiments.policy) == {"dear money"}
    np.testing.assert_array_equal(outcomes["debt_ratio_max_difference"], effect[0])
    with pytest.raises(hf.InputError, match="two columns would be named"):
        hf.to_csv(dear_money, "b.csv", [effect, effect * 2])
