"""Formulas and suffixes in a run, against the same measures worked out in xarray."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._study import limits

VARY = {"gamma": {"values": [0, 0.01]}, "mu": "10%"}  # half of the members collapse
FORMULAS = {
    "per_head": "real_gdp / population",
    "index": "100 * per_head / per_head_at_0",
    "burden": "where(debt_ratio > 0 and not time < 10, r_l * debt_ratio, 0)",
    "mixed": "min(sqrt(capital), exp(mu) * log(population)) + max(abs(-wage_share), 0.6) ** 2",
}
OUTPUTS = [*FORMULAS, "per_head_max", "per_head_at_100", "extraction_total", "index_peak_time"]
OPTIONS = {"n": 12, "seed": 1, "changes": {"r_l": {"start": 20, "to": 0.06}}}


@pytest.fixture(scope="module")
def measured():
    return hf.run_ensemble(VARY, formulas=FORMULAS, outputs=OUTPUTS, **OPTIONS)


def test_each_equals_the_same_in_xarray(measured):
    ds = hf.run_ensemble(VARY, outputs="all", **OPTIONS)
    assert set(ds.status.values) == {0, 1}
    per_head, is_due = ds.real_gdp / ds.population, (ds.debt_ratio > 0) & (ds.time >= 10)
    expected = {
        "per_head": per_head,
        "index": 100 * per_head / per_head.sel(time=0),
        "burden": (ds.r_l_path * ds.debt_ratio).where(is_due, 0).where(per_head.notnull()),
        "mixed": np.minimum(np.sqrt(ds.capital), np.log(ds.population) * np.exp(ds.mu))
        + np.maximum(abs(ds.wage_share), 0.6) ** 2,
        "per_head_max": per_head.max("time"),
        "per_head_at_100": per_head.sel(time=100),
        "extraction_total": ds.extraction.integrate("time"),
        "index_peak_time": per_head.idxmax("time"),
    }
    for name in OUTPUTS:
        np.testing.assert_allclose(measured[name], expected[name], rtol=1e-12, err_msg=name)


def test_a_year_off_the_grid_is_solved_for_and_not_interpolated():
    options = {"formulas": {"per_head": FORMULAS["per_head"]}, **OPTIONS}
    coarse = hf.run_ensemble(VARY, outputs=["per_head_at_87.5", "capital"], dt=50, **options)
    fine = hf.run_ensemble(VARY, outputs="per_head", dt=0.5, **options)
    np.testing.assert_array_equal(coarse["per_head_at_87.5"], fine.per_head.sel(time=87.5))


def test_a_study_file_and_its_result_give_the_same(measured):
    lines = ["n = 12", "seed = 1", f"outputs = {OUTPUTS}", "changes.r_l = {start = 20, to = 0.06}"]
    lines += ["[vary]", "gamma.values = [0, 0.01]", 'mu = "10%"', "[formulas]"]
    Path("a.toml").write_text("\n".join(lines + [f'{k} = "{v}"' for k, v in FORMULAS.items()]))
    with hf.run_study("a.toml", out="a.nc") as ds:
        xr.testing.assert_identical(ds, measured)
    xr.testing.assert_identical(hf.run_study("a.nc"), measured)


def test_the_longest_chain_of_formulas_runs_and_a_longer_one_is_refused():
    chain = {"f1": "time"} | {f"f{i + 1}": f"f{i}_at_0 + 1 + time" for i in range(1, 50)}
    assert float(hf.simulate(formulas=chain, outputs="f50_final").f50_final) == 349
    with pytest.raises(hf.InputError, match="chain of 51 .* limit is 50"):
        hf.simulate(formulas=chain | {"f51": "f50"})


def test_formulas_are_kept_unless_outputs_say_otherwise():
    formulas = {"per_head": "Real_GDP / Population"}
    assert "per_head" in hf.simulate(formulas=formulas, t_end=1)
    assert "per_head" in hf.run_ensemble(VARY, 2, formulas=formulas, t_end=1)
    assert "per_head" not in hf.simulate(formulas=formulas, t_end=1, outputs="capital")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"formulas": {"x": "real_gdp / populaton"}}, "formula x: .*did you mean population"),
        ({"formulas": {"x": "__import__('os')"}}, "unknown function"),
        ({"formulas": {"x": "capital.real"}}, "cannot read"),
        ({"formulas": {"x": "y", "y": "capital"}}, "not defined before it"),
        ({"formulas": {"x": "x_max + time"}}, "not defined before it"),
        ({"formulas": {"x": "runaway * capital"}}, "how a member ended"),
        ({"formulas": {"x": "capital_max * 2", "y": "x_max"}}, "one number per member"),
        ({"formulas": {"x": "capital / capital_at_0.5"}}, "must be an output time"),
        ({"formulas": {"x": "capital / capital_at_301"}}, "after the end"),
        ({"formulas": {"x": "mu * capital"}, "params": {"mu_e": 0.2}}, "write mu_e or mu_g"),
        ({"formulas": {"x": "mu_path_max * time"}, "params": {"mu_e": 0.2}}, "mu_e_path_max"),
        ({"formulas": {"x": 2}}, "a formula is text"),
        ({"formulas": {"x": "1+" * 1000 + "1"}}, "2,000"),
        ({"formulas": {"x": "(" * 51 + "1" + ")" * 51}}, "50"),
        ({"formulas": {f"f{i}": "1" for i in range(limits.FORMULAS + 1)}}, "limit is 200"),
        ({"formulas": {"capital": "1"}}, "is an output"),
        ({"formulas": {"capital_max": "1"}}, "a summary of capital"),
        ({"formulas": {"status": "1"}}, "part of every result"),
        ({"formulas": {"alpha": "1"}}, "alpha_min would mean both"),
        ({"formulas": {"per head": "1"}}, "cannot name a formula"),
        ({"outputs": "capital_at_301"}, "after the end of the run"),
        ({"outputs": "real_gdp / population"}, "name it in formulas"),
        ({"outputs": "r_l"}, "its value over time is r_l_path"),
    ],
)
def test_a_mistake_is_refused_before_any_work(keywords, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.simulate(**keywords)
