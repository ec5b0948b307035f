"""The means by which an operation writes its machine code, for eight lanes at once."""

from collections.abc import Callable
from typing import TypeAlias

from llvmlite import ir

from .._compile.emitting import CallKernel
from .._compile.jit import as_kernel
from .._compile.simd import WIDTH, call_llvm

PACK = ir.VectorType(ir.DoubleType(), WIDTH)
INDEX = ir.IntType(32)
Operand: TypeAlias = ir.Value | float


def repeated(value: Operand) -> ir.Value:
    return PACK([float(value)] * WIDTH) if isinstance(value, int | float) else value


class VectorCode:
    def __init__(self, builder: ir.IRBuilder, call_kernel: CallKernel) -> None:
        self.builder, self._call_kernel = builder, call_kernel
        self._calls: dict[tuple[object, ...], ir.Value] = {}  # the builder keeps their operands alive

    def pack(self, scalars: list[ir.Value]) -> ir.Value:
        pack = PACK(None)
        for lane, scalar in enumerate(scalars):
            pack = self.builder.insert_element(pack, scalar, INDEX(lane))
        return pack

    def lanes(self, pack: ir.Value) -> list[ir.Value]:
        return [self.builder.extract_element(pack, INDEX(lane)) for lane in range(WIDTH)]

    def intrinsic(self, name: str, a: ir.Value) -> ir.Value:
        return call_llvm(self.builder, name, a)

    def where(self, a: Operand, comparison: str, b: Operand, then: Operand, otherwise: Operand) -> ir.Value:
        """As in Python, "!=" alone holds for a NaN."""
        compare = self.builder.fcmp_unordered if comparison == "!=" else self.builder.fcmp_ordered
        return self.builder.select(
            compare(comparison, repeated(a), repeated(b)), repeated(then), repeated(otherwise)
        )

    def call(self, function: Callable[..., object], *values: ir.Value) -> ir.Value:
        """Call a kernel. The same call is made once, so that a sine and a cosine share theirs."""
        key = (function, *map(id, values))
        if key not in self._calls:
            kernel = as_kernel(function)
            self._calls[key] = self._call_kernel(kernel, values[: len(kernel.signature.args)])
        return self._calls[key]

    def call_for_part(self, function: Callable[..., object], a: ir.Value, part: int) -> ir.Value:
        return self.builder.extract_value(self.call(function, a), part)
