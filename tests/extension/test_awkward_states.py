"""Equations that economists write, and that are hard on a solver or on the unit of money."""

import numpy as np
import pytest

import harmoney_fast as hf


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("feeds_back", [False, True])
def test_a_stock_may_run_out_and_another_start_late(precision, feeds_back):
    model = hf.Model()
    model.state("reserve", 100)
    model.state("fund", 0)
    model.rate("reserve")(lambda t, s, p: np.where(s.reserve > 0, -1, 0))
    model.rate("fund")(lambda t, s, p: np.where(t > 150, 2, 0))
    model.adds("population")(lambda t, s, p: 1e-9 * (s.reserve + s.fund) if feeds_back else 0)
    ds = hf.run_ensemble({"mu": "1%"}, 8, seed=1, model=model, precision=precision)
    assert not ds.status.any()
    assert abs(ds.reserve - np.maximum(100 - ds.time, 0)).values.max() < 2e-3
    assert abs(ds.fund - 2 * np.maximum(ds.time - 150, 0)).values.max() < 2e-3


def test_money_over_a_price_index_is_real():
    model = hf.Model()
    model.output("by_cpi")(lambda t, s, p: s.wage / s.cpi)
    model.output("by_deflator")(lambda t, s, p, f: s.wage / f.deflator)
    run = hf.simulate("MC-100", model=model)
    np.testing.assert_allclose(run.by_cpi, run.wage / run.cpi, rtol=1e-6)
    np.testing.assert_allclose(run.by_deflator, run.real_wage, rtol=1e-6)
