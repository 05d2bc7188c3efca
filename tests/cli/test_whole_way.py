"""From data to a decision, by the command and through files."""

import numpy as np
import pytest
import xarray as xr

import harmoney_fast as hf
from harmoney_fast._cli.main import main

FILES = {
    "fit.toml": """
        scenario = "MC-100"
        n = 64
        seed = 1
        t_end = 110
        year_zero = [1935, 1945]
        [observed]
        extraction = "energy.csv"
        [changes]
        a = { start = 0, growth = 0.002 }
        [vary]
        kappa_1 = [1.2, 1.8]
        """,
    "policy.toml": """
        members = "fit.nc"
        seed = 2
        outputs = ["extraction", "a_path"]
        dt = 0.1
        [changes]
        weather = { of = "gamma", noise = 0.1, calendar = true, start = 2021 }
        [scenario]
        "as is" = {}
        push.changes.push = { of = "a", calendar = true, start = 2025, years = 5, factor = 1.1 }
        """,
    "search.toml": """
        members = "fit.nc"
        n = 8
        seed = 3
        evaluations = 256
        [changes]
        weather = { of = "gamma", noise = 0.1, calendar = true, start = 2021 }
        push = { of = "a", calendar = true, start = 2025, years = 5, factor = 1.1 }
        [levers]
        push_factor = [0.9, 1.1]
        [maximize]
        output = "mean(real_gdp_final)"
        [minimize]
        energy = "mean(extraction_at_2040)"
        """,
}


@pytest.mark.slow
def test_from_data_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = hf.simulate("MC-100", changes={"a": {"start": 0, "growth": 0.002}}).extraction
    rows = (f"{1940 + t},{10 * truth.values[t] * (1 + 0.01 * np.sin(t))}" for t in range(10, 81, 2))
    texts = FILES | {"energy.csv": "\n".join(["year,energy (EJ)", *rows])}
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    commands = ["calibrate fit.toml", "run policy.toml", "optimize search.toml"]
    for command in (*commands, "report search.nc -o search.html"):
        assert main(command.split()) == 0, command

    real = hf.calendar("policy.nc").load()
    energy, productivity = real.extraction, real.a_path
    assert energy.units == "EJ"
    assert energy.sel(time=2000).median() == pytest.approx(10 * truth.values[60], rel=0.02)
    np.testing.assert_allclose(*energy.sel(time=slice(2024)), rtol=1e-5)
    np.testing.assert_allclose(productivity[1, :, -1] / productivity[0, :, -1], 1.1)
    found = xr.load_dataset("search.nc")
    assert found.energy.min() < found.energy_no_policy < found.energy.max()
    assert found.energy_no_policy == pytest.approx(float(energy[0].sel(time=2040).mean()), rel=0.03)
    assert "push_factor" in (tmp_path / "search.html").read_text(encoding="utf-8")
    with pytest.warns(hf.InputWarning, match="also shakes the years that were fitted"):
        hf.run_ensemble("fit.nc", changes={"weather": {"of": "gamma", "noise": 0.1}})
