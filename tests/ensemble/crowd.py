"""Threads that each run, write, open and analyse files, and check every number."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import xarray as xr

import harmoney_fast as hf

STUDY = {"vary": {"mu": "5%", "gamma": "10%"}, "n": 60, "t_end": 60, "dt": 5}
FIT = {"observed": {"population": {t: 20 + t**2 / 50 for t in range(0, 30, 3)}}, "t_end": 30}


def _answers(source):
    return hf.summary(source, "real_gdp_max"), hf.sensitivity(source, "real_gdp_max").share


def work(threads, rounds=None, seconds=None, with_fits=False):
    """Return how many rounds were done."""
    warnings.simplefilter("ignore", hf.HarmoneyWarning)
    results = [hf.run_ensemble(**STUDY, seed=seed) for seed in range(threads)]
    answers = [_answers(ds) for ds in results]
    hf.run_ensemble(**STUDY, seed=0, out="shared.nc").close()
    fitting = FIT | {"vary": {"beta_n": "20%"}, "n": 100, "seed": 1}
    fit = hf.calibrate(**fitting) if with_fits else None
    deadline = time.monotonic() + (seconds or float("inf"))

    def one(seed):
        done = 0
        while done != rounds and time.monotonic() < deadline:
            done += 1
            out = {"out": f"{seed}.nc", "overwrite": True, "compress": done % 2 == 1}
            ds = hf.run_ensemble(**STUDY, seed=seed, **out)  # left for the collector to close
            xr.testing.assert_identical(ds, results[seed])
            for path, expected in ((out["out"], answers[seed]), ("shared.nc", answers[0])):
                for found, right in zip(_answers(path), expected, strict=True):
                    xr.testing.assert_equal(found, right)
            hf.to_csv(out["out"], f"{seed}.csv", "real_gdp_max", overwrite=True)
            table = pd.read_csv(f"{seed}.csv", float_precision="round_trip")
            assert table.real_gdp_max.tolist() == answers[seed][0].values.tolist()
            if with_fits and done % 4 == seed % 4:
                xr.testing.assert_equal(hf.calibrate(**fitting, **out), fit)
        return done

    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(one, range(threads)))
