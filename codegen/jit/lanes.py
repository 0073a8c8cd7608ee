"""A numba type for WIDTH numbers side by side, held in LLVM vectors: one for each of so many runs or points.

Arithmetic, bit operations and comparisons work lane by lane, and a plain number serves all lanes. LLVM splits a vector
among whatever registers the processor has.

An intrinsic is called while numba compiles, with the types of its arguments. It returns its signature and a function
`code`, which is given the arguments' LLVM values and writes the instructions.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from ...model.entries import Floats
from .processor import WIDTH as WIDTH

CACHE_LINE = 64  # bytes

Vector: TypeAlias = Any  # FLOATS, in compiled code
Mask: TypeAlias = Any  # MASK, in compiled code
Instruction = Callable[..., ir.Value]  # takes an IRBuilder and the operands

intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument, which its stub wants


class Lanes(types.Type):
    """The numba type of a vector. `scalar` is numba's type for one lane, and `element` is LLVM's."""

    def __init__(self, scalar: types.Type, element: ir.Type) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(f"Lanes({scalar})")


@register_model(Lanes)
class _LanesDataModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Lanes) -> None:
        super().__init__(manager, lanes_type, lanes_type.vector)  # type: ignore[no-untyped-call]


FLOATS = Lanes(types.float64, ir.DoubleType())
WORDS = Lanes(types.uint64, ir.IntType(64))
MASK = Lanes(types.boolean, ir.IntType(1))


def rows(count: int) -> Floats:
    """Return zeros of the shape (count, WIDTH) that begin a cache line."""
    size = count * WIDTH
    block = np.zeros(size + CACHE_LINE // 8)
    skipped = -block.ctypes.data % CACHE_LINE // 8
    return block[skipped : skipped + size].reshape(count, WIDTH)


def adjoining(*counts: int) -> list[Floats]:
    """Return arrays with these numbers of rows, end to end in memory.

    Scattered arrays may lie a multiple of 4 KB apart, and then stall each other.
    """
    return np.split(rows(sum(counts)), np.cumsum(counts)[:-1])


def _broadcast(
    context: Any, builder: ir.IRBuilder, value: ir.Value, value_type: types.Type, lanes_type: Lanes
) -> ir.Value:
    """Return a value as a vector of `lanes_type`. A scalar is copied to all lanes."""
    if isinstance(value_type, Lanes):
        return value
    index = ir.IntType(32)
    scalar = context.cast(builder, value, value_type, lanes_type.scalar)
    in_first_lane = builder.insert_element(lanes_type.vector(None), scalar, index(0))
    all_from_first_lane = ir.VectorType(index, WIDTH)(None)  # None makes a vector of zeros
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _lane_by_lane(build: Instruction, lanes_type: Lanes) -> Callable[..., ir.Value]:
    """Return the `code` of an intrinsic that applies one instruction to vectors of `lanes_type`."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        typed = zip(args, signature.args, strict=True)
        vectors = [_broadcast(context, builder, value, value_type, lanes_type) for value, value_type in typed]
        return build(builder, *vectors)

    return code


def _define(function: Callable[..., Any], lanes_type: Lanes, build: Instruction, result: Lanes) -> None:
    """Define one of Python's binary operators for the case that an operand is of `lanes_type`."""

    @intrinsic
    def operation(typing: Any, a: types.Type, b: types.Type) -> Any:
        return result(a, b), _lane_by_lane(build, lanes_type)

    def implementation(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if lanes_type not in (a, b):
            return None
        return lambda a, b: operation(a, b)

    overload(function, jit_options={"forceinline": True})(implementation)


def _define_unary(function: Callable[..., Any], lanes_type: Lanes, build: Instruction) -> None:
    """Define a function of one argument for vectors of `lanes_type`."""

    @intrinsic
    def operation(typing: Any, a: types.Type) -> Any:
        return lanes_type(a), _lane_by_lane(build, lanes_type)

    def implementation(a):  # type: ignore[no-untyped-def]
        if a != lanes_type:
            return None
        return lambda a: operation(a)

    overload(function, jit_options={"forceinline": True})(implementation)


def _comparison(relation: str) -> Instruction:
    """Return the instruction for a comparison, which is false where either side is NaN."""
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)


def _llvm_function(name: str) -> Instruction:
    """Return the instruction that calls one of LLVM's own functions of floats."""

    def build(builder: ir.IRBuilder, *vectors: ir.Value) -> ir.Value:
        signature = ir.FunctionType(FLOATS.vector, [FLOATS.vector] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, vectors)

    return build


_define(operator.add, FLOATS, ir.IRBuilder.fadd, FLOATS)
_define(operator.sub, FLOATS, ir.IRBuilder.fsub, FLOATS)
_define(operator.mul, FLOATS, ir.IRBuilder.fmul, FLOATS)
_define(operator.truediv, FLOATS, ir.IRBuilder.fdiv, FLOATS)
_define(operator.lt, FLOATS, _comparison("<"), MASK)
_define(operator.le, FLOATS, _comparison("<="), MASK)
_define_unary(operator.neg, FLOATS, ir.IRBuilder.fneg)
_define_unary(abs, FLOATS, _llvm_function("fabs"))
_define_unary(math.sqrt, FLOATS, _llvm_function("sqrt"))
_define_unary(np.floor, FLOATS, _llvm_function("floor"))

# These three call the C library for one lane after another. `lane_functions` has quick ones for a limited range.
_define(math.pow, FLOATS, _llvm_function("pow"), FLOATS)
_define_unary(math.exp, FLOATS, _llvm_function("exp"))
_define_unary(math.log, FLOATS, _llvm_function("log"))

_define(operator.and_, MASK, ir.IRBuilder.and_, MASK)
_define(operator.or_, MASK, ir.IRBuilder.or_, MASK)
_define_unary(operator.invert, MASK, ir.IRBuilder.not_)

_define(operator.add, WORDS, ir.IRBuilder.add, WORDS)
_define(operator.and_, WORDS, ir.IRBuilder.and_, WORDS)
_define(operator.or_, WORDS, ir.IRBuilder.or_, WORDS)
_define(operator.xor, WORDS, ir.IRBuilder.xor, WORDS)
_define(operator.lshift, WORDS, ir.IRBuilder.shl, WORDS)
_define(operator.rshift, WORDS, ir.IRBuilder.lshr, WORDS)


def _address(
    context: Any, builder: ir.IRBuilder, array_type: types.Type, array: ir.Value, row: ir.Value, lanes_type: Lanes
) -> ir.Value:
    """Return a pointer to one row, as to a vector of `lanes_type`. The array may itself be a pointer."""
    is_pointer = isinstance(array_type, types.CPointer)
    data = array if is_pointer else context.make_array(array_type)(context, builder, array).data
    offset = builder.mul(row, row.type(WIDTH))
    return builder.bitcast(builder.gep(data, [offset]), lanes_type.vector.as_pointer())


@intrinsic
def load(typing: Any, array: types.Array, row: types.Type) -> Any:
    """Return a row of a contiguous array of shape (rows, WIDTH) as a vector."""
    lanes_type = FLOATS if array.dtype == types.float64 else WORDS

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        array_value, row_value = args
        address = _address(context, builder, array, array_value, row_value, lanes_type)
        return builder.load(address, align=8, typ=lanes_type.vector)

    return lanes_type(array, types.int64), code


@intrinsic
def store(typing: Any, array: types.Array, row: types.Type, value: Lanes) -> Any:
    """Overwrite a row of a contiguous array of shape (rows, WIDTH)."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> None:
        array_value, row_value, vector = args
        address = _address(context, builder, array, array_value, row_value, value)
        builder.store(vector, address, align=8)

    return types.void(array, types.int64, value), code


@intrinsic
def recast(typing: Any, value: Lanes) -> Any:
    """Reinterpret the bits of floats as words, or those of words as floats."""
    lanes_type = WORDS if value == FLOATS else FLOATS

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        return builder.bitcast(args[0], lanes_type.vector)

    return lanes_type(value), code


@intrinsic
def zeros(typing: Any) -> Any:
    """Return a vector with 0.0 in every lane."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        return FLOATS.vector(None)

    return FLOATS(), code


@intrinsic
def fma(typing: Any, a: types.Type, b: types.Type, c: types.Type) -> Any:
    """Return a * b + c, rounded once on every processor."""
    return FLOATS(a, b, c), _lane_by_lane(_llvm_function("fma"), FLOATS)


@intrinsic
def where(typing: Any, mask: Lanes, a: types.Type, b: types.Type) -> Any:
    """Return a in the lanes where the mask holds, and b in the others."""
    lanes_type = WORDS if a == WORDS else FLOATS
    return lanes_type(mask, a, b), _lane_by_lane(ir.IRBuilder.select, lanes_type)


@intrinsic
def anywhere(typing: Any, mask: Lanes) -> Any:
    """Return whether the mask holds in any lane."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(args[0], bits), bits(0))

    return types.boolean(mask), code
