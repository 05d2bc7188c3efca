import numpy as np
import pandas as pd
import pytest

import harmoney_fast as hf
from tests.support import DATA

REFERENCE = pd.read_csv(DATA / "reference-values.csv")
SCENARIOS = list(hf.scenarios().name)


def test_the_reference_covers_all_fourteen_scenarios():
    assert len(SCENARIOS) == 14
    assert set(REFERENCE.scenario) == set(SCENARIOS)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize(("options", "tolerance"), [({"rtol": 1e-10}, 1e-6), ({}, 2e-4)])
def test_scenario_matches(scenario, options, tolerance):
    expected = REFERENCE[REFERENCE.scenario == scenario].drop(columns="scenario").set_index("time")
    run = hf.simulate(scenario, **options).sel(time=expected.index.values)
    for name, values in expected.items():
        assert np.abs(run[name].values - values.values).max() <= tolerance * values.abs().max(), (
            name
        )


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_accounts_balance_at_every_time(scenario):
    run = hf.simulate(scenario, dt=0.25)

    def total(name):
        return run[f"{name}_e"] + run[f"{name}_g"]

    spent = total("consumption") + total("built") + total("inventory_change")
    for side in (total("value_added"), total("net_output"), spent):
        np.testing.assert_allclose(side, run.nominal_gdp, rtol=1e-12)
    shares = run.wage_share + run.profit_share + run.interest_share + run.depreciation_share
    np.testing.assert_allclose(shares, 1, rtol=1e-12)


@pytest.mark.parametrize(("scenario", "inflation"), [("FC-000", 0.13), ("MC-000", 0.07)])
def test_the_start_is_steady_in_real_terms(scenario, inflation):
    run = hf.simulate(scenario, {"delta_y_rise": 0})
    for name in ("population", "capital"):
        np.testing.assert_allclose(run[name], run[name][0], rtol=0.003)
    assert float(run.inflation[-1]) == pytest.approx(inflation, abs=0.005)
