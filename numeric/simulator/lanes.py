"""A numba type for one number in each of WIDTH runs, held in LLVM vectors.

Arithmetic, bit operations and comparisons work lane by lane, and a plain number serves all lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 32

intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument, which its stub wants


class Lanes(types.Type):
    def __init__(self, scalar: Any, element: Any) -> None:
        self.scalar, self.vector = scalar, ir.VectorType(element, WIDTH)
        super().__init__(f"Lanes({scalar})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)  # type: ignore[no-untyped-call]


FLOATS, WORDS = Lanes(types.float64, ir.DoubleType()), Lanes(types.uint64, ir.IntType(64))
MASK = Lanes(types.boolean, ir.IntType(1))


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    first = builder.insert_element(
        kind.vector(None), context.cast(builder, value, given, kind.scalar), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(function: Any, kind: Lanes, build: Callable[..., Any], result: Lanes) -> None:
    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(
                builder, *(_spread(context, builder, *x, kind) for x in zip(args, signature.args, strict=True))
            )

        return result(a, b), code

    def implementation(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda a, b: operation(a, b)) if kind in (a, b) else None

    overload(function, jit_options={"forceinline": True})(implementation)


for _name, _method in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), FLOATS, getattr(ir.IRBuilder, _method), FLOATS)
for _name, _method in {
    "add": "add",
    "and_": "and_",
    "or_": "or_",
    "xor": "xor",
    "lshift": "shl",
    "rshift": "lshr",
}.items():
    _define(getattr(operator, _name), WORDS, getattr(ir.IRBuilder, _method), WORDS)
_define(operator.lt, FLOATS, lambda builder, a, b: builder.fcmp_ordered("<", a, b), MASK)


def _address(context: Any, builder: Any, array: Any, args: Any, kind: Lanes) -> Any:
    data = context.make_array(array)(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [builder.mul(args[1], args[1].type(WIDTH))]), kind.vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array that is WIDTH wide."""
    kind = FLOATS if array.dtype == types.float64 else WORDS

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args, kind), align=8, typ=kind.vector)

    return kind(array, types.int64), code


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args, value), align=8)

    return types.void(array, types.int64, value), code


@intrinsic
def recast(typing: Any, value: Any) -> Any:
    """The bits of floats as words, or of words as floats."""
    kind = WORDS if value == FLOATS else FLOATS
    return kind(value), lambda context, builder, signature, args: builder.bitcast(args[0], kind.vector)


@intrinsic
def zeros(typing: Any) -> Any:
    return FLOATS(), lambda context, builder, signature, args: FLOATS.vector(None)


def _three(build: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(typing: Any, a: Any, b: Any, c: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return build(
                builder, *(_spread(context, builder, *x, FLOATS) for x in zip(args, signature.args, strict=True))
            )

        return FLOATS(a, b, c), code

    return operation


def _fused(builder: Any, *args: Any) -> Any:
    signature = ir.FunctionType(FLOATS.vector, [FLOATS.vector] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.fma.v{WIDTH}f64"), args)


fma: Any = _three(_fused)  # a * b + c, rounded once on every processor
where: Any = _three(ir.IRBuilder.select)
