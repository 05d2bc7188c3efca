"""The tests' own reading of `changes`, and the plain model solved by SciPy piece by piece."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from tests import reference_model


def timed(changes):
    """Each change with `of`, and with its times as start, years and until."""
    plain = {}
    for name, change in changes.items():
        times = change
        while "with" in times:
            times = changes[times["with"]]
        plain[name] = {"of": name} | change
        plain[name] |= {key: times[key] for key in ("start", "years", "until") if key in times}
        if "lasts" in times:
            plain[name]["until"] = times["start"] + times["lasts"]
    return plain.values()


def named(name, known):
    return [
        one for one in ([name] if name in known else [f"{name}_e", f"{name}_g"]) if one in known
    ]


def value_at(t, own, change):
    if "path" in change:
        return float(np.interp(t, list(change["path"]), list(change["path"].values())))
    start, until = change["start"], change.get("until", math.inf)
    if t < start:
        return own
    if "growth" in change:
        return own * math.exp(change["growth"] * (min(t, until) - start))
    if t >= until:
        return own
    goal = change.get("to", own * change.get("factor", 1) + change.get("by", 0))
    share = min(1, (t - start) / change["years"]) if "years" in change else 1
    return own + share * (goal - own)


def parameters_at(t, parameters, changes):
    moved = dict(parameters)
    for change in timed(changes):
        for target in named(change["of"], parameters):
            moved[target] = value_at(t, moved[target], change)
    return moved


def jumped(t, state, changes):
    """The state is in nominal money, and a jump's amounts are in goods."""
    values = dict(zip(reference_model.STATES, state, strict=True))
    for change in (change for change in timed(changes) if change.get("start") == t):
        for name in named(change["of"], values):
            unit = values["price_g"] if name.startswith(reference_model.MONEY) else 1
            values[name] = values[name] * change.get("factor", 1) + change.get("by", 0) * unit
            values[name] = change["to"] * unit if "to" in change else values[name]
    return np.array(list(values.values()))


def corners(changes):
    for change in timed(changes):
        yield from change.get("path", ())
        yield from (change[key] for key in ("start", "until") if key in change)
        if "years" in change:
            yield change["start"] + change["years"]


def solve(parameters, initial, changes, times, rtol=1e-8):
    """Every output but the growth rates, as a dict of arrays over `times`."""
    state = jumped(0, [initial[name] for name in reference_model.STATES], changes)
    base_prices = np.array([initial["price_e"], initial["price_g"]])
    edges = sorted({0, times[-1], *(t for t in corners(changes) if 0 < t < times[-1])})
    states = {}
    for start, stop in pairwise(edges):
        just_before = math.nextafter(stop, 0)  # the jump at `stop` belongs to the next piece

        def rates(t, y, last=just_before):
            now = parameters_at(min(t, last), parameters, changes)
            return reference_model.evaluate(t, y, now)[0]

        asked = sorted({stop, *(t for t in times if start <= t <= stop)})
        piece = solve_ivp(rates, (start, stop), state, "RK45", asked, rtol=rtol, atol=rtol)
        assert piece.success
        states |= dict(zip(asked, piece.y.T, strict=True))
        state = states[stop] = jumped(stop, states[stop], changes)
    rows = [
        reference_model.outputs_at(t, states[t], parameters_at(t, parameters, changes), base_prices)
        for t in times
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def distance(ours, theirs):
    """The largest difference in any series, as a share of that series' largest value."""
    return max(
        np.abs(np.asarray(ours[name]) - expected).max() / (np.abs(expected).max() + 1e-9)
        for name, expected in theirs.items()
        if name != "mode"
    )
