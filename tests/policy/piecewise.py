"""The tests' own reading of `changes`, and the plain model solved by SciPy piece by piece."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from tests import reference_model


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
    for name, change in changes.items():
        for target in [name] if name in parameters else [f"{name}_e", f"{name}_g"]:
            moved[target] = value_at(t, parameters[target], change)
    return moved


def corners(changes):
    for change in changes.values():
        yield from change.get("path", ())
        yield from (change[key] for key in ("start", "until") if key in change)
        if "years" in change:
            yield change["start"] + change["years"]


def solve(parameters, initial, changes, times, rtol=1e-8):
    """Every output but the growth rates, as a dict of arrays over `times`."""
    state = np.array([initial[name] for name in reference_model.STATES], float)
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
        state = states[stop]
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
