"""Elasticities and steady states, on one core."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import root

import harmoney_fast as hf

pytestmark = pytest.mark.usefixtures("one_core")
VARY = dict.fromkeys(("gamma", "delta_y", "a_gg", "delta", "r_l", "beta_n", "mu", "kappa_1"), "10%")
BY_SCIPY = 8  # members


def test_elasticities(race, record):
    seconds = race({"all": partial(hf.elasticities, "debt_ratio_max", "MC-100")})["all"]
    record("all elasticities of one output: seconds", seconds, at_most=0.5, ceiling=1.5)


def by_scipy(params):
    """LSODA, its fastest solver here, only as far and as exactly as the root needs."""
    system = hf.system("MC-100", params, nominal=False)
    end = solve_ivp(system.rates, (0, 400), system.start, "LSODA", rtol=1e-5, atol=1e-8).y[:, -1]
    free = [i for i, name in enumerate(system.names) if not name.startswith(("cpi", "cumul"))]
    end[[i for i, name in enumerate(system.names) if name.startswith("cumul")]] = 1e9

    def whole(x):
        end[free] = x
        return end

    end = whole(root(lambda x: system.rates(1e9, whole(x))[free], end[free].copy(), tol=1e-12).x)
    np.linalg.eigvals(system.jacobian(1e9, end)[np.ix_(free, free)])
    return end[system.names.index("population")]


def test_rests(race, record):
    ds = hf.run_ensemble(VARY, 1000, scenario="MC-100", seed=1, outputs=[])
    rests = hf.steady_state(ds, n_jobs=1)
    rows = np.flatnonzero(rests.stable)[:BY_SCIPY]
    members = [{name: float(ds[name][row]) for name in VARY} for row in rows]
    np.testing.assert_allclose(list(map(by_scipy, members)), rests.population[rows], rtol=1e-6)
    rivals = {
        "ours": partial(hf.steady_state, ds, n_jobs=1),
        "SciPy": lambda: list(map(by_scipy, members)),
    }
    seconds = race(rivals, rounds=3, warm_up=False)
    record(
        f"the rests of 1,000 members, {int(rests.found.sum())} found: seconds",
        seconds["ours"],
        at_most=10,
        ceiling=30,
    )
    gain = seconds["SciPy"] / BY_SCIPY / (seconds["ours"] / 1000)
    record("times SciPy's solve_ivp and root", gain, at_least=20, floor=5)
