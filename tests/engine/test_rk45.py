"""The stepper on a problem with a known solution: u = exp(sin t), v = 1 / (1 + t), x = cos t."""

import numpy as np
import pytest
from numba import njit
from scipy.integrate import RK45

from harmoney_fast._engine.simd.rows import layout, rows_from, viewer
from harmoney_fast._engine.solver import rk45
from harmoney_fast._engine.solver.batch import aligned_zeros

LAYOUT = layout(["t", "h", "theta", "error"])
view = viewer(LAYOUT)
OLD, NEW, STAGES, ROWS = (LAYOUT.rows + blocks * rk45.BLOCK for blocks in (0, 2, 4, 10))
START = 0.3


def exact(t):
    return np.array([np.exp(np.sin(t)), 1 / (1 + t), np.cos(t), -np.sin(t), np.exp(-t * t / 2)])


def slope(t, y):
    return np.array([y[0] * y[2], -(y[1] ** 2), y[3], -y[2], -t * y[4]])


@njit
def rates(moment, y, k, w):
    t = w.t + rk45.STAGE_TIMES[moment] * w.h
    k[0], k[1], k[2], k[3], k[4] = y[0] * y[2], -y[1] * y[1], y[3], -y[2], -t * y[4]


step = rk45.make_step(rates)


@njit
def step_and_interpolate(work, zeros):
    w = view(work, zeros)
    old, new, stages = rows_from(w, OLD), rows_from(w, NEW), rows_from(w, STAGES)
    step(w.h, 5, old, new, stages, w)
    for i in range(5):
        error = w.h * rk45.error_rate(i, rk45.error_terms(w.h, old, new, stages))
        w.error = w.error + error * error
    rk45.interpolate(w.theta, w.h, (0, 1, 2, 3, 4), old, new, stages)


def one_step(t, y, h, theta=0.5):
    """Four lanes, each with its own step. Returns the new point, the interpolant and the error."""
    work = aligned_zeros(ROWS * 4, float)
    rows, t = work.reshape(-1, 4), np.broadcast_to(t, 4)
    rows[OLD:][:5], rows[OLD + rk45.BLOCK :][:5] = y, slope(t, y)
    rows[LAYOUT.row("t")], rows[LAYOUT.row("h")], rows[LAYOUT.row("theta")] = t, h, theta
    step_and_interpolate(work, (0,) * 4)
    return rows[NEW:][:5], rows[STAGES:][:5], np.sqrt(rows[LAYOUT.row("error")])


def fitted_order(h, error):
    return np.polyfit(np.log(h), np.log(np.abs(np.atleast_2d(error)).max(axis=0)), 1)[0]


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


def weights(prefix):
    return np.array([getattr(rk45, f"{prefix}{stage}", 0.0) for stage in range(1, 8)])


A = np.array([*(weights(f"A{stage}") for stage in range(1, 7)), weights("B")])
C = np.array([0, rk45.C2, rk45.C3, rk45.C4, rk45.C5, 1, 1])


def trees(order):
    """Butcher's elementary weights and densities: a tree is a smaller one with a branch added."""
    if order == 1:
        return [(np.ones(7), 1)]
    return [
        (trunk * (A @ branch), order * density // (order - size) * branch_density)
        for size in range(1, order)
        for trunk, density in trees(order - size)
        for branch, branch_density in trees(size)
    ]


@pytest.mark.parametrize(("b", "order"), [(weights("B"), 5), (weights("B") - weights("E"), 4)])
def test_the_tableau_meets_the_order_conditions_exactly_so_far(b, order):
    np.testing.assert_allclose(A.sum(axis=1), C, atol=1e-15)
    for size in range(1, order + 2):
        worst = max(abs(b @ phi - 1 / density) for phi, density in trees(size))
        assert (worst < 1e-14) == (size <= order)


def test_a_step_equals_scipys_with_this_tableau():
    tableau = {"A": A[:6, :5], "B": A[6, :6], "C": C[:6]}
    solver = type("Pair", (RK45,), tableau)
    theirs = solver(slope, START, exact(START), 9, first_step=0.25, rtol=1, atol=1)
    theirs.step()
    ends = one_step(START, exact(np.full(4, START)), 0.25, np.array([0, 1, 0, 1]))
    np.testing.assert_allclose(ends[0][:, 0], theirs.y, rtol=1e-14)
    np.testing.assert_allclose(ends[1][:, :2].T, [exact(START), theirs.y], rtol=1e-14)


def test_the_step_is_stable_as_far_as_it_claims():
    def growth(z):
        return abs(1 + z * A[6] @ np.linalg.solve(np.eye(7) - z * A, np.ones(7)))

    assert max(growth(z) for z in np.linspace(-5.7, 0)) <= 1 < growth(-5.8)
