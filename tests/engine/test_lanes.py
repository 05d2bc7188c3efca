import math

import numpy as np
import pytest
from numba import njit

from harmoney_fast._engine.batch import aligned_zeros
from harmoney_fast._engine.lane_math import rough_log, rough_reciprocal
from harmoney_fast._engine.records import flat, nested, viewer
from harmoney_fast._model.lookup import utilization_table
from tests.reference_model import TABLE

LAYOUT = nested(
    x=None,
    exp=None,
    log=None,
    reciprocal=None,
    table=None,
    mixed=None,
    p=flat(["d"], reciprocals=True),
)
view = viewer(LAYOUT)


@njit(error_model="numpy")
def apply(work, zeros, values, results):
    r = view(work, zeros)
    for start in range(0, len(values), len(zeros)):
        for lane in range(len(zeros)):
            r[0, lane] = values[start + lane]
        r.exp, r.log, r.reciprocal = math.exp(r.x), rough_log(r.x), rough_reciprocal(r.x)
        r.table = utilization_table(r.x)
        r.p.d = r.x + 3
        r.mixed = np.where((r.x > 0) & ~(r.x >= 2), 1 / r.p.d, -abs(min(r.x, 5) - max(r.x, 1)))
        for row in range(5):
            for lane in range(len(zeros)):
                results[row, start + lane] = r[row + 1, lane]


def evaluate(name, values, width=4, dtype=np.float64):
    results = np.empty((5, len(values)))
    apply(aligned_zeros(LAYOUT.rows * width, dtype), (0,) * width, np.array(values, float), results)
    return results[LAYOUT.row(name) - 1]


@pytest.mark.parametrize(
    ("width", "dtype", "reach", "rtol"),
    [(1, np.float64, 700, 1e-13), (4, np.float64, 5, 2e-15), (16, np.float32, 10, 2e-6)],
)
def test_exp_matches_numpy(width, dtype, reach, rtol):
    x = np.linspace(-reach, reach, 4096).astype(dtype).astype(float)
    np.testing.assert_allclose(evaluate("exp", x, width, dtype), np.exp(x), rtol=rtol)


def test_exp_at_the_edges():
    one, nan, huge, tiny = evaluate("exp", [0, np.nan, 1e9, -np.inf])
    assert (one, huge) == (1, np.inf)
    assert np.isnan(nan)
    assert 0 <= tiny < 1e-300


def test_rough_functions_are_as_close_as_they_claim():
    x = np.geomspace(1e-200, 1e200, 4096)
    np.testing.assert_allclose(evaluate("log", x), np.log(x), atol=0.04)
    np.testing.assert_allclose(evaluate("reciprocal", x), 1 / x, rtol=0.06)


def test_the_lookup_table_matches_numpy():
    x = np.linspace(-1, 4, 1000)
    np.testing.assert_allclose(evaluate("table", x), np.interp(x, *TABLE), atol=1e-15)


def test_operators_match_numpy():
    x = np.linspace(-2.5, 8, 400)
    expected = np.where((x > 0) & (x < 2), 1 / (x + 3), -abs(np.minimum(x, 5) - np.maximum(x, 1)))
    np.testing.assert_allclose(evaluate("mixed", x), expected, rtol=1e-15)
