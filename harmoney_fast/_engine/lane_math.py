"""Functions of lanes that are built from the bits of a float.

LLVM has no vector `exp` without Intel's SVML, and its `rint` and `fma` become library calls on
CPUs that lack them, so only plain arithmetic and integer operations appear here.
"""

import math
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from .lanes import FLAGS, Lanes, greater, lesser, unary


@dataclass(frozen=True)
class _Format:
    mantissa_bits: int
    exponent_bias: int
    exp_tail: tuple[float, ...]  # (e^r - 1 - r) / r^2 at Chebyshev nodes of |r| <= ln(2)/2


_DOUBLE_TAIL = (
    0.5,
    0.1666666666664839,
    0.041666666666755066,
    0.008333333353654791,
    0.0013888888858577485,
    0.0001984120886139283,
    2.4801602926297896e-05,
    2.7625052773938837e-06,
    2.758485720105699e-07,
)
_SINGLE_TAIL = (0.4999974888950066, 0.1666663081083613, 0.04183383757033745, 0.008357204929016104)
_FORMATS = {
    64: _Format(52, 1023, _DOUBLE_TAIL),
    32: _Format(23, 127, _SINGLE_TAIL),
}


class _Code:
    """Shorthand for emitting operations on one type of lanes."""

    def __init__(self, builder: Any, lanes: Lanes) -> None:
        self.builder, self.floats = builder, lanes.vector
        self.size = lanes.scalar.bitwidth
        self.integers = ir.VectorType(ir.IntType(self.size), lanes.width)
        self.format = _FORMATS[self.size]

    def number(self, value: Any) -> Any:
        return self.floats(float(value)) if isinstance(value, (int, float)) else value

    def times(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(self.number(a), self.number(b), flags=FLAGS)

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.fadd(self.times(a, b), self.number(c), flags=FLAGS)

    def to_bits(self, x: Any) -> Any:
        return self.builder.bitcast(x, self.integers)

    def from_bits(self, x: Any) -> Any:
        return self.builder.bitcast(x, self.floats)

    def horner(self, x: Any, terms: list[float]) -> Any:
        total = terms[-1]
        for term in terms[-2::-1]:
            total = self.fused(total, x, term)
        return total

    def polynomial(self, x: Any, terms: list[float]) -> Any:
        """Even and odd powers apart: half the latency, without the spills of Estrin's scheme."""
        square = self.times(x, x)
        return self.fused(self.horner(square, terms[1::2]), x, self.horner(square, terms[::2]))


def _exp(builder: Any, lanes: Lanes, x: Any) -> Any:
    """e^x = 2^k e^r. Overflows to inf, and stops falling near the least normal number."""
    code = _Code(builder, lanes)
    form = code.format
    x = greater(builder, x, code.number((2 - form.exponent_bias) * math.log(2)))
    x = lesser(builder, x, code.number((1 + form.exponent_bias) * math.log(2)))
    # Adding this rounds to a whole k, and leaves the exponent field of 2^k in the lowest bits.
    shifter = 1.5 * 2.0**form.mantissa_bits + form.exponent_bias
    shifted = code.fused(x, 1 / math.log(2), shifter)
    k = builder.fsub(shifted, code.number(shifter))
    r = code.fused(k, -math.log(2), x)
    power = code.from_bits(builder.shl(code.to_bits(shifted), code.integers(form.mantissa_bits)))
    return code.times(code.polynomial(r, [1.0, 1.0, *form.exp_tail]), power)


def _abs(builder: Any, lanes: Lanes, x: Any) -> Any:
    code = _Code(builder, lanes)
    return code.from_bits(builder.and_(code.to_bits(x), code.integers(2 ** (code.size - 1) - 1)))


def rough_log(x: Any) -> Any:
    """ln x within 0.04 for positive lanes, which is ample for choosing a step. Compiled only."""
    raise NotImplementedError


def _rough_log(builder: Any, lanes: Lanes, x: Any) -> Any:
    code = _Code(builder, lanes)
    dropped = code.size - 32  # 64-bit integers convert slowly before AVX-512
    top = builder.lshr(code.to_bits(x), code.integers(dropped))
    top = builder.trunc(top, ir.VectorType(ir.IntType(32), lanes.width))
    scale = math.log(2) / 2 ** (code.format.mantissa_bits - dropped)
    offset = (0.043 - code.format.exponent_bias) * math.log(2)
    return code.fused(builder.sitofp(top, code.floats), scale, offset)


def rough_reciprocal(x: Any) -> Any:
    """1/x within 6% for positive lanes, from one subtraction. Compiled only."""
    raise NotImplementedError


def _rough_reciprocal(builder: Any, lanes: Lanes, x: Any) -> Any:
    code = _Code(builder, lanes)
    pivot = int((2 * code.format.exponent_bias - 0.101) * 2**code.format.mantissa_bits)
    return code.from_bits(builder.sub(code.integers(pivot), code.to_bits(x)))


unary(math.exp, _exp)
unary(abs, _abs)
unary(rough_log, _rough_log)
unary(rough_reciprocal, _rough_reciprocal)
