"""The type that the kernel is written in."""

import numpy as np
import pytest
from numba import njit

from harmoney_fast._engine.simd.lanes import bits, gather, rough_exp, rough_log, rough_reciprocal
from harmoney_fast._engine.simd.rows import layout, viewer
from harmoney_fast._engine.solver.batch import aligned_zeros
from harmoney_fast._jit import where
from harmoney_fast._model.harmoney.utilization import utilization_table
from tests.reference_model import TABLE

LAYOUT = layout(["x", "exp", "log", "reciprocal", "table", "mixed", "gathered", "positive"])
ROWS, view = LAYOUT.rows, viewer(LAYOUT)
SHAPES = [(1, np.float64), (8, np.float64), (16, np.float32)]


@njit(error_model="numpy")
def apply(work, zeros, values, squares, results):
    r = view(work, zeros)
    for start in range(0, len(values), len(zeros)):
        for lane in range(len(zeros)):
            r[0, lane] = values[start + lane]
        r.exp, r.log, r.reciprocal = rough_exp(r.x), rough_log(r.x), rough_reciprocal(r.x)
        r.table = utilization_table(r.x)
        chosen = (r.x > 0) & ~(r.x >= 2) | (r.x != r.x)
        r.mixed = where(chosen, 1 / (r.x + 3), -abs(min(r.x, 5) - max(r.x, 1)))
        r.gathered = gather(squares, 1, where((r.x >= 0) & (r.x < 9), r.x, 0))
        r.positive = bits(r.x > 0)
        for row in range(ROWS):
            for lane in range(len(zeros)):
                results[row, start + lane] = r[row, lane]


def evaluate(name, values, width=8, dtype=np.float64):
    results, squares = np.empty((ROWS, len(values))), np.arange(10, dtype=dtype) ** 2
    apply(aligned_zeros(ROWS * width, dtype), (0,) * width, values, squares, results)
    return results[LAYOUT.row(name)]


def test_rough_functions_are_as_close_as_they_claim():
    x = np.geomspace(1e-200, 1e200, 4096)
    np.testing.assert_allclose(evaluate("log", x), np.log(x), atol=0.04)
    np.testing.assert_allclose(evaluate("reciprocal", x), 1 / x, rtol=0.06)
    x = np.linspace(-80, 80, 4096)
    np.testing.assert_allclose(evaluate("exp", x), np.exp(x), rtol=1e-3)


def test_the_lookup_table_matches_numpy():
    x = np.linspace(-1, 4, 1000)
    np.testing.assert_allclose(evaluate("table", x), np.interp(x, *TABLE), atol=1e-15)


@pytest.mark.parametrize(("width", "dtype"), SHAPES)
def test_operators_match_numpy(width, dtype):
    x = np.random.default_rng(0).permutation(np.append(np.arange(-20, 59) / 8, np.nan))
    expected = np.where((x > 0) & (x < 2), 1 / (x + 3), -abs(np.minimum(x, 5) - np.maximum(x, 1)))
    np.testing.assert_allclose(evaluate("mixed", x, width, dtype), expected, np.finfo(dtype).eps)
    squares = (1 + np.floor(np.where(x >= 0, x, 0))) ** 2
    np.testing.assert_array_equal(evaluate("gathered", x, width, dtype), squares)
    packed = (x > 0).reshape(-1, width) @ 2 ** np.arange(width)
    np.testing.assert_array_equal(evaluate("positive", x, width, dtype)[::width], packed)
