"""What handing members over to the Rosenbrock stepper gains on RK45 alone."""

from functools import partial

import numpy as np
import pytest

import harmoney_fast as hf

from .workload import MEMBERS, errors, finals, run

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("one_core")]

SERIES = ["population", "real_gdp", "debt_ratio", "wage_share"]


def with_a_daily_rate():
    model = hf.Model("a rate of interest that adjusts in a day")
    model.state("interest", 0.0)
    model.rate("interest")(lambda t, s, p, f: 365 * (0.01 * f.debt_ratio - s.interest))
    model.drives("r_l")(lambda t, s, p: p.r_l + s.interest)
    return model


def error_in_series(**settings):
    """The worst of any member, as a share of the largest value of that member's series."""
    ds = run(n=512, outputs=SERIES, **settings)
    exact = run(n=512, outputs=SERIES, **settings | {"solver": "rk45", "rtol": 1e-10})
    shares = abs(ds[SERIES] - exact[SERIES]) / abs(exact[SERIES]).max("time")
    return float(shares.to_dataarray().max())


def test_w(race, record):
    seconds = race({name: partial(run, solver=name) for name in ("rk45", "auto", "hybrid")})
    record("W, hybrid: members per second", MEMBERS / seconds["hybrid"])
    record("W, hybrid: times RK45", seconds["rk45"] / seconds["hybrid"], at_least=1.5, floor=1)
    record("W, auto: times RK45", seconds["rk45"] / seconds["auto"], at_least=1, floor=0.9)
    worst = errors(finals(solver="hybrid")).max()
    record("W, hybrid: worst error", worst, at_most=1e-5, ceiling=5e-5)
    in_series = error_in_series(solver="hybrid")
    record("W, hybrid: worst error in series", in_series, at_most=1e-4, ceiling=3e-4)


@pytest.mark.parametrize(
    ("case", "settings", "goal"),
    [
        ("tau_cu of a month", {"params": {"tau_cu": 1 / 12}}, 2),
        ("tau_cu of a week", {"params": {"tau_cu": 7 / 365}}, 5),
        ("a rate that adjusts in a day", {"model": with_a_daily_rate(), "n": 256}, 25),
        ("3,000 years", {"t_end": 3000}, 4),
    ],
)
def test_stiff_cases(race, record, case, settings, goal):
    settings = settings | {"solver": "auto"}
    solve = partial(run, **{"n": 2048} | settings)
    seconds = race({"rk45": partial(solve, solver="rk45"), "auto": solve}, rounds=3)
    gain = seconds["rk45"] / seconds["auto"]
    record(f"{case}: times RK45", gain, at_least=goal, floor=goal / 3)
    ours = finals(**settings | {"n": 64})
    exact = finals(**settings | {"n": 64, "solver": "rk45", "rtol": 1e-10})
    record(f"{case}: worst error", np.abs(ours / exact - 1).max(), ceiling=1e-4)


def test_steady_states(race, record):
    members = {name: run(n=200, solver=name, t_end=1) for name in ("rk45", "auto")}
    seconds = race({name: partial(hf.steady_state, ds) for name, ds in members.items()}, rounds=3)
    gain = seconds["rk45"] / seconds["auto"]
    record("steady states: times RK45", gain, at_least=3, floor=0.8)
