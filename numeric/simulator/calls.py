"""Calling generated rate code from a kernel that was compiled before it, through its address."""

from typing import Any

from llvmlite import ir
from numba import types

from ...model.lanes import intrinsic


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a C function that returns a double. Its arguments are whole numbers, and arrays from an index on."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = []
        for k, kind in enumerate(arguments):
            value = builder.extract_value(args[1], k)
            if isinstance(kind, types.Tuple):
                array, index = (builder.extract_value(value, part) for part in (0, 1))
                value = builder.gep(context.make_array(kind.types[0])(context, builder, array).data, [index])
            values.append(value)
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], function.as_pointer()), values)

    return types.float64(address, arguments), code
