"""Machine code for the body of a loop, eight lanes at a time.

Kernels call it as ``loop(tables, operands, out, columns, first, end)``: the three in the middle are
addresses, and the last two give the lanes. A sum returns its value, and adds its derivative by each operand
to `out`. A map writes a row of `BLOCK` lanes to `out` for each of the body's results.
"""

import functools

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .._compile.backend import slot_of_emitted
from .._compile.emitting import WORD, CallKernel, Values
from .._compile.simd import WIDTH
from .._compile.slots import Slot
from .loops import Body
from .operations import ARITY, OPERATIONS
from .ops import Op
from .routine import Tables
from .tape import BLOCK
from .vector_code import INDEX, PACK, VectorCode, repeated

_FLOAT = ir.DoubleType()


class _Emitter(VectorCode):
    def pointer(self, address: ir.Value, kind: ir.Type, index: ir.Value | int) -> ir.Value:
        index = WORD(index) if isinstance(index, int) else index
        return self.builder.gep(self.builder.inttoptr(address, kind.as_pointer()), [index])

    def pack_pointer(self, address: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.bitcast(self.pointer(address, _FLOAT, index), PACK.as_pointer())

    def add_to(self, pointer: ir.Value, value: ir.Value) -> None:
        self.builder.store(self.builder.fadd(self.builder.load(pointer), value), pointer)

    def total(self, pack: ir.Value) -> ir.Value:
        return functools.reduce(self.builder.fadd, self.lanes(pack))

    def results(self, body: Body, inputs: list[ir.Value], tables: ir.Value) -> list[ir.Value]:
        needed, values = set(body.results), dict(enumerate(inputs))
        for node, (op, *operands) in reversed(list(enumerate(body.nodes))):
            needed.update(operands[: ARITY[op]] if node in needed else ())
        for node in sorted(needed - set(values)):
            op, left, right = body.nodes[node]
            if op == Op.CONSTANT:
                values[node] = repeated(left)
            else:
                values[node] = OPERATIONS[op].emit(
                    self, values[left], values[right] if ARITY[op] == 2 else right, tables
                )
        return [values[node] for node in body.results]


def _emit(body: Body, is_map: bool, builder: ir.IRBuilder, arguments: Values, call: CallKernel) -> ir.Value:
    emitter = _Emitter(builder, call)
    pointer = emitter.pointer
    tables, operands, out, column_addresses, first, end = arguments
    n_columns = sum(node[0] == Op.INPUT for node in body.nodes) - body.n_uniform
    columns = [builder.load(pointer(column_addresses, WORD, k)) for k in range(n_columns)]
    uniform = [
        emitter.pack([builder.load(pointer(operands, _FLOAT, k))] * WIDTH) for k in range(body.n_uniform)
    ]
    sums = [cgutils.alloca_once_value(builder, repeated(0)) for _ in range(1 + body.n_uniform)]
    with cgutils.for_range_slice(builder, first, end, WORD(WIDTH)) as (at, _):
        lanes = [builder.add(at, WORD(lane)) for lane in range(WIDTH)]
        places = [
            [builder.zext(builder.load(pointer(column, INDEX, lane)), WORD) for lane in lanes]
            for column in columns[: body.n_gathered]
        ]
        gathered = [emitter.pack([builder.load(pointer(operands, _FLOAT, k)) for k in row]) for row in places]
        data = [
            builder.load(emitter.pack_pointer(column, at), align=8) for column in columns[body.n_gathered :]
        ]
        n_left = emitter.pack([builder.sitofp(builder.sub(end, at), _FLOAT)] * WIDTH)
        is_real = builder.fcmp_ordered("<", PACK([float(lane) for lane in range(WIDTH)]), n_left)
        for k, result in enumerate(emitter.results(body, uniform + gathered + data, tables)):
            result = builder.select(is_real, result, repeated(0))
            if is_map:
                place = builder.add(builder.sub(at, first), WORD(k * BLOCK))
                builder.store(result, emitter.pack_pointer(out, place), align=8)
            elif k < len(sums):
                emitter.add_to(sums[k], result)
            else:
                for lane, place in enumerate(places[k - len(sums)]):
                    emitter.add_to(pointer(out, _FLOAT, place), builder.extract_element(result, INDEX(lane)))
    for k in range(0 if is_map else body.n_uniform):
        emitter.add_to(pointer(out, _FLOAT, k), emitter.total(builder.load(sums[1 + k])))
    return emitter.total(builder.load(sums[0]))


@functools.cache
def loop_slot(body: Body, is_map: bool) -> Slot:
    signature = types.float64(Tables.numba_type, *[types.int64] * 5)
    return slot_of_emitted(functools.partial(_emit, body, is_map), signature)
