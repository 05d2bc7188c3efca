"""Properties that hold for any selection of members, and for any text."""

import ast
import itertools
import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._graph.expressions import parse
from tests.analysis.support import analysed

VARY = {"mu": (0.09, 0.15), "gamma": (0.001, 0.012), "r_l": (0.02, 0.08)}
OPTIONS = {"scenario": "MC-100", "dt": 20, "outputs": ["population", "population_max"]}
FILES = (f"{number}.nc" for number in itertools.count())
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")


@pytest.fixture(scope="module")
def two_samples():
    return [hf.run_ensemble(VARY, 60, seed=seed, **OPTIONS) for seed in (1, 2)]


def saved(ds):
    ds.to_netcdf(path := next(FILES))
    return xr.load_dataset(path)


def changed(ds, rows, other, step, level):
    """The Dataset after one step, and the parameters of its members, with NaN for a masked one."""
    kept = rows.mu > 0.09 + 0.03 * level
    if step == "isel":
        order = np.random.default_rng(int(1000 * level)).permutation(len(rows))[
            : len(rows) * 3 // 4
        ]
        return ds.isel(member=order), rows.iloc[order]
    if step == "mask":
        return ds.where(ds.mu > 0.09 + 0.03 * level), rows.assign(held=rows.held & kept)
    if step == "drop":
        return ds.where(ds.mu > 0.09 + 0.03 * level, drop=True), rows[kept]
    if step == "sortby":
        return ds.sortby("gamma"), rows.sort_values("gamma", kind="stable")
    if step == "concat":
        more = table_of(other)
        joined = xr.concat([ds, other.assign(twice=2 * other.population)], "member")
        return joined, pd.concat([rows, more])
    if step == "backwards":
        return ds.sortby("time", ascending=False) if level < 0.5 else ds.transpose(), rows
    return saved(ds), rows


def table_of(ds):
    return pd.DataFrame({name: ds[name].values for name in VARY}).assign(held=True)


STEPS = st.sampled_from(["isel", "mask", "drop", "sortby", "concat", "backwards", "save"])


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.tuples(STEPS, st.floats(0, 1)), min_size=1, max_size=4))
def test_any_mix_of_changes_gives_the_answers_of_a_fresh_run(two_samples, steps):
    ds, other = two_samples
    ds, rows = ds.assign(twice=2 * ds.population), table_of(ds)
    for step, level in steps:
        ds, rows = changed(ds, rows, other, step, level)
    fresh = hf.run_ensemble(rows[rows.held].drop(columns="held").reset_index(drop=True), **OPTIONS)
    for name in ("population_max", "population_total", "die_off", "collapsed"):
        np.testing.assert_array_equal(hf.summary(ds, name), hf.summary(fresh, name))
    np.testing.assert_array_equal(hf.summary(ds, "twice_max"), 2 * fresh.population_max)
    np.testing.assert_array_equal(hf.run_ensemble(ds).population, fresh.population)
    if fresh.sizes["member"] < 7:
        with pytest.raises(hf.InputError, match="needs at least 7"):
            hf.sensitivity(ds, "population_max")
    else:
        ours, theirs = (hf.sensitivity(one, "population_max") for one in (ds, fresh))
        xr.testing.assert_identical(ours, theirs)


@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.sampled_from([("lhs", 300), ("random", 400), ("sobol", 32), ("morris", 10)]),
    st.sampled_from(["r_m", "tau_v"]),
    st.sampled_from(["debt_ratio_max", "real_gdp_final"]),
)
def test_an_inert_parameter_never_ranks_above_an_active_one(seed, design, inert, output):
    vary = {inert: (0.5, 1), "kappa_1": (1.2, 1.8), "mu": "10%", "gamma": "10%"}
    ds = hf.run_ensemble(vary, design[1], design=design[0], seed=seed, outputs=output, dt=5)
    found, _ = analysed(ds, output)
    size = found.get("share", found.get("mu_star")).to_series()
    assert size[inert] < size.drop(inert).min()


WORDS = "mu population population_max time runaway 1 0 2.5 1e999 + - * / ** ( ) ( ) , < == and or"
SOUP = st.lists(st.sampled_from([*WORDS.split(), "not", "min", "where", "log", ".", "'", "["]))


@pytest.mark.slow
@settings(max_examples=150)
@given(st.text(max_size=30) | SOUP.map(" ".join))
def test_any_text_is_an_output_or_raises_input_error(two_samples, text):
    with suppress(hf.InputError):
        assert hf.summary(two_samples[0], text).sizes["member"] == 60
    with suppress(hf.InputError):
        assert 0 < hf.discover(two_samples[0], text).base_rate < 1


def grown(parts):
    signs = st.sampled_from(["+", "-", "*", "/", "**", "<", ">=", "!="])
    return (
        st.tuples(parts, signs, parts).map(" ".join)
        | st.tuples(st.sampled_from(["-{}", "({})", "abs({})"]), parts).map(
            lambda p: p[0].format(p[1])
        )
        | st.tuples(parts, parts).map(lambda pair: "max({}, {})".format(*pair))
        | st.tuples(parts, parts).map(lambda pair: "(not {} > 1 or {} < 2 and x > y)".format(*pair))
    )


@settings(max_examples=300)
@given(st.recursive(st.sampled_from(["x", "y", "2.0", "0.5"]), grown, max_leaves=7))
def test_a_formula_means_what_it_does_in_python(text):
    names = {"x": 1.5, "y": 0.75}
    parts = [node for node in ast.walk(ast.parse(text, mode="eval")) if isinstance(node, ast.expr)]
    try:
        values = [eval(ast.unparse(part), names) for part in parts]
    except (ArithmeticError, TypeError):
        return  # Python raises where floats give inf or NaN
    if not any(isinstance(value, complex) for value in values) and math.isfinite(values[0]):
        assert parse(text).evaluate(names.get) == pytest.approx(float(values[0]), rel=1e-9)
