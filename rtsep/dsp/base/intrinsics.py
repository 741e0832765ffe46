"""The LLVM code of each primitive in `lanes.py` and `memory.py`, under the primitive's own name.

Each is a function as `numba.extending.intrinsic` takes one: from the arguments' types, it returns
a signature and what emits the code. That of a primitive with constants is made from those first.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

from rtsep.dsp.base.lanes import HALF_LANES, LANES, TAGS

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self, vector: ir.VectorType) -> None:
        self.vector = vector
        super().__init__(f"Lanes{vector.count}{vector.element}")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


_lanes = _LanesType(_VECTOR)
_half_lanes = _LanesType(ir.VectorType(ir.FloatType(), HALF_LANES))
_integers = _LanesType(_BITS)


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """Numba's `make_array` would emit a dozen instructions for this one, which slows compiling."""
    position = context.data_model_manager[array_type].get_field_position("data")
    return builder.extract_value(array, position)


def _pointer(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, *, to: Any
) -> Any:
    data = _data(context, builder, array_type, array)
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _pick(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _everywhere(builder: Any, value: Any, count: int) -> Any:
    empty = ir.VectorType(value.type, count)(None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return _pick(builder, first, first, [0] * count)


def _loader(lanes: _LanesType) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, signature.args[0], *args, to=lanes.vector)
        return builder.load(pointer, align=4, typ=lanes.vector)

    return lambda _context, array, _index: (lanes(array, types.intp), emit)


def _splatter(lanes: _LanesType) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _everywhere(builder, args[0], lanes.vector.count)

    return lambda _context, _value: (lanes(types.float32), emit)


load, load_half = _loader(_lanes), _loader(_half_lanes)
splat, splat_half = _splatter(_lanes), _splatter(_half_lanes)


def store(_context: Any, array: Any, _index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, array, args[0], args[1], to=lanes.vector)
        builder.store(args[2], pointer, align=4)

    return types.void(array, types.intp, lanes), emit


def prefetch(_context: Any, array: Any, _index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        pointer, word = _pointer(context, builder, array, *args, to=ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, word(0), word(3), word(1)])  # To read, to keep, as data.

    return types.void(array, types.intp), emit


def store_totals(_context: Any, array: Any, _index: Any, _a: Any, _b: Any, _c: Any, _d: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        def summed(a: Any, b: Any, one: list[int], other: list[int]) -> Any:
            return builder.fadd(_pick(builder, a, b, one), _pick(builder, a, b, other))

        halves = [summed(x, x, [*range(8)], [*range(8, 16)]) for x in args[2:]]
        a, b, c, d = (summed(x, x, [0, 1, 2, 3], [4, 5, 6, 7]) for x in halves)
        ab, cd = (summed(x, y, [0, 4, 1, 5], [2, 6, 3, 7]) for x, y in ((a, b), (c, d)))
        four = summed(ab, cd, [0, 1, 4, 5], [2, 3, 6, 7])
        builder.store(four, _pointer(context, builder, array, *args[:2], to=four.type), align=4)

    return types.void(array, types.intp, *[_lanes] * 4), emit


def store_rounded(_context: Any, array: Any, _index: Any, _value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        # Adding 1.5 * 2²³ rounds a float to an integer, and leaves that in its lowest bits.
        shifted = builder.fadd(args[2], _VECTOR([1.5 * 2**23] * LANES))
        shorts = builder.trunc(builder.bitcast(shifted, _BITS), _vector_of(16, LANES))
        builder.store(shorts, _pointer(context, builder, array, *args[:2], to=shorts.type), align=2)

    return types.void(array, types.intp, _lanes), emit


def integer_zeros(_context: Any) -> Any:
    return _integers(), lambda *_: _BITS(None)


def add_pair_products(
    _context: Any, _sums: Any, weights: Any, _at: Any, inputs: Any, _first: Any
) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        narrow, wide, word = _vector_of(8, 2 * LANES), _vector_of(32, 2 * LANES), ir.IntType(32)
        codes = _pointer(context, builder, weights, args[1], args[2], to=narrow)
        pair = _pointer(context, builder, inputs, args[3], args[4], to=word)
        pairs = _everywhere(builder, builder.load(pair, align=2, typ=word), LANES)
        products = builder.mul(
            builder.sext(builder.load(codes, align=1, typ=narrow), wide),
            builder.sext(builder.bitcast(pairs, _vector_of(16, 2 * LANES)), wide),
        )
        even, odd = (_pick(builder, products, products, [*range(n, 2 * LANES, 2)]) for n in (0, 1))
        return builder.add(args[0], builder.add(even, odd))

    return _integers(_integers, weights, types.intp, inputs, types.intp), emit


def integer_sum(_context: Any, _a: Any, _b: Any) -> Any:
    return _integers(_integers, _integers), lambda _c, builder, _s, args: builder.add(*args)


def as_floats(_context: Any, _sums: Any) -> Any:
    return _lanes(_integers), lambda _c, builder, _s, args: builder.sitofp(args[0], _VECTOR)


def _vector_of(bits: int, count: int) -> ir.VectorType:
    return ir.VectorType(ir.IntType(bits), count)


def element(_context: Any, array: Any, _index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = _data(context, builder, signature.args[0], args[0])
        return builder.load(builder.gep(data, [args[1]]))

    return types.float32(array, types.intp), emit


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        value = args[0]
        for distance in (8, 4, 2, 1):
            across = _pick(builder, value, value, [n ^ distance for n in range(LANES)])
            value = combine(builder, value, across)
        return builder.extract_element(value, ir.IntType(32)(0))

    return lambda _context, _value: (types.float32(_lanes), emit)


def root(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(get_or_insert_function(builder.module, kind, "llvm.sqrt.v16f32"), args)

    return _lanes(_lanes), emit


def positive_part(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_BITS, [_BITS, _BITS])
        larger = get_or_insert_function(builder.module, kind, "llvm.smax.v16i32")
        bits = builder.call(larger, [builder.bitcast(args[0], _BITS), _BITS(None)])
        return builder.bitcast(bits, _VECTOR)

    return _lanes(_lanes), emit


def octaves(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = builder.sub(builder.bitcast(args[0], _BITS), _BITS([127 << 23] * LANES))
        return builder.fmul(builder.sitofp(bits, _VECTOR), _VECTOR([2.0**-23] * LANES))

    return _lanes(_lanes), emit


def tagged(_context: Any, _value: Any, _first: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = _everywhere(builder, builder.trunc(args[1], _BITS.element), LANES)
        tags = builder.add(first, _BITS([*range(LANES)]))
        kept = builder.and_(builder.bitcast(args[0], _BITS), _BITS([-TAGS] * LANES))
        return builder.bitcast(builder.or_(kept, tags), _VECTOR)

    return _lanes(_lanes, types.intp), emit


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(_context: Any, lanes: Any, _other: Any) -> Any:
        return lanes(lanes, lanes), lambda _c, builder, _s, args: emit(builder, *args)

    return typer


def shuffled(order: list[int]) -> Any:
    return _binary(lambda builder, a, b: _pick(builder, a, b, order))


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(_larger)
maximum = _binary(_larger)
minimum = _binary(_smaller)


def _define(operation: Any, instruction: str) -> None:
    """Lowered in place, where `lowering` can see a product go into a sum."""
    floats = (_lanes, _half_lanes)
    type_callable(operation)(lambda _context: lambda a, b: a if a == b and a in floats else None)
    lower_builtin(operation, _LanesType, _LanesType)(
        lambda _c, builder, _s, args: getattr(builder, instruction)(*args, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def as_record(dtype: np.dtype) -> Any:
    record = numba.from_dtype(dtype)

    def typer(_context: Any, _address: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(types.intp), emit

    return typer


def clear(_context: Any, record: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        cgutils.memset(builder, args[0], context.get_constant(types.intp, record.size), 0)

    return types.void(record), emit


def floats_at(_context: Any, _address: Any, shape: Any) -> Any:
    array_type = types.Array(types.float32, len(shape), "C")

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        array, sizes = (
            context.make_array(array_type)(context, builder),
            cgutils.unpack_tuple(builder, args[1]),
        )
        strides = [context.get_constant(types.intp, 4)]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return array_type(types.intp, types.UniTuple(types.intp, len(shape))), emit


def call(_context: Any, _address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t] * len(arguments))
        builder.call(
            builder.inttoptr(args[0], kind.as_pointer()), cgutils.unpack_tuple(builder, args[1])
        )

    return types.void(types.intp, types.UniTuple(types.intp, len(arguments))), emit


def atomic_add(_context: Any, _address: Any, _amount: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        word = builder.inttoptr(args[0], cgutils.intp_t.as_pointer())
        builder.atomic_rmw("add", word, args[1], "monotonic")

    return types.void(types.intp, types.intp), emit


def fence(_context: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, _args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), emit
