"""Each operation of an equation, as compiled for lanes, against NumPy over its whole range."""

import itertools
from functools import cache

import numba
import numpy as np
import pytest
from numba.extending import intrinsic

from harmoney_fast._engine.compiler.builds import lane_count
from harmoney_fast._engine.compiler.emitter import operation
from harmoney_fast._engine.simd.code import Code
from harmoney_fast._engine.simd.lanes import Lanes
from harmoney_fast._graph.operations import MEANINGS

BINARY = "add sub mul div min max lt le eq ne and or pow".split()
UNARY = "neg abs exp log sqrt tanh sin cos quick_exp logistic".split()
NAMES = [*BINARY, *UNARY, "where"]
both_precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])


@cache
def compiled(dtype):
    """One function for all operations, since each compilation takes a while."""
    width = lane_count("double" if dtype is np.float64 else "single")
    vector = Lanes(width, numba.from_dtype(np.dtype(dtype))).vector

    @intrinsic
    def all_operations(typing_context, x, y, results):
        def lower(context, builder, signature, addresses):
            x, y, results = (builder.inttoptr(place, vector.as_pointer()) for place in addresses)
            a, b = builder.load(x, align=1), builder.load(y, align=1)
            for row, name in enumerate(NAMES):
                operands = (a, b, a)[: 1 if name in UNARY else 2 if name in BINARY else 3]
                place = builder.gep(results, [addresses[0].type(row)])
                builder.store(operation(Code(builder, vector), name, *operands), place, align=1)
            return context.get_dummy_value()

        return numba.none(numba.intp, numba.intp, numba.intp), lower

    @numba.njit(error_model="numpy")
    def apply(x, y, results):
        for i in range(len(x)):
            all_operations(x[i].ctypes.data, y[i].ctypes.data, results[i].ctypes.data)

    return apply, width


def ours(name, x, y=0.0):
    apply, width = compiled(x.dtype.type)
    shape = (len(x) // width + 1, width)
    a, b = (np.resize(np.broadcast_to(v, x.shape).astype(x.dtype), shape) for v in (x, y))
    results = np.empty((shape[0], len(NAMES), width), x.dtype)
    apply(a, b, results)
    return results[:, NAMES.index(name)].ravel()[: len(x)]


def special(dtype):
    info = np.finfo(dtype)
    sizes = [0, info.smallest_subnormal, info.tiny, 0.5, 1, 2, 3, 2.5, 1e9, info.max, np.inf]
    return np.array([*sizes, *(-np.array(sizes)), np.nan], dtype)


def whole_range(dtype):
    """Random bits, which cover every exponent; the part where functions bend; and the edges."""
    rng = np.random.default_rng(0)
    anything = np.frombuffer(rng.bytes(40_000 * np.dtype(dtype).itemsize), dtype)
    usual = [rng.uniform(-reach, reach, 10_000) for reach in (1, 20, 800, 1e6)]
    awkward = [1 + rng.normal(0, 1e-5, 2000), np.arange(1, 3000) * np.pi / 2]
    return np.concatenate([anything, np.concatenate(usual + awkward).astype(dtype), special(dtype)])


def assert_close(found, expected, roundings):
    """`expected` is in double precision. Subnormal results have fewer digits."""
    info = np.finfo(found.dtype)
    rounded = expected.astype(found.dtype)
    allowed = roundings * (info.eps * np.abs(expected) + info.smallest_subnormal)
    same = (found == rounded) | (np.isnan(found) & np.isnan(rounded))
    wrong = ~same & ~((np.abs(found - expected) <= allowed) & np.isfinite(rounded))
    assert not wrong.any(), (found[wrong][:5], expected[wrong][:5])


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


@both_precisions
@pytest.mark.parametrize("name", ["exp", "log", "sqrt", "tanh", "sin", "cos", "abs", "neg"])
def test_a_function_is_within_three_roundings(name, dtype):
    x = whole_range(dtype)
    assert_close(ours(name, x), MEANINGS[name](x.astype(float)), 3)


@both_precisions
def test_powers(dtype):
    rng, x = np.random.default_rng(1), whole_range(dtype)
    edges = np.array(list(itertools.product(special(dtype), repeat=2))).T
    for base, exponent in (
        (x, rng.uniform(-3, 3, len(x)).astype(dtype)),
        (x, rng.integers(-12, 12, len(x)).astype(dtype)),
        (rng.uniform(0, 3, len(x)).astype(dtype), x),
        edges,
    ):
        expected = base.astype(float) ** exponent.astype(float)
        size = np.nan_to_num(np.abs(np.log(np.abs(expected))), posinf=0)
        # At the very edge of overflow, that error decides between the largest float and infinity.
        clear = np.abs(np.abs(expected) / np.finfo(dtype).max - 1) > 1e-4
        clear |= np.isnan(expected)
        assert_close(ours("pow", base, exponent)[clear], expected[clear], 3 + 3 * size[clear])


@both_precisions
@pytest.mark.parametrize("name", [*BINARY[:-1], "where"])
def test_arithmetic_and_logic_are_exact(name, dtype):
    x, y = np.array(list(itertools.product(special(dtype), repeat=2))).T
    operands = (x, y, x) if name == "where" else (x, y)
    np.testing.assert_array_equal(ours(name, x, y), MEANINGS[name](*operands))


@pytest.mark.parametrize(
    ("dtype", "reach", "rtol"), [(np.float64, 690, 1e-12), (np.float32, 20, 3e-6)]
)
def test_the_quick_forms_in_the_models_own_equations(dtype, reach, rtol):
    x = np.linspace(-reach, reach, 20_001).astype(dtype)
    exact = np.exp(x.astype(float))
    np.testing.assert_allclose(ours("quick_exp", x), exact, rtol)
    np.testing.assert_allclose(ours("logistic", x), 1 / (1 + exact), rtol)
    edges = np.array([0, np.nan, 1e9, -np.inf], dtype)
    np.testing.assert_allclose(ours("quick_exp", edges), [1, np.nan, np.inf, 0], atol=1e-37)
    np.testing.assert_allclose(ours("logistic", edges), [0.5, np.nan, 0, 1], atol=1e-37)
