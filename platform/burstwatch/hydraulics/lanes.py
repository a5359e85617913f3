"""A Numba number type that holds one value for each of WIDTH scenarios, and computes on all of them at once.

Arithmetic and comparisons read as they do on floats, and always compile to vector instructions. A plain number
stands for the same value in every lane. Arrays of lanes are float arrays of shape (n, WIDTH), used through `load`
and `store`. Nothing here checks an index.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from burstwatch.arrays import Array

WIDTH = 8  # one cache line
CACHE_LINE_BYTES = 64

Lanes: TypeAlias = Any
LaneMask: TypeAlias = Any
intrinsic: Any = extending.intrinsic  # its type hints keep the first parameter, which callers do not give

DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class LanesType(types.Type):
    pass


class MaskType(types.Type):
    pass


LANES, MASK = LanesType("lanes"), MaskType("lane mask")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, DOUBLES))
register_model(MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLAGS))


def lane_array(rows: int) -> Array:
    """Zeros, with each row on a cache line of its own."""
    memory = np.zeros(rows * WIDTH + CACHE_LINE_BYTES // 8)
    skip = -memory.ctypes.data % CACHE_LINE_BYTES // 8
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The arguments, with each plain number copied into every lane."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, types.Number):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(DOUBLES(None), number, cgutils.int32_t(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))
        vectors.append(value)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, call, values: emit(builder, *_vectors(context, builder, call.args, values))


def _binary(functions: list[Any], operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = all(kind == operand or isinstance(kind, types.Number) for kind in (left, right))
        return result if fits and operand in (left, right) else None

    for function in functions:
        type_callable(function)(lambda context: typer)
        for kinds in ((operand, operand), (operand, types.Number), (types.Number, operand)):
            lower_builtin(function, *kinds)(_lowering(emit))


def _unary(function: Any, operand: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda value: operand if value == operand else None)
    lower_builtin(function, operand)(_lowering(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(DOUBLES, [DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), [value])

    return emit


_binary([operator.add, operator.iadd], LANES, LANES, _arithmetic("fadd"))
_binary([operator.sub, operator.isub], LANES, LANES, _arithmetic("fsub"))
_binary([operator.mul, operator.imul], LANES, LANES, _arithmetic("fmul"))
_binary([operator.truediv], LANES, LANES, _arithmetic("fdiv"))
_binary([operator.lt], LANES, MASK, _comparison("<"))
_binary([operator.le], LANES, MASK, _comparison("<="))
_binary([operator.gt], LANES, MASK, _comparison(">"))
_binary([operator.ge], LANES, MASK, _comparison(">="))
_binary([operator.and_], MASK, MASK, lambda builder, left, right: builder.and_(left, right))
_binary([operator.or_], MASK, MASK, lambda builder, left, right: builder.or_(left, right))
_unary(operator.neg, LANES, lambda builder, value: builder.fneg(value))
_unary(operator.invert, MASK, lambda builder, value: builder.not_(value))
_unary(abs, LANES, _llvm("fabs"))


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    return LANES(value), _lowering(lambda builder, vector: vector)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return LANES(value), _lowering(_llvm("sqrt"))


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    return LANES(value), _lowering(_llvm("floor"))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return LANES(mask, chosen, otherwise), _lowering(lambda builder, *operands: builder.select(*operands))


@intrinsic
def at_least(typing: Any, value: Any, floor: Any) -> Any:
    """NaN stays NaN."""
    return LANES(value, floor), _lowering(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", y, x), y, x))


@intrinsic
def at_most(typing: Any, value: Any, ceiling: Any) -> Any:
    """NaN stays NaN."""
    return LANES(value, ceiling), _lowering(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", y, x), y, x))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return types.boolean(mask), _lowering(
        lambda builder, flags: builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))
    )


@intrinsic
def split_float(typing: Any, value: Any) -> Any:
    """A positive number's mantissa in [1, 2) and its exponent of 2, from its IEEE 754 bits."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], INTEGERS)
        mantissa = builder.or_(builder.and_(bits, _integers(2**52 - 1)), _integers(1023 << 52))
        # Written into the low bits of 2^52, an integer becomes a float with no conversion, which AVX2 lacks.
        biased = builder.or_(builder.lshr(bits, _integers(52)), _integers(1075 << 52))
        exponent = builder.fsub(builder.bitcast(biased, DOUBLES), DOUBLES([2.0**52 + 1023] * WIDTH))
        return context.make_tuple(builder, call.return_type, [builder.bitcast(mantissa, DOUBLES), exponent])

    return types.UniTuple(LANES, 2)(value), lower


@intrinsic
def low_bits_as_exponent(typing: Any, value: Any) -> Any:
    """The power of 2 whose IEEE 754 exponent field is the lowest bits of `value`."""
    return LANES(value), _lowering(
        lambda builder, x: builder.bitcast(builder.shl(builder.bitcast(x, INTEGERS), _integers(52)), DOUBLES)
    )


def _integers(value: int) -> Any:
    return INTEGERS([value] * WIDTH)


@intrinsic
def lane_of(typing: Any, lanes: Any, lane: Any) -> Any:
    return types.float64(lanes, types.intp), lambda context, builder, call, values: builder.extract_element(*values)


@intrinsic
def with_lane(typing: Any, lanes: Any, value: Any, lane: Any) -> Any:
    call = LANES(lanes, types.float64, types.intp)
    return call, lambda context, builder, call, values: builder.insert_element(*values)


def _row(context: Any, builder: Any, call: Any, values: Any) -> Any:
    first = context.make_array(call.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(first, [builder.mul(values[1], values[1].type(WIDTH))]), DOUBLES.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, call, values), align=8, typ=DOUBLES)

    return LANES(array, types.intp), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        [vector] = _vectors(context, builder, call.args[2:], values[2:])
        builder.store(vector, _row(context, builder, call, values), align=8)

    return types.none(array, types.intp, value), lower


@intrinsic
def add_to(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        pointer = _row(context, builder, call, values)
        total = _arithmetic("fadd")(builder, builder.load(pointer, align=8, typ=DOUBLES), values[2])
        builder.store(total, pointer, align=8)

    return types.none(array, types.intp, LANES), lower
