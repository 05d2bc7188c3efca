"""How often calibrate's 90% intervals hold a truth that was drawn from the prior."""

import json

import numpy as np
import pytest

import harmoney_fast as hf
from benchmarks.twins import SCENARIO, observe, priors

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TWINS = 50


def twin(seed, correlation):
    """Whether each interval holds its truth. Scales, errors and year_zero are all estimated."""
    vary = {name: priors()[name] for name in ("gamma", "delta_y", "delta", "beta_n", "eta")}
    rng, ranges = np.random.default_rng(seed), vary | {"year_zero": (1880, 1940)}
    observed = None
    while observed is None:  # a truth that ends early has no weight in the fit either
        truth = {name: rng.uniform(*ends) for name, ends in ranges.items()}
        params = {name: truth[name] for name in vary}
        years = np.arange(1950, 2000)
        observed = observe(params, rng, years, correlation, truth["year_zero"], (8, 300, 5))
    fit = hf.calibrate(
        observed,
        vary,
        400,
        scenario=SCENARIO,
        year_zero=ranges["year_zero"],
        outputs=[],
        seed=seed,
        n_jobs=1,
    )
    table = hf.posterior(fit)
    held = [table.low[name] <= value <= table.high[name] for name, value in truth.items()]
    return held, table.unconstrained.values, json.loads(fit.calibration)["sampler"]["has_mixed"]


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_coverage(correlation, benchmark, record):
    def twins():
        return [twin(seed + round(1000 * correlation), correlation) for seed in range(TWINS)]

    held, is_free, has_mixed = map(np.array, zip(*benchmark.pedantic(twins), strict=True))
    name = f"{TWINS} twins, correlation {correlation:g}"
    record(f"{name}: 90% intervals that hold, %", 100 * held.mean(), at_least=85)
    record("the same", 100 * held.mean(), at_most=95)
    record(f"the same, of the {(~is_free).sum()} that the data narrow", 100 * held[~is_free].mean())
    record("populations that had not mixed", (~has_mixed).sum())
    assert 0.85 <= held.mean() <= 0.95
