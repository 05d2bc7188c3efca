"""The package as users install it: from a wheel, and with no checkout in sight."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import harmoney_fast as hf
from tests.support import ROOT, harmoney, has_saved_work, run_python, wait_until


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment in which Python finds the wheel's package first."""
    folder = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    return os.environ | {"PYTHONPATH": str(folder)}


def test_the_wheel_holds_every_file_of_the_package(installed):
    def contents(folder):
        files = (path for path in Path(folder, "harmoney_fast").rglob("*") if path.is_file())
        return {path.relative_to(folder) for path in files if "__pycache__" not in path.parts}

    assert contents(ROOT) - contents(installed["PYTHONPATH"]) == set()
    found = run_python("import harmoney_fast; print(harmoney_fast.__file__)", env=installed)
    assert found.stdout.startswith(installed["PYTHONPATH"])


def test_an_editable_install_finds_the_checkout():
    """As `make demo` installs it."""
    code = f"from hatchling.build import build_editable; build_editable({os.getcwd()!r})"
    run_python(code, cwd=ROOT)
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        (paths,) = (wheel.read(name) for name in wheel.namelist() if name.endswith(".pth"))
    assert ROOT.resolve() in map(Path, os.fsdecode(paths).splitlines())


@pytest.mark.slow
def test_the_example_study_runs(installed):
    assert harmoney("init", env=installed).returncode == 0
    done = harmoney("run", "baseline.toml", "-n", "50", env=installed)
    assert done.stdout.startswith("50 members")
    assert xr.load_dataset("baseline.nc").sizes["member"] == 50


@pytest.mark.slow
def test_a_users_model_runs_is_killed_and_resumes(installed):
    assert harmoney("init", env=installed).returncode == 0
    lines = ["n = 40_000", "seed = 1", 'outputs = ["carbon_final"]', "vary = {damage = [0, 2]}"]
    Path("study.toml").write_text("\n".join(lines))
    arguments = ["run", "study.toml", "--model", "climate.py", "-j", "1"]
    command = [sys.executable, "-m", "harmoney_fast", *arguments]
    with subprocess.Popen(command, env=installed) as run:
        try:
            wait_until(lambda: has_saved_work("study.nc"), during=run)
        finally:
            run.kill()
    assert not Path("study.nc").exists()

    source = Path("climate.py").read_text(encoding="utf-8")
    Path("climate.py").write_text(source.replace("** 2", "** 3"), encoding="utf-8")
    refused = harmoney(*arguments, env=installed)
    assert refused.returncode == 2
    assert "equations of the model have changed" in refused.stderr

    Path("climate.py").write_text(source, encoding="utf-8")
    assert "already done" in harmoney(*arguments, env=installed).stdout
    whole = hf.run_study("study.toml", model="climate.py")
    xr.testing.assert_identical(xr.load_dataset("study.nc"), whole)


@pytest.mark.slow
def test_the_example_of_a_calibration_runs(installed):
    code = """
import harmoney_fast as hf
us = hf.observations("us")
observed = {"extraction": us.primary_energy_ej, "real_gdp": us.real_gdp_bn_usd2017}
fit = hf.calibrate(observed, {"gamma": "50%", "kappa_1": (1.1, 2)}, n=2000,
                   scenario="MC-100", year_zero=(1850, 1940), until=2000, seed=1)
hf.plot.fit(fit)
dear = {"base": "MC-100", "changes": {"r_l": {"start": 80, "to": 0.08}}}
ds = hf.run_ensemble(fit, scenario={"as is": "MC-100", "dear money": dear})
print(*hf.posterior(fit).index, *hf.misfit(fit).index, *ds.status.shape)
"""
    done = run_python(code, env=installed | {"MPLBACKEND": "Agg"})
    assert done.stdout.strip() == "gamma kappa_1 year_zero extraction real_gdp 2 2000"
