"""Shorthand for emitting LLVM code on vectors of floats."""

from collections.abc import Sequence
from functools import partialmethod
from typing import Any

from llvmlite import ir
from numba.core import cgutils

Operand = Any  # an LLVM vector, or a Python number that goes into every lane


def volatile(access: ir.Instruction) -> ir.Instruction:
    """Have LLVM leave a load or a store as it is. llvmlite has no option for that."""
    describe = access.descr

    def marked(words: list[str]) -> None:
        describe(words)
        words[-1] = words[-1].replace(access.opname, f"{access.opname} volatile", 1)

    access.descr = marked
    return access


class Code:
    """Every operation is IEEE's. The one liberty is that `fma` rounds twice on a CPU without it."""

    def __init__(self, builder: ir.IRBuilder, floats: ir.VectorType) -> None:
        self.builder, self.floats = builder, floats
        self.is_double = isinstance(floats.element, ir.DoubleType)
        self.size, self.mantissa_bits, self.bias = (
            (64, 52, 1023) if self.is_double else (32, 23, 127)
        )
        self.integers = ir.VectorType(ir.IntType(self.size), floats.count)

    def number(self, value: Operand) -> ir.Value:
        if not isinstance(value, (int, float)):
            return value
        too_large = not self.is_double and abs(value) > 3.4028234e38
        return self.floats(value * float("inf") if too_large else float(value))

    def opaque(self, x: ir.Value) -> ir.Value:
        """The same floats, of which LLVM knows nothing, so that it cannot improve on them."""
        vector = f"v{x.type.count}" if isinstance(x.type, ir.VectorType) else ""
        name, kind = (
            f"llvm.arithmetic.fence.{vector}f{self.size}",
            ir.FunctionType(x.type, [x.type]),
        )
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, kind, name), [x]
        )

    def splat(self, number: ir.Value) -> ir.Value:
        index = ir.IntType(32)
        first = self.builder.insert_element(self.floats(ir.Undefined), number, index(0))
        return self.builder.shuffle_vector(
            first, first, ir.VectorType(index, self.floats.count)(None)
        )

    def in_register(self, number: float) -> ir.Value:
        """A constant that stays in one register, where LLVM would fetch it at each use."""
        return self.splat(self.opaque(self.floats.element(number)))

    def _binary(self, instruction: str, a: Operand, b: Operand) -> ir.Value:
        return getattr(self.builder, instruction)(self.number(a), self.number(b))

    def add(self, a: Operand, b: Operand) -> ir.Value:
        return self._binary("fadd", a, b)

    def sub(self, a: Operand, b: Operand) -> ir.Value:
        return self._binary("fsub", a, b)

    def mul(self, a: Operand, b: Operand) -> ir.Value:
        return self._binary("fmul", a, b)

    def div(self, a: Operand, b: Operand) -> ir.Value:
        return self._binary("fdiv", a, b)

    def neg(self, x: Operand) -> ir.Value:
        return self.builder.fneg(self.number(x))

    def intrinsic(self, name: str, *operands: Operand) -> ir.Value:
        kind = ir.FunctionType(self.floats, [self.floats] * len(operands))
        full_name = f"llvm.{name}.v{self.floats.count}f{self.size}"
        function = cgutils.get_or_insert_function(self.builder.module, kind, full_name)
        return self.builder.call(function, [self.number(x) for x in operands])

    def fma(self, a: Operand, b: Operand, c: Operand) -> ir.Value:
        return self.intrinsic("fmuladd", a, b, c)

    def abs(self, x: Operand) -> ir.Value:
        return self.intrinsic("fabs", x)

    def compare(self, a: Operand, sign: str, b: Operand) -> ir.Value:
        """A mask. As in Python, NaN is unequal to everything and fails every other comparison."""
        emit = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        return emit(sign, self.number(a), self.number(b))

    def select(self, mask: ir.Value, yes: Operand, no: Operand) -> ir.Value:
        return self.builder.select(mask, self.number(yes), self.number(no))

    def min(self, a: Operand, b: Operand) -> ir.Value:
        """Python's `min`: a NaN in first place survives. One instruction on x86."""
        return self.select(self.compare(b, "<", a), b, a)

    def max(self, a: Operand, b: Operand) -> ir.Value:
        if isinstance(b, ir.Constant) and b == self.number(0.0):  # LLVM would make that two
            b = self.in_register(0.0)
        return self.select(self.compare(b, ">", a), b, a)

    # In the graph, truth is 1 or 0. LLVM keeps it as a mask wherever it can.

    def _test(self, sign: str, a: Operand, b: Operand) -> ir.Value:
        return self.select(self.compare(a, sign, b), 1.0, 0.0)

    def _join(self, instruction: str, *truths: Operand) -> ir.Value:
        masks = (self.compare(truth, "!=", 0.0) for truth in truths)
        return self.select(getattr(self.builder, instruction)(*masks), 1.0, 0.0)

    lt, le, eq, ne = map(partialmethod, [_test] * 4, ("<", "<=", "==", "!="))
    and_, or_ = partialmethod(_join, "and_"), partialmethod(_join, "or_")

    def where(self, truth: Operand, yes: Operand, no: Operand) -> ir.Value:
        return self.select(self.compare(truth, "!=", 0.0), yes, no)

    def to_bits(self, x: Operand) -> ir.Value:
        return self.builder.bitcast(self.number(x), self.integers)

    def from_bits(self, x: ir.Value) -> ir.Value:
        return self.builder.bitcast(x, self.floats)

    def on_bits(self, instruction: str, a: ir.Value, b: ir.Value | int) -> ir.Value:
        return getattr(self.builder, instruction)(a, self.integers(b) if isinstance(b, int) else b)

    def horner(self, x: ir.Value, terms: Sequence[float]) -> ir.Value:
        total = self.number(terms[-1])
        for term in terms[-2::-1]:
            total = self.fma(total, x, term)
        return total

    def polynomial(self, x: ir.Value, terms: Sequence[float]) -> ir.Value:
        """Even and odd powers apart: half the latency, without the spills of Estrin's scheme."""
        square = self.mul(x, x)
        return self.fma(self.horner(square, terms[1::2]), x, self.horner(square, terms[::2]))
