"""A summary or a formula is the same whether the run stored it or it is derived later."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import harmoney_fast as hf
from harmoney_fast._model.summaries import SUMMARIES

CHANGES = {
    "none": {},
    "step": {"r_l": {"start": 88, "to": 0.08}},
    "ramp": {"r_l": {"start": 33, "years": 21.5, "by": 0.02}},
    "shock": {"r_l": {"start": 51, "lasts": 2.5, "factor": 2}},
    "growth": {"r_l": {"start": 20, "growth": 0.004}},
    "path": {"r_l": {"path": {0: 0.05, 42.5: 0.03, 90: 0.06}}},
    "noise": {"r_l": {"noise": 0.3}},
    "jump": {"jubilee": {"of": "debt", "start": 100, "factor": 0.5}},
}
FORMULAS = {
    "per_head": "real_gdp / population",
    "burden": "r_l * debt_ratio",
    "of_peak": "real_gdp / real_gdp_max",
    "discounted": "real_gdp * exp(-0.03 * time)",
    "is_indebted": "debt_ratio > 0.3",
    "late_gain": "real_gdp_final - real_gdp_at_60",
    "delay": "debt_ratio_peak_time - real_gdp_peak_time",
}
SERIES = ["real_gdp", "population", "debt_ratio", "r_l_path"]
SUFFIXES = [*SUMMARIES, "at_0", "at_55", "at_60", "at_87.5", "at_99"]
NAMES = [*FORMULAS]
NAMES += [f"{series}_{suffix}" for series in [*SERIES, *list(FORMULAS)[:5]] for suffix in SUFFIXES]
AXES = {
    "as run": lambda ds: ds,
    "cut": lambda ds: ds.sel(time=slice(20, 105)),
    "thinned": lambda ds: ds.isel(time=slice(None, None, 2)),
    "shifted": lambda ds: ds.assign_coords(time=ds.time + 10),
    "calendar": hf.calendar,
}


def looked_up(ds, name):
    """Its values, or None where there is a warning or a refusal in their place."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", hf.HarmoneyWarning)
        try:
            return hf.summary(ds, name).transpose("member", ...).values
        except (hf.HarmoneyWarning, hf.InputError):
            return None


@pytest.mark.slow
@pytest.mark.parametrize("axis", AXES)
@settings(max_examples=12)
@given(change=st.sampled_from(sorted(CHANGES)), data=st.data())
def test_stored_equals_derived_or_there_is_a_warning(axis, change, data):
    # With longer steps, `calendar` itself always warns.
    dt = data.draw(st.sampled_from([0.5, 1] if axis == "calendar" else [1, 5, 7.5, 10]))
    keywords = {"changes": CHANGES[change], "formulas": FORMULAS, "dt": dt, "year_zero": 1900.3}
    keywords |= {"scenario": "MC-100", "t_end": 120, "seed": 1}
    run = hf.run_ensemble({"kappa_1": "10%"}, 4, outputs=[*SERIES, *NAMES], **keywords)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stored = AXES[axis](run)
    if any(getattr(one.message, "code", "") == "time-gap" for one in caught):
        assert change in ("jump", "noise")
        return
    bare = stored.drop_vars(NAMES, errors="ignore")
    compared = 0
    summaries = st.lists(st.sampled_from(NAMES), min_size=30, max_size=30, unique=True)
    for name in [*FORMULAS, *data.draw(summaries)]:
        first, second = looked_up(stored, name), looked_up(bare, name)
        if first is not None and second is not None:
            spread = np.ptp(np.nan_to_num(first))
            np.testing.assert_allclose(second, first, rtol=1e-9, atol=1e-3 * spread, err_msg=name)
            compared += 1
    assert compared >= 5


@pytest.mark.parametrize(
    ("change", "dt", "name"),
    [
        ("jump", 5, "debt_ratio_at_99"),
        ("step", 5, "r_l_path_at_87.5"),
        ("none", 10, "real_gdp_at_55"),
    ],
)
def test_a_year_between_the_output_times_is_exact_if_stored_and_else_warned_of(change, dt, name):
    keywords = {"scenario": "MC-100", "changes": CHANGES[change], "t_end": 120, "seed": 1}
    ds = hf.run_ensemble({"kappa_1": "10%"}, 4, outputs=[*SERIES, name], dt=dt, **keywords)
    fine = hf.run_ensemble({"kappa_1": "10%"}, 4, outputs=SERIES, dt=0.5, **keywords)
    np.testing.assert_allclose(looked_up(ds, name), looked_up(fine, name), rtol=1e-9)
    with pytest.warns(hf.ResultWarning, match=f"{name} is taken along a straight line"):
        hf.summary(ds.drop_vars(name), name)


def test_a_number_beyond_float32_is_warned_of_in_the_run_and_in_the_analysis():
    vary = {"mu": (0.02, 0.15), "r_l": (0.02, 0.1), "gamma": "20%"}
    keywords = {"scenario": "MC-100", "dtype": "float32", "seed": 1}
    with pytest.warns(hf.ResultWarning, match='dtype="float32".* inf for debt_ratio_max'):
        ds = hf.run_ensemble(vary, 40, outputs=["debt_ratio", "debt_ratio_max"], **keywords)
    for result in (ds, ds.drop_vars("debt_ratio_max")):
        with pytest.warns(hf.HarmoneyWarning) as caught:
            hf.sensitivity(result, "debt_ratio_max")
        assert any("dtype" in str(one.message) for one in caught)
