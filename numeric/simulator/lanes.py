"""A numba type for one number in each of WIDTH runs, held in LLVM vectors.

Arithmetic, bit operations and comparisons work lane by lane, and a plain number serves all lanes.

An intrinsic is called while numba compiles, with the types of its arguments. It returns its signature and a function
`code`, which is given the arguments' LLVM values and writes the instructions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 32

Instruction = Callable[..., ir.Value]  # takes an IRBuilder and the operands

intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument, which its stub wants


class Lanes(types.Type):
    """`scalar` is numba's type for one lane, and `element` is LLVM's."""

    def __init__(self, scalar: types.Type, element: ir.Type) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(f"Lanes({scalar})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)  # type: ignore[no-untyped-call]


FLOATS = Lanes(types.float64, ir.DoubleType())
WORDS = Lanes(types.uint64, ir.IntType(64))
MASK = Lanes(types.boolean, ir.IntType(1))


def _spread(context: Any, builder: ir.IRBuilder, value: ir.Value, given: types.Type, kind: Lanes) -> ir.Value:
    """A value of the type `given` as a vector of this kind. A plain number is copied to all lanes."""
    if isinstance(given, Lanes):
        return value
    index = ir.IntType(32)
    scalar = context.cast(builder, value, given, kind.scalar)
    in_first_lane = builder.insert_element(kind.vector(None), scalar, index(0))
    all_from_first_lane = ir.VectorType(index, WIDTH)(None)  # None makes a vector of zeros
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _lane_by_lane(build: Instruction, kind: Lanes) -> Callable[..., ir.Value]:
    """The `code` of an intrinsic that applies one instruction to its arguments, as vectors of this kind."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        typed = zip(args, signature.args, strict=True)
        vectors = [_spread(context, builder, value, given, kind) for value, given in typed]
        return build(builder, *vectors)

    return code


def _define(function: Callable[..., Any], kind: Lanes, build: Instruction, result: Lanes) -> None:
    """Give one of Python's binary operators its meaning where an operand is of this kind."""

    @intrinsic
    def operation(typing: Any, a: types.Type, b: types.Type) -> Any:
        return result(a, b), _lane_by_lane(build, kind)

    def implementation(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if kind not in (a, b):
            return None
        return lambda a, b: operation(a, b)

    overload(function, jit_options={"forceinline": True})(implementation)


def _less(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fcmp_ordered("<", a, b)


_define(operator.add, FLOATS, ir.IRBuilder.fadd, FLOATS)
_define(operator.sub, FLOATS, ir.IRBuilder.fsub, FLOATS)
_define(operator.mul, FLOATS, ir.IRBuilder.fmul, FLOATS)
_define(operator.truediv, FLOATS, ir.IRBuilder.fdiv, FLOATS)
_define(operator.lt, FLOATS, _less, MASK)

_define(operator.add, WORDS, ir.IRBuilder.add, WORDS)
_define(operator.and_, WORDS, ir.IRBuilder.and_, WORDS)
_define(operator.or_, WORDS, ir.IRBuilder.or_, WORDS)
_define(operator.xor, WORDS, ir.IRBuilder.xor, WORDS)
_define(operator.lshift, WORDS, ir.IRBuilder.shl, WORDS)
_define(operator.rshift, WORDS, ir.IRBuilder.lshr, WORDS)


def _address(
    context: Any, builder: ir.IRBuilder, array_type: types.Array, array: ir.Value, row: ir.Value, kind: Lanes
) -> ir.Value:
    """A pointer to one row of a contiguous array of shape (rows, WIDTH), as to a vector of this kind."""
    data = context.make_array(array_type)(context, builder, array).data
    offset = builder.mul(row, row.type(WIDTH))
    return builder.bitcast(builder.gep(data, [offset]), kind.vector.as_pointer())


@intrinsic
def load(typing: Any, array: types.Array, row: types.Type) -> Any:
    """A row of a contiguous array of shape (rows, WIDTH)."""
    kind = FLOATS if array.dtype == types.float64 else WORDS

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        array_value, row_value = args
        address = _address(context, builder, array, array_value, row_value, kind)
        return builder.load(address, align=8, typ=kind.vector)

    return kind(array, types.int64), code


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
    """The bits of floats as words, or of words as floats."""
    kind = WORDS if value == FLOATS else FLOATS

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        return builder.bitcast(args[0], kind.vector)

    return kind(value), code


@intrinsic
def zeros(typing: Any) -> Any:
    """0.0 in every lane."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> ir.Value:
        return FLOATS.vector(None)

    return FLOATS(), code


def _ternary(build: Instruction) -> Any:
    """An intrinsic of three arguments that gives floats."""

    @intrinsic
    def operation(typing: Any, a: types.Type, b: types.Type, c: types.Type) -> Any:
        return FLOATS(a, b, c), _lane_by_lane(build, FLOATS)

    return operation


def _fused(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    signature = ir.FunctionType(FLOATS.vector, [FLOATS.vector] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fma.v{WIDTH}f64")
    return builder.call(function, (a, b, c))


fma: Any = _ternary(_fused)  # a * b + c, rounded once on every processor
where: Any = _ternary(ir.IRBuilder.select)  # b in the lanes where the mask a holds, and c in the others
