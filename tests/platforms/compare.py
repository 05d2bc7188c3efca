"""Solve the paper's scenarios and a small ensemble on two machines, and compare their numbers.

python compare.py record FOLDER    on one machine
python compare.py check FOLDER     on the other
"""

import json
import platform
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._engine.compiler import builds
from harmoney_fast._model.definition import HARMONEY

SERIES = "resources population capital real_gdp extraction debt_ratio wage_share nepr".split()
VARY = dict.fromkeys("gamma delta_y nu_g delta r_l beta_n eta mu kappa_1".split(), "5%")
ENSEMBLE = {"vary": VARY, "n": 64, "seed": 1, "scenario": "MC-100", "dt": 10, "n_jobs": 2}
# Of a series' largest value. Two solutions at rtol = 1e-6 may differ by this; single is rougher.
TOLERANCE = {"double": 1e-5, "single": 1e-2}


def as_a_large_job(**study):
    """With the programs that are tailored to a large job."""
    usual = builds.TAILOR_FROM
    builds.TAILOR_FROM = 0
    try:
        return hf.run_ensemble(**study)
    finally:
        builds.TAILOR_FROM = usual


def runs(scratch):
    yield "scenarios", hf.simulate(list(hf.scenarios().name), outputs=SERIES)
    study = ENSEMBLE | {"outputs": [*SERIES, "real_gdp_max", "population_mean"]}
    yield "ensemble", hf.run_ensemble(**study)
    yield "streamed", hf.run_ensemble(**study, out=Path(scratch, "a.nc"), compress=True)
    yield "tailored", as_a_large_job(**study)
    yield "single", hf.run_ensemble(**study, precision="single")


def largest_difference(ours, theirs):
    for name in ("status", "feasible", "runaway", "die_off"):
        xr.testing.assert_equal(ours[name].variable, theirs[name].variable)
    differences = []
    for name in ours.data_vars.keys() - {"steps"}:
        if ours[name].dtype.kind == "f":
            a, b = ours[name].values, theirs[name].values
            assert (np.isnan(a) == np.isnan(b)).all(), name
            scale = np.nanmax(abs(b), axis=-1, keepdims=True)
            differences.append(np.nanmax(abs(a - b) / scale))
    return max(differences)


def main(action, folder):
    folder.mkdir(parents=True, exist_ok=True)
    here = {"machine": platform.machine(), "fingerprint": HARMONEY.fingerprint}
    if action == "record":
        (folder / "machine.json").write_text(json.dumps(here))
    there = json.loads((folder / "machine.json").read_text())
    print(f"{here['machine']} against {there['machine']}")
    assert here["fingerprint"] == there["fingerprint"], "the fingerprint depends on the machine"
    with tempfile.TemporaryDirectory() as scratch:
        for name, ds in runs(scratch):
            with ds:
                if action == "record":
                    ds.to_netcdf(folder / f"{name}.nc")
                    continue
                difference = largest_difference(ds, xr.load_dataset(folder / f"{name}.nc"))
            print(f"{name}: {ds.status.size} runs differ by at most {difference:.1e}", flush=True)
            assert difference < TOLERANCE["single" if name == "single" else "double"]


if __name__ == "__main__":
    main({"record": "record", "check": "check"}[sys.argv[1]], Path(sys.argv[2]))
