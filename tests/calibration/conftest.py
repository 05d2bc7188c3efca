import warnings

import pytest

import harmoney_fast as hf


@pytest.fixture(scope="session")
def united_states():
    """A fit that misses, with its warnings."""
    us = hf.observations("us")
    observed = {"extraction": us.primary_energy_ej, "real_gdp": us.real_gdp_bn_usd2017}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = hf.calibrate(
            observed,
            {"gamma": "50%", "kappa_1": (1.1, 2)},
            n=300,
            scenario="MC-100",
            year_zero=(1850, 1940),
            until=2000,
            seed=1,
            dt=20,
        )
    return fit, caught
