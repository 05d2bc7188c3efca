"""Functions of vectors, built from the bits of a float.

LLVM has no vector `exp` without Intel's SVML, and its `rint` and `fma` become library calls on
CPUs that lack them, so only plain arithmetic and integer operations appear here.
"""

import math
import struct
from fractions import Fraction

from llvmlite import ir

from .code import Code

_LN2 = Fraction("0.693147180559945309417232121458176568075500134360255254")
_HALF_PI = Fraction("1.570796326794896619231321691639751442098584699687552910")
# (e^r - 1 - r) / r^2 at Chebyshev nodes of |r| <= ln(2)/2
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


def _pieces(number: Fraction, bits: int, count: int) -> list[float]:
    """Short floats that add up to a number: whole multiples of all but the last are exact."""
    pieces = []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(number)
        pieces.append(math.ldexp(round(mantissa * 2**bits), exponent - bits))
        number -= Fraction(pieces[-1])
    return [*pieces, float(number)]


def _rounded(code: Code, x: ir.Value, scale: float) -> tuple[ir.Value, ir.Value]:
    """The whole number k nearest to x * scale, and an integer whose low bits are k + bias."""
    shifter = 1.5 * 2.0**code.mantissa_bits + code.bias
    shifted = code.fma(x, scale, shifter)
    return code.sub(shifted, shifter), code.to_bits(shifted)


def _power_of_two(code: Code, biased: ir.Value) -> ir.Value:
    return code.from_bits(code.on_bits("shl", biased, code.mantissa_bits))


def _exp_tail(code: Code) -> tuple[float, ...]:
    return _DOUBLE_TAIL if code.is_double else _SINGLE_TAIL


def _quick_reduction(code: Code, x: ir.Value) -> tuple[ir.Value, ir.Value]:
    """r and 2^k, where e^x = 2^k e^r. It overflows to inf, and stops falling near 1e-308."""
    ln2 = math.log(2)
    x = code.min(code.max(x, (2 - code.bias) * ln2), (1 + code.bias) * ln2)
    k, biased = _rounded(code, x, 1 / ln2)
    return code.fma(k, -ln2, x), _power_of_two(code, biased)


def quick_exp(code: Code, x: ir.Value) -> ir.Value:
    r, power = _quick_reduction(code, x)
    return code.mul(code.polynomial(r, [1.0, 1.0, *_exp_tail(code)]), power)


def logistic(code: Code, z: ir.Value) -> ir.Value:
    """1 / (1 + e^z). It divides anyway, so e^r can be Padé's (even + odd) / (even - odd)."""
    r, power = _quick_reduction(code, z)
    square = code.mul(r, r)
    even = code.horner(square, (30240, 3360, 30) if code.is_double else (120, 12))
    odd = code.horner(square, (15120, 420, 1) if code.is_double else (60, 1))
    above, below = code.fma(r, odd, even), code.fma(code.neg(r), odd, even)
    return code.div(below, code.fma(power, above, below))


def _expm1_of_rest(code: Code, x: ir.Value, k: ir.Value) -> ir.Value:
    """e^r - 1, where r = x - k ln 2."""
    for piece in _pieces(_LN2, code.mantissa_bits - 11, 2):
        x = code.fma(k, -piece, x)
    terms = [1 / math.factorial(n) for n in range(2, 14 if code.is_double else 8)]
    return code.fma(code.mul(x, x), code.polynomial(x, terms), x)


def exp(code: Code, x: ir.Value) -> ir.Value:
    reach = (code.bias + code.mantissa_bits + 2) * math.log(2)
    x = code.min(code.max(x, -reach), reach)
    k, _ = _rounded(code, x, 1 / math.log(2))
    # 2^k is applied in two halves, each of which is a normal number.
    half, first = _rounded(code, k, 0.5)
    _, second = _rounded(code, code.sub(k, half), 1.0)
    power = _power_of_two(code, first)
    return code.mul(code.fma(_expm1_of_rest(code, x, k), power, power), _power_of_two(code, second))


def log(code: Code, x: ir.Value) -> ir.Value:
    """x = 2^k m with m near 1, and ln m = 2 artanh((m - 1) / (m + 1))."""
    bits = code.mantissa_bits
    subnormal = code.compare(x, "<", 2.0 ** (1 - code.bias))
    normal = code.select(subnormal, code.mul(x, 2.0**bits), x)
    packed = struct.pack("<d" if code.is_double else "<f", math.sqrt(0.5))
    least_m = int.from_bytes(packed, "little")
    moved = code.on_bits("add", code.to_bits(normal), (code.bias << bits) - least_m)
    m = code.from_bits(code.on_bits("add", code.on_bits("and_", moved, 2**bits - 1), least_m))
    biased = code.on_bits("or_", code.on_bits("lshr", moved, bits), code.to_bits(2.0**bits))
    offset = 2.0**bits + code.bias
    k = code.sub(code.from_bits(biased), code.select(subnormal, offset + bits, offset))
    s = code.div(code.sub(m, 1.0), code.add(m, 1.0))
    terms = [2 / n for n in range(1, 21 if code.is_double else 11, 2)]
    result = code.fma(k, math.log(2), code.mul(s, code.polynomial(code.mul(s, s), terms)))
    result = code.select(code.compare(x, "<", math.inf), result, x)
    not_positive = code.select(code.compare(x, "==", 0.0), -math.inf, math.nan)
    return code.select(code.compare(x, ">", 0.0), result, not_positive)


def sqrt(code: Code, x: ir.Value) -> ir.Value:
    return code.intrinsic("sqrt", x)


def _is_whole(code: Code, x: ir.Value) -> ir.Value:
    size, large = code.abs(x), 2.0**code.mantissa_bits
    unchanged = code.compare(code.sub(code.add(size, large), large), "==", size)
    return code.builder.or_(unchanged, code.compare(size, ">=", large))


def pow(code: Code, x: ir.Value, y: ir.Value) -> ir.Value:
    """e^(y ln x), whose error grows with y ln x: to 2e-13 at the ends of a double's range."""
    builder, size = code.builder, code.abs(x)
    result = exp(code, code.mul(y, log(code, size)))
    is_unit = builder.and_(code.compare(size, "==", 1.0), code.compare(y, "==", y))
    result = code.select(is_unit, 1.0, result)
    whole = _is_whole(code, y)
    odd = builder.and_(whole, builder.not_(_is_whole(code, code.mul(y, 0.5))))
    result = code.select(odd, code.intrinsic("copysign", result, x), result)
    negative = builder.and_(code.compare(x, "<", 0.0), code.compare(x, ">", -math.inf))
    result = code.select(builder.and_(negative, builder.not_(whole)), math.nan, result)
    always_one = builder.or_(code.compare(y, "==", 0.0), code.compare(x, "==", 1.0))
    return code.select(always_one, 1.0, result)


def tanh(code: Code, x: ir.Value) -> ir.Value:
    """From e^(-2|x|) - 1, which stays exact near 0."""
    exponent = code.max(code.mul(code.abs(x), -2.0), -40.0)
    k, biased = _rounded(code, exponent, 1 / math.log(2))
    scale = _power_of_two(code, biased)
    less_one = code.fma(_expm1_of_rest(code, exponent, k), scale, code.sub(scale, 1.0))
    return code.intrinsic("copysign", code.div(less_one, code.add(less_one, 2.0)), x)


def _wave(code: Code, x: ir.Value, name: str, quarter_turns: int) -> ir.Value:
    builder, turn_bits = code.builder, 20 if code.is_double else 10
    k, biased = _rounded(code, x, 2 / math.pi)
    r = x
    for piece in _pieces(_HALF_PI, code.mantissa_bits - turn_bits, 4):
        r = code.fma(k, -piece, r)
    taylor = [(-1) ** (n // 2) / math.factorial(n) for n in range(18 if code.is_double else 11)]
    square = code.mul(r, r)
    sine, cosine = code.mul(r, code.horner(square, taylor[1::2])), code.horner(square, taylor[::2])
    quadrant = code.on_bits("add", biased, quarter_turns - code.bias)
    is_odd = builder.trunc(quadrant, ir.VectorType(ir.IntType(1), code.floats.count))
    sign = code.on_bits("shl", code.on_bits("and_", quadrant, 2), code.size - 2)
    near = code.from_bits(
        code.on_bits("xor", code.to_bits(code.select(is_odd, cosine, sine)), sign)
    )

    # A huge angle needs hundreds of digits of pi. That is left to the C library.
    is_far, before = code.compare(code.abs(x), ">", 2.0**turn_bits), builder.block
    lanes = ir.IntType(code.floats.count)
    with builder.if_then(
        builder.icmp_unsigned("!=", builder.bitcast(is_far, lanes), lanes(0)), False
    ):
        mended, detour = code.select(is_far, code.intrinsic(name, x), near), builder.block
    result = builder.phi(code.floats)
    result.add_incoming(near, before)
    result.add_incoming(mended, detour)
    return result


def sin(code: Code, x: ir.Value) -> ir.Value:
    return _wave(code, x, "sin", 0)


def cos(code: Code, x: ir.Value) -> ir.Value:
    return _wave(code, x, "cos", 1)


def rough_log(code: Code, x: ir.Value) -> ir.Value:
    """ln x within 0.04 for positive x, which is ample for choosing a step."""
    dropped = code.size - 32  # 64-bit integers convert slowly before AVX-512
    top = code.on_bits("lshr", code.to_bits(x), dropped)
    top = code.builder.trunc(top, ir.VectorType(ir.IntType(32), code.floats.count))
    scale = math.log(2) / 2 ** (code.mantissa_bits - dropped)
    return code.fma(code.builder.sitofp(top, code.floats), scale, (0.043 - code.bias) * math.log(2))


def rough_reciprocal(code: Code, x: ir.Value) -> ir.Value:
    """1/x within 6% for positive x, from one subtraction."""
    pivot = int((2 * code.bias - 0.101) * 2**code.mantissa_bits)
    return code.from_bits(code.builder.sub(code.integers(pivot), code.to_bits(x)))


def rough_exp(code: Code, x: ir.Value) -> ir.Value:
    """e^x within 0.1% for |x| < 80."""
    k, biased = _rounded(code, x, 1 / math.log(2))
    r = code.fma(k, -math.log(2), x)
    return code.mul(code.polynomial(r, (1.0, 1.0, 1 / 2, 1 / 6)), _power_of_two(code, biased))
