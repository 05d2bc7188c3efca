"""Steady states and continuation, against the plain model and known bifurcations."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import harmoney_fast as hf
from harmoney_fast._cli.main import main
from tests import reference_model as plain

MONEY = np.array([name.startswith(plain.MONEY) for name in plain.STATES])
PRICE = plain.STATES.index("price_g")
RESTING = [i for i, n in enumerate(plain.STATES) if not n.startswith(("cpi", "price_g", "cumul"))]
NAMES = [plain.STATES[i] for i in RESTING]


def in_goods(t, state, parameters):
    """The plain model's rates with the price of goods held at 1, which it cannot overflow."""
    rates = plain.evaluate(t, state, parameters)[0]
    rates = rates - MONEY * state * rates[PRICE]
    rates[plain.STATES.index("cpi")] = 0
    return rates


def long_run(scenario, years, params=None, start=None, t0=0):
    parameters = hf.parameters(scenario=scenario).default.to_dict() | (params or {})
    if start is None:
        start = hf.states()[scenario[:2]][plain.STATES].to_numpy()
        start = start / np.where(MONEY, start[PRICE], 1)
    return solve_ivp(
        in_goods, (t0, t0 + years), start, "LSODA", args=(parameters,), rtol=1e-9, atol=1e-11
    )


def as_state(rest):
    state = np.array([1e9 if name.startswith("cumul") else 1.0 for name in plain.STATES])
    state[RESTING] = [rest[name] for name in NAMES]
    return state


@cache
def published():
    return hf.steady_state(list(hf.scenarios().name))


def leading_rates(scenario, state):
    """By differences, just off the rest on each side of its kinks."""
    parameters, rng, found = (
        hf.parameters(scenario=scenario).default.to_dict(),
        np.random.default_rng(0),
        [],
    )
    for _ in range(40):
        near = state * (
            1 + 1e-5 * rng.choice([-1, 1], len(state)) * rng.uniform(0.5, 1, len(state))
        )
        near[PRICE] = 1
        steps = np.eye(len(state))[RESTING] * 1e-7
        columns = [
            in_goods(1e9, near + h, parameters) - in_goods(1e9, near - h, parameters) for h in steps
        ]
        found.append(np.sort_complex(np.linalg.eigvals(np.array(columns)[:, RESTING] / 2e-7))[::-1])
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", hf.scenarios().name)
def test_each_scenario_rests_where_the_plain_model_does(scenario):
    rest = published().sel(scenario=scenario)
    assert rest.found and rest.stable and rest.on_kink and rest.reason == ""
    end = long_run(scenario, 20 / -float(rest.leading_rate) + 300).y[:, -1]
    np.testing.assert_allclose(as_state(rest)[RESTING], end[RESTING], rtol=1e-6, atol=1e-6)
    sides, neutral = leading_rates(scenario, as_state(rest)), int(rest.neutral)
    assert neutral == (scenario[:6] in ("FC-000", "FC-100")) == (abs(sides[:, 0]).max() < 1e-4)
    assert sides[:, neutral].real.max() == pytest.approx(float(rest.leading_rate), rel=5e-3)
    assert min(abs(np.sort(side.real) - np.sort(rest.eigen_real)).max() for side in sides) < 2e-3


@pytest.mark.slow
def test_a_push_decays_or_grows_at_the_leading_rate():
    line = hf.continuation("mu", (0.05, 0.06), "MC-100")
    (tip,) = np.flatnonzero(line.transition != "")
    assert line.transition[tip] == "crossing" and abs(line.inflation[tip]) < 1e-6
    assert 0.055 < line.mu[tip] < 0.06 and (line.stable == (line.mu > line.mu[tip])).all()
    # A second eigenvalue is near the first, and takes long to fall behind.
    for point, push, years in ((0, 1e-8, 2400), (-1, 1e-3, 2700)):
        state = as_state(rest := line.isel(point=point))
        pushed = state + push * np.isin(plain.STATES, ["debt_e", "debt_g"])
        run = long_run(
            "MC-100", years, dict.fromkeys(("mu_e", "mu_g"), float(rest.mu)), pushed, 1e4
        )
        gaps = abs(run.y - state[:, None])[plain.STATES.index("debt_g")]
        late = run.t > run.t[-1] - 300
        assert np.polyfit(run.t[late], np.log(gaps[late]), 1)[0] == pytest.approx(
            float(rest.leading_rate), rel=0.02
        )
    unstable = hf.steady_state("MC-100", {"mu": 0.05})
    assert unstable.found and not unstable.stable
    assert unstable.population == pytest.approx(float(line.population[0]))
    (ax,) = hf.plot.continuation(line, "inflation").axes
    assert [one.get_linestyle() for one in ax.lines[:2]] == ["--", "-"]
    assert ax.texts[0].get_text() == "crossing at 0.0559"


@pytest.fixture(scope="module")
def toy():
    """x has a fold at r = -1/4, y a pitchfork at q = 0.3, and (u, v) a Hopf point at h = 0.2."""
    model = hf.Model("normal forms")
    for name, value in {"r": 1, "q": -1, "h": -1, "drift": 0, "wave": 0}.items():
        model.parameter(name, value)
    for name in ("x", "y", "u", "v", "tally"):
        model.state(name, 0.5)
    model.rate("x")(lambda t, s, p: p.r + s.x - s.x**2 + p.wave * np.sin(t))
    model.rate("y")(
        lambda t, s, p: ((p.q - 0.3) * s.y - s.y**3) * (1 - p.drift) + p.drift * (1 + 0 * s.y)
    )
    model.rate("u")(lambda t, s, p: (p.h - 0.2 - s.u**2 - s.v**2) * s.u - s.v)
    model.rate("v")(lambda t, s, p: (p.h - 0.2 - s.u**2 - s.v**2) * s.v + s.u)
    model.rate("tally")(lambda t, s, p: s.x)
    return model


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:there is a whole line")
@pytest.mark.parametrize(
    ("name", "scenario", "kind", "place"),
    [
        ("r", "MC-100", "fold", -0.25),
        ("q", "FC-000", "crossing", 0.3),
        ("h", "MC-100", "hopf", 0.2),
    ],
)
def test_known_bifurcations(toy, name, scenario, kind, place):
    line = hf.continuation(name, (-1, 1), scenario, model=toy)
    (tip,) = np.flatnonzero(line.transition != "")
    assert line.transition[tip] == kind and line[name][tip] == pytest.approx(place, abs=1e-6)
    assert {bool(line.stable[0]), bool(line.stable[-1])} == {True, False} and "tally" not in line
    np.testing.assert_allclose(line.x**2 - line.x, line.r if name == "r" else 1, atol=1e-8)
    assert sorted(line[name].values[[0, -1]]) == ([1, 1] if name == "r" else [-1, 1])


@pytest.mark.slow
def test_a_threshold_along_a_branch():
    with pytest.warns(hf.ResultWarning, match="ends at rho_g = 0.27.*many rests"):
        line = hf.continuation("rho_g", (0, 0.5), "MC-100")
    tip = np.flatnonzero(line.transition != "")[0]
    assert line.transition[tip] == "threshold" and set(line["mode"].values) == {0, 4}
    assert line.rho_g[tip] == pytest.approx(float(line.goods_per_person[0]), abs=1e-6)


@pytest.mark.slow
def test_what_never_settles_says_why(toy):
    cases = {
        "": {},
        "cycle": {"h": 1},
        "runaway": {"drift": 1},
        "forcing": {"wave": 0.1},
        "collapse": {"gamma": 0},
    }
    base = {"h": -1, "drift": 0, "wave": 0, "gamma": 0.01}
    ds = hf.run_ensemble(pd.DataFrame([base | own for own in cases.values()]), model=toy, t_end=1)
    rests = hf.steady_state(ds, model=toy)
    assert [reason.split(":")[0] for reason in rests.reason.values] == list(cases)
    assert (
        rests.found.values.tolist()
        == rests.population.notnull().values.tolist()
        == [True] + [False] * 4
    )
    missed = hf.steady_state("MC-100", {"mu": 0.1})
    assert (
        missed.reason.item().startswith("runaway")
        and "there is a stable rest" in missed.reason.item()
    )


def test_changes_have_their_last_values():
    changes = {
        "mu": {"start": 2000, "years": 50, "to": 0.12},
        "a": {"start": 0, "until": 50, "growth": 0.002},
        "slump": {"of": "a", "start": 9, "lasts": 5, "factor": 0.9},
    }
    rest, same = (
        hf.steady_state("MC-100", changes=changes),
        hf.steady_state("MC-100", {"mu": 0.12, "a": np.exp(0.1)}),
    )
    np.testing.assert_allclose(as_state(rest), as_state(same), atol=1e-9)
    for endless in ({"growth": 0.01}, {"noise": 0.1}):
        with pytest.raises(hf.InputError, match="endless .* end it with until"):
            hf.steady_state(changes={"a": endless})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harmoney_fast.HarmoneyWarning")
def test_the_rests_of_an_ensemble_are_a_result(capsys):
    ds = hf.run_ensemble(
        {"mu": (0.09, 0.14), "gamma": "10%"}, 120, scenario="MC-100", seed=1, out="a.nc"
    )
    rests = hf.steady_state(ds)
    assert not rests.stable[ds.runaway].any() and 0 < rests.found.mean() < 1
    one = hf.steady_state(ds.isel(member=int(rests.found.argmax("member"))))
    assert one.population == pytest.approx(float(rests.population[rests.found][0]))
    rests.to_netcdf("rests.nc")
    assert hf.sensitivity("rests.nc", "population").share.idxmax() == "gamma"
    assert "mu" in str(hf.discover(rests, "not stable"))
    assert hf.plot.heatmap(rests, "leading_rate", "mu", "gamma").axes
    assert not main(["steady-state", "a.nc", "-o", "b.csv"])
    assert "a stable rest" in capsys.readouterr().out and len(pd.read_csv("b.csv")) == 120


@pytest.mark.slow
def test_the_commands(capsys):
    assert not main(["steady-state", "FC-000", "--set", "gamma=0.011", "-o", "a.nc"])
    assert not main(
        ["continuation", "gamma", "0.01", "0.011", "MC-100", "--plot", "a.png", "-o", "b.nc"]
    )
    assert not main(["elasticities", "real_gdp", "--t-end", "9", "--plot", "b.png", "-o", "a.csv"])
    assert "history chooses" in capsys.readouterr().out
