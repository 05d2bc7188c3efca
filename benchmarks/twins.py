"""Twin tests: the model makes the data, so the truth is known."""

import numpy as np
import pandas as pd

import harmoney_fast as hf

SCENARIO, NOISE = "FC-100", 0.03
UNKNOWNS = "gamma delta_y nu_g delta beta_n eta mu kappa_1".split()
SERIES = ["extraction", "real_gdp", "population"]
YEARS = np.arange(5, 151, 5)


def priors(spread=0.2):
    defaults = hf.parameters().default
    centres = {name: defaults.get(name, defaults.get(f"{name}_e")) for name in UNKNOWNS}
    return {name: ((1 - spread) * c, (1 + spread) * c) for name, c in centres.items()}


def observe(truth, rng, years=YEARS, correlation=0.0, year_zero=0.0, scales=(1, 1, 1)):
    """None if the truth ends before the last year. `correlation` is that of years one apart."""
    times = years - year_zero
    run = hf.simulate(SCENARIO, truth, outputs=SERIES, t_end=times[-1], dt=0.05, rtol=1e-9)
    if run.status:
        return None
    covariance = NOISE**2 * correlation ** np.abs(np.subtract.outer(years, years))
    noise = rng.multivariate_normal(0 * times, covariance, len(SERIES), method="cholesky")
    exact = np.array([np.interp(times, run.time, run[name]) for name in SERIES])
    return pd.DataFrame((exact * np.exp(noise)).T * scales, years, SERIES)
