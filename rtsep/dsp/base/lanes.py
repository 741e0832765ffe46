"""Sixteen floats as one value, for the loops that the compiler cannot vectorise unaided.

These are LLVM's portable vectors: one register with AVX-512, two with AVX2, four with NEON.
Nothing here checks a bound, so every array that is read in lanes is padded to whole lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
TAGS = 1 << 13
Lanes = Any

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _pick(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _load(_context: Any, array: Any, _index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args), align=4, typ=_VECTOR)

    return _lanes(array, types.intp), emit


def _store(_context: Any, array: Any, _index: Any, _value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature, args), align=4)

    return types.void(array, types.intp, _lanes), emit


def _splat(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], ir.IntType(32)(0))
        return _pick(builder, first, first, [0] * LANES)

    return _lanes(types.float32), emit


def _element(_context: Any, array: Any, _index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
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

    return intrinsic(lambda _context, _value: (types.float32(_lanes), emit))


def _root(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(get_or_insert_function(builder.module, kind, "llvm.sqrt.v16f32"), args)

    return _lanes(_lanes), emit


def _octaves(_context: Any, _value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = builder.sub(builder.bitcast(args[0], _BITS), _BITS([127 << 23] * LANES))
        return builder.fmul(builder.sitofp(bits, _VECTOR), _VECTOR([2.0**-23] * LANES))

    return _lanes(_lanes), emit


def _tagged(_context: Any, _value: Any, _first: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        zero = ir.IntType(32)(0)
        first = builder.insert_element(_BITS(None), builder.trunc(args[1], zero.type), zero)
        tags = builder.add(_pick(builder, first, first, [0] * LANES), _BITS([*range(LANES)]))
        kept = builder.and_(builder.bitcast(args[0], _BITS), _BITS([-TAGS] * LANES))
        return builder.bitcast(builder.or_(kept, tags), _VECTOR)

    return _lanes(_lanes, types.intp), emit


load: Any = intrinsic(_load)
"""`load(array, i)` is `array[i : i + LANES]`, counted in floats from the array's start."""
store: Any = intrinsic(_store)
"""`store(array, i, lanes)` writes them back."""
splat: Any = intrinsic(_splat)
"""`splat(x)` has `x` in every lane."""
element: Any = intrinsic(_element)
"""`element(array, i)` is the one float that `load` would put in its first lane."""
total: Any = _reduction(lambda builder, a, b: builder.fadd(a, b))
"""`total(lanes)` is their sum."""
largest: Any = _reduction(_larger)
"""`largest(lanes)` is the largest of them."""
root: Any = intrinsic(_root)
"""`root(lanes)` are their square roots."""
octaves: Any = intrinsic(_octaves)
"""`octaves(lanes)` is their log2, in straight lines between the powers of two."""
tagged: Any = intrinsic(_tagged)
"""`tagged(lanes, first)` counts up from `first` in their last bits, so a maximum has a place."""


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(_context: Any, _a: Any, _b: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _c, builder, _s, args: emit(builder, *args)

    return intrinsic(typer)


def shuffle(order: list[int]) -> Any:
    """Make the kernel `f(a, b)` that picks these lanes, those of `b` counted from `LANES`."""
    return _binary(lambda builder, a, b: _pick(builder, a, b, order))


backwards = shuffle([*reversed(range(LANES))])
maximum, minimum = _binary(_larger), _binary(_smaller)


def _define(operation: Any, instruction: str) -> None:
    """Lowered in place, where `lowering` can see a product go into a sum."""
    type_callable(operation)(lambda _context: lambda a, b: _lanes if a == b == _lanes else None)
    lower_builtin(operation, _LanesType, _LanesType)(
        lambda _c, builder, _s, args: getattr(builder, instruction)(*args, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
