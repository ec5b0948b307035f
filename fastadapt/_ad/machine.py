"""Machine code for the body of a loop, eight lanes at a time.

It has numba's calling convention, as ``loop(tape, operands, out, columns, first, end)``: the three in the
middle are addresses, and the last two give the lanes. A sum returns its value, and adds its derivative by
each operand to `out`. A map writes a row of `BLOCK` lanes to `out` for each of the body's results.
"""

import functools
import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from .._compile.jit import kernel_address
from .._compile.simd import WIDTH
from .._numerics import elementary
from .interpreter import lane_by_lane
from .loops import Body
from .ops import ARITY, Op
from .tape import BLOCK, Tape

_FLOAT, _INDEX, _WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_PACK = ir.VectorType(_FLOAT, WIDTH)
_ARITHMETIC = {Op.ADD: "fadd", Op.SUBTRACT: "fsub", Op.MULTIPLY: "fmul", Op.DIVIDE: "fdiv"}
_INTRINSICS = {Op.SQRT: "sqrt", Op.ABSOLUTE: "fabs", Op.FLOOR: "floor", Op.RINT: "rint"}
_COMPARISONS = {Op.LESS: "<", Op.LESS_EQUAL: "<=", Op.EQUAL: "=="}
_numbers = itertools.count()


def _repeated(value: float) -> Any:
    return _PACK([float(value)] * WIDTH)


class _Emitter:
    def __init__(self, library: Any, name: str) -> None:
        self.context, self.library = cpu_target.target_context, library
        self.module = self.context.create_module(name)
        kind = self.context.call_conv.get_function_type(
            types.float64, [Tape._numba_type_, *[types.int64] * 5]
        )
        function = ir.Function(self.module, kind, name)
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.tape, *self.arguments = self.context.call_conv.get_arguments(function)
        self._waves: dict[int, Any] = {}

    def pointer(self, address: Any, kind: Any, index: Any) -> Any:
        index = _WORD(index) if isinstance(index, int) else index
        return self.builder.gep(self.builder.inttoptr(address, kind.as_pointer()), [index])

    def pack_pointer(self, address: Any, index: Any) -> Any:
        return self.builder.bitcast(self.pointer(address, _FLOAT, index), _PACK.as_pointer())

    def pack(self, scalars: list[Any]) -> Any:
        pack = _PACK(None)
        for lane, scalar in enumerate(scalars):
            pack = self.builder.insert_element(pack, scalar, _INDEX(lane))
        return pack

    def add_to(self, pointer: Any, value: Any) -> None:
        self.builder.store(self.builder.fadd(self.builder.load(pointer), value), pointer)

    def total(self, pack: Any) -> Any:
        return functools.reduce(
            self.builder.fadd, [self.builder.extract_element(pack, _INDEX(k)) for k in range(WIDTH)]
        )

    def _call(self, function: Any, *values: Any) -> Any:
        """An inlined kernel is copied in, and any other is called through its symbol."""
        function.compile()
        (compiled,), convention = function.overloads.values(), self.context.call_conv
        takes, gives = compiled.signature.args, compiled.signature.return_type
        if hasattr(function, "symbol"):
            kernel_address(function)
        else:
            self.library.add_linking_library(compiled.library)
        name = getattr(function, "symbol", compiled.fndesc.llvm_func_name)
        callee = cgutils.get_or_insert_function(self.module, convention.get_function_type(gives, takes), name)
        return convention.call_function(self.builder, callee, gives, takes, values)[1]

    def _choice(self, op: Op, a: Any, b: Any) -> Any:
        builder = self.builder
        takes_right = builder.fcmp_ordered("<" if op in (Op.MINIMUM, Op.FMIN, Op.MIN) else ">", b, a)
        if op <= Op.FMAX:
            doubtful = b if op <= Op.MAXIMUM else a
            takes_right = builder.or_(takes_right, builder.fcmp_unordered("!=", doubtful, doubtful))
        return builder.select(takes_right, b, a)

    def operation(self, op: Op, a: Any, b: Any) -> Any:
        builder = self.builder
        if op in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[op])(a, b)
        if op in (Op.SQUARE, Op.WHOLE_POWER):
            return functools.reduce(builder.fmul, [a] * (2 if op == Op.SQUARE else b))
        if op == Op.NEGATE:
            return builder.fsub(_repeated(-0.0), a)
        if op == Op.WEIGH:
            return builder.select(
                builder.fcmp_ordered("==", a, _repeated(0)), _repeated(0), builder.fmul(a, b)
            )
        if op in _COMPARISONS:
            return builder.select(builder.fcmp_ordered(_COMPARISONS[op], a, b), _repeated(1), _repeated(0))
        if Op.MINIMUM <= op <= Op.MAX:
            return self._choice(op, a, b)
        if op == Op.SIGN:
            positive = builder.select(builder.fcmp_ordered(">", a, _repeated(0)), _repeated(1), a)
            return builder.select(builder.fcmp_ordered("<", a, _repeated(0)), _repeated(-1), positive)
        if op in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[op]}.v{WIDTH}f64"
            return builder.call(
                cgutils.get_or_insert_function(self.module, ir.FunctionType(_PACK, [_PACK]), name), [a]
            )
        if op in (Op.SIN, Op.COS):
            if id(a) not in self._waves:
                self._waves[id(a)] = self._call(elementary.sincos, a)
            return builder.extract_value(self._waves[id(a)], int(op == Op.COS))
        if op in (Op.EXP, Op.LOG):
            return self._call(elementary.exp if op == Op.EXP else elementary.log, a)
        return self._call(lane_by_lane, self.tape, _WORD(int(op)), a, b if ARITY[op] == 2 else a)

    def results(self, body: Body, inputs: list[Any]) -> list[Any]:
        needed, values = set(body.results), dict(enumerate(inputs))
        for node, (op, *operands) in reversed(list(enumerate(body.nodes))):
            needed.update(operands[: ARITY[op]] if node in needed else ())
        for node in sorted(needed - set(values)):
            op, left, right = body.nodes[node]
            if op == Op.CONSTANT:
                values[node] = _repeated(left)
            else:
                values[node] = self.operation(op, values[left], values[right] if ARITY[op] == 2 else right)
        return [values[node] for node in body.results]


def _emit(emitter: _Emitter, body: Body, is_map: bool) -> None:
    builder, pointer = emitter.builder, emitter.pointer
    operands, out, table, first, end = emitter.arguments
    n_columns = sum(node[0] == Op.INPUT for node in body.nodes) - body.n_uniform
    columns = [builder.load(pointer(table, _WORD, k)) for k in range(n_columns)]
    uniform = [
        emitter.pack([builder.load(pointer(operands, _FLOAT, k))] * WIDTH) for k in range(body.n_uniform)
    ]
    sums = [cgutils.alloca_once_value(builder, _repeated(0)) for _ in range(1 + body.n_uniform)]
    with cgutils.for_range_slice(builder, first, end, _WORD(WIDTH)) as (at, _):
        lanes = [builder.add(at, _WORD(lane)) for lane in range(WIDTH)]
        places = [
            [builder.zext(builder.load(pointer(column, _INDEX, lane)), _WORD) for lane in lanes]
            for column in columns[: body.n_gathered]
        ]
        gathered = [emitter.pack([builder.load(pointer(operands, _FLOAT, k)) for k in row]) for row in places]
        data = [
            builder.load(emitter.pack_pointer(column, at), align=8) for column in columns[body.n_gathered :]
        ]
        left = emitter.pack([builder.sitofp(builder.sub(end, at), _FLOAT)] * WIDTH)
        is_real = builder.fcmp_ordered("<", _PACK([float(lane) for lane in range(WIDTH)]), left)
        for k, result in enumerate(emitter.results(body, uniform + gathered + data)):
            result = builder.select(is_real, result, _repeated(0))
            if is_map:
                place = builder.add(builder.sub(at, first), _WORD(k * BLOCK))
                builder.store(result, emitter.pack_pointer(out, place), align=8)
            elif k < len(sums):
                emitter.add_to(sums[k], result)
            else:
                for lane, place in enumerate(places[k - len(sums)]):
                    emitter.add_to(pointer(out, _FLOAT, place), builder.extract_element(result, _INDEX(lane)))
    for k in range(0 if is_map else body.n_uniform):
        emitter.add_to(pointer(out, _FLOAT, k), emitter.total(builder.load(sums[1 + k])))
    emitter.context.call_conv.return_value(builder, emitter.total(builder.load(sums[0])))


@functools.cache
def loop_address(body: Body, is_map: bool) -> int:
    """Numba's engine keeps the code for the life of the process."""
    with global_compiler_lock:
        name = f"fastadapt.loop{next(_numbers)}"
        library = cpu_target.target_context.codegen().create_library(name)
        emitter = _Emitter(library, name)
        _emit(emitter, body, is_map)
        library.add_ir_module(emitter.module)
        library.finalize()
        return library.get_pointer_to_function(name)
