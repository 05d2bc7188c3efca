"""The forms of a calibration's input, and the refusals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harmoney_fast as hf
from harmoney_fast._calibration.problem import check_problem
from harmoney_fast._run.resolve import resolve

US = hf.observations("us")
ENERGY = US.primary_energy_ej.dropna()
GOOD = {"observed": {"extraction": ENERGY}, "vary": {"gamma": "50%"}, "year_zero": 1900}


def changed(year, value):
    return {"observed": {"extraction": ENERGY.where(ENERGY.index != year, value)}}


def target(observed, **keywords):
    return check_problem(resolve(GOOD | {"observed": observed} | keywords)).targets[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"year_zero": 0}, "1949 to 2023, do not overlap.* set year_zero"),
        ({"year_zero": (0, 100)}, "do not overlap"),
        ({"year_zero": 2050}, "do not overlap"),
        ({"year_zero": (1700, 1900)}, "raise t_end to 323"),
        ({"year_zero": (1940, 1850)}, "earliest, latest"),
        ({"year_zero": "1900"}, "year_zero.* must be a number"),
        ({"until": 1930}, "0 of its years"),
        ({"until": 1950}, "2 of its years.* needs 3"),
        ({"until": np.nan}, "until"),
        (changed(1960, 0), "1960 is 0.* logarithms"),
        (changed(2020, -1) | {"until": 2000}, "2020 is -1"),
        (changed(1960, np.inf), "1960 is inf"),
        (changed(1960, "n/a"), "1960 is 'n/a'"),
        ({"observed": {"extraction": pd.concat([ENERGY, ENERGY[-1:]])}}, "2023 is given twice"),
        ({"observed": {"extraction": ENERGY * np.nan}}, "no values"),
        ({"observed": {"extraction": ENERGY.values}}, "must be a Series"),
        ({"observed": {"extraction": ENERGY.set_axis(["x"] * 75)}}, "years or dates"),
        ({"observed": {"extracton": ENERGY}}, "did you mean extraction"),
        ({"observed": {"extraction": ENERGY, "Extraction": ENERGY}}, "twice"),
        ({"observed": {"extraction / popluation": ENERGY}}, "did you mean population"),
        ({"observed": {"extraction_max": ENERGY}}, "summary"),
        ({"observed": {"r_l": ENERGY}}, "r_l_path"),
        ({"observed": {"extraction": "us.primary_energy"}}, "did you mean primary_energy_ej"),
        ({"observed": {"extraction": "missing.csv"}}, "missing.csv"),
        ({"observed": {"real_debt": 0 * ENERGY}}, "no scale"),
        ({"observed": US}, "unknown observed series"),
        ({"observed": {}}, "must name the series"),
        ({"scale": {"real_gdp": 2}}, "unknown observed series in scale"),
        ({"scale": 0}, "scale of extraction"),
        ({"error": -0.1}, "error of extraction"),
        ({"error": True}, "error of extraction"),
        ({"log": "yes"}, "true or false"),
        ({"vary": {"year_zero": (1850, 1900)}}, "keyword of its own"),
        ({"vary": pd.DataFrame({"gamma": [0.01, 0.02]})}, "not members"),
        ({"vary": {}}, "vary must"),
        ({"scenario": ["FC-000", "MC-000"]}, "one scenario"),
        ({"formulas": {"year": "time"}}, "stores its own year"),
        ({"n": 10**7}, "at most 100,000"),
        ({"n": 0}, "n must"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"out": "nowhere/fit.nc"}, "folder"),
        ({"n": 100_000, "dt": 0.001}, "memory"),
    ],
)
def test_bad_input_is_refused_before_any_work(keywords, message, no_solving):
    with pytest.raises(hf.InputError, match=message):
        hf.calibrate(**GOOD | keywords)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[vary]\ngamma = "5%"', "no \\[observed\\]"),
        ('[observed]\npopulation = "us.population_m"\nuntil = 2000', "until stands under"),
        ('design = "sobol"\n[observed]\npopulation = "us.population_m"', "does not apply"),
        ('untill = 2000\n[observed]\npopulation = "us.population_m"', "did you mean until"),
    ],
)
def test_bad_study_files(text, message, no_solving):
    from harmoney_fast._calibration.fitting import fit, resolve_fit

    Path("study.toml").write_text(text)
    with pytest.raises(hf.InputError, match=f"study.toml: .*{message}"):
        fit(resolve_fit("study.toml", {}, {}))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"vary": {"kappa_1": "1%"}, "params": {"gamma": 0}, "year_zero": 1730},
            r"none of 4,000 members.* 100% end before 2023.*collapsed",
        ),
        ({"observed": {"-extraction": ENERGY}, "log": True}, "100% -extraction .* 0 or less"),
        ({"observed": {"ponzi_investment": ENERGY}}, "0 throughout"),
    ],
)
def test_priors_in_which_every_member_fails(keywords, message):
    with pytest.raises(hf.InputError, match=message):
        hf.calibrate(**GOOD | keywords)


def test_every_form_of_observed_gives_the_same_series():
    ENERGY.rename("Extraction (EJ)").to_csv("table.csv")
    months = pd.date_range("1949-01", "2024-03", freq="MS")
    forms = [
        "table.csv",
        ENERGY.rename("extraction"),
        US[["primary_energy_ej"]].set_axis(["extraction"], axis=1),
        ENERGY.rename("extraction").reset_index(),
        ENERGY.rename("extraction").to_frame().to_xarray(),
        *(
            {"extraction": series}
            for series in (
                "us.primary_energy_ej",
                Path("table.csv"),
                ENERGY[::-1].astype("Float64"),
                ENERGY.to_dict(),
                ENERGY.rename(str),
                ENERGY.set_axis(pd.period_range("1949", "2023", freq="Y")),
                ENERGY.set_axis(pd.date_range("1949", "2024", freq="YE")),
                pd.Series(ENERGY.reindex(months.year).fillna(1).values, months),
            )
        ),
    ]
    for form in forms:
        observed = target(form).observed
        np.testing.assert_array_equal(observed.years, ENERGY.index)
        np.testing.assert_allclose(observed.values, ENERGY, rtol=1e-14)
        assert (observed.unit, observed.credits) == ("EJ", (US.attrs["credits"][ENERGY.name],))


def test_credits_follow_the_numbers_and_a_unit_does_not_outlive_arithmetic():
    per_head = target({"extraction_per_person": ENERGY / US.population_m}).observed
    assert per_head.unit == ""
    assert [credit[:10] for credit in per_head.credits] == ["U.S. Energ", "World Bank"]
    for worked_on in (ENERGY * 1000, ENERGY.rolling(5).mean(), ENERGY**2):
        observed = target({"extraction": worked_on}).observed
        assert observed.unit == ""
    assert target({"extraction": ENERGY**2}).observed.credits == per_head.credits[:1]


@pytest.mark.parametrize(
    ("name", "is_scaled", "is_logged"),
    [
        ("population", True, True),
        ("cpi", True, True),
        ("real_gdp / population", True, True),
        ("nominal_gdp / real_gdp * deflator", True, True),
        ("real_debt", True, False),
        ("wage_share", False, True),
        ("entropy", False, True),
        ("capital_e / capital", False, True),
        ("100 * real_wage * labor / real_gdp", False, True),
        ("debt_ratio", False, False),
        ("gdp_growth", False, False),
        ("r_l_path", False, False),
        ("1 - participation", False, False),
        ("log(cu_g)", False, False),
    ],
)
def test_what_is_scaled_and_what_is_logged(name, is_scaled, is_logged):
    found = target({name: ENERGY})
    assert (found.scale is None, found.is_logged) == (is_scaled, is_logged)


def test_no_output_that_is_logged_reaches_zero_in_the_papers_scenarios():
    runs = hf.simulate(list(hf.scenarios().name), dt=5)
    logged = [name for name in hf.outputs().name if target({name: ENERGY}).is_logged]
    assert len(logged) > 50
    assert [name for name in logged if runs[name].min() <= 0] == []
