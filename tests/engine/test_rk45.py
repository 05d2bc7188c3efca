"""The stepper on a problem with a known solution: u = exp(sin t), v = 1 / (1 + t), x = cos t."""

import numpy as np
import pytest
from numba import njit
from scipy.integrate import RK45

from harmoney_fast._engine import rk45
from harmoney_fast._engine.batch import aligned_zeros
from harmoney_fast._engine.records import flat, nested, viewer

STATE = flat(["u", "v", "x", "z", "w"])
POINT = rk45.point_layout(STATE)
LAYOUT = nested(
    old=POINT, new=POINT, stages=rk45.stage_layout(STATE), t=None, h=None, theta=None, error=None
)
view = viewer(LAYOUT)
START = 0.3


def exact(t):
    return np.array([np.exp(np.sin(t)), 1 / (1 + t), np.cos(t), -np.sin(t), np.exp(-t * t / 2)])


def slope(t, y):
    return np.array([y[0] * y[2], -(y[1] ** 2), y[3], -y[2], -t * y[4]])


@njit
def rates(t, y, k, args):
    k.u, k.v, k.x, k.z, k.w = y.u * y.x, -y.v * y.v, y.z, -y.x, -t * y.w


@njit
def magnitude(y, row):
    return 1.0 + 0.0 * y[row]


step = rk45.make_step(rates, magnitude)


@njit
def step_and_interpolate(work, zeros):
    w = view(work, zeros)
    w.error = step(w.t, w.h, w.old, w.new, w.stages, 0)
    rk45.interpolate(w.theta, w.h, w.old, w.new, w.stages)


def one_step(t, y, h, theta=0.5):
    """Four lanes, each with its own step. Returns the new point, the interpolant and the error."""
    work = aligned_zeros(LAYOUT.rows * 4, float)
    rows, t = work.reshape(-1, 4), np.broadcast_to(t, 4)
    rows[:5], rows[5:10] = y, slope(t, y)
    rows[LAYOUT.row("t")], rows[LAYOUT.row("h")], rows[LAYOUT.row("theta")] = t, h, theta
    step_and_interpolate(work, (0,) * 4)
    return rows[10:15], rows[20:25], np.sqrt(rows[LAYOUT.row("error")])


def fitted_order(h, error):
    return np.polyfit(np.log(h), np.log(np.abs(error).max(axis=0) if error.ndim > 1 else error), 1)[
        0
    ]


def test_the_global_error_has_order_five():
    counts = np.array([32, 48, 64, 96])
    t, y = np.zeros(4), exact(np.zeros(4))
    for taken in range(counts.max()):
        h = np.where(taken < counts, 2 / counts, 0)
        y, t = one_step(t, y, h)[0], t + h
    assert fitted_order(2 / counts, y - exact(t)) == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("theta", [0.2, 0.5, 0.85])
def test_the_interpolant_has_order_four(theta):
    h = np.array([0.04, 0.03, 0.02, 0.01])
    inner = one_step(START, exact(np.full(4, START)), h, theta)[1]
    local_order = fitted_order(h, inner - exact(START + theta * h))
    assert local_order - 1 == pytest.approx(4, abs=0.2)


def test_the_error_estimate_has_order_four():
    h = np.array([0.04, 0.03, 0.02, 0.01])
    error = one_step(START, exact(np.full(4, START)), h)[2]
    assert fitted_order(h, error) - 1 == pytest.approx(4, abs=0.2)


def test_a_step_and_its_interpolant_equal_scipys():
    theirs = RK45(slope, START, exact(START), 9, first_step=0.25, rtol=1, atol=1)
    theirs.step()
    theta = np.array([0, 0.3, 0.7, 1])
    new, inner, _ = one_step(START, exact(np.full(4, START)), 0.25, theta)
    np.testing.assert_allclose(new[:, 0], theirs.y, rtol=1e-14)
    np.testing.assert_allclose(inner, theirs.dense_output()(START + 0.25 * theta), rtol=1e-14)


def test_the_error_weights_equal_scipys():
    ours = [rk45.E1, 0, rk45.E3, rk45.E4, rk45.E5, rk45.E6, rk45.E7]
    np.testing.assert_allclose(ours, -RK45.E, rtol=1e-15)
