"""Writing large results straight to memory.

A loop over large arrays waits for memory. An ordinary store first reads the line that it is about to overwrite, which
can be a quarter of all the traffic. So the loop collects a few results in a buffer, and they are then stored past the
cache.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..model.compilation import inline
from ..model.entries import Floats
from ..model.lanes import FLOATS, LINE, WIDTH, intrinsic, load

STRETCH = 2 * WIDTH  # results of each kind in the buffer


@intrinsic
def _store_past_the_cache(typing: Any, array: types.Array, index: types.Type, value: types.Type) -> Any:
    """`array[index]` must begin a cache line."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> None:
        array_value, index_value, vector = args
        data = context.make_array(array)(context, builder, array_value).data
        address = builder.bitcast(builder.gep(data, [index_value]), FLOATS.vector.as_pointer())
        instruction = builder.store(vector, address, align=LINE)
        instruction.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    return types.void(array, types.int64, FLOATS), code


@intrinsic
def settle(typing: Any) -> Any:
    """Wait until other threads can see all that was stored."""

    def code(context: Any, builder: ir.IRBuilder, signature: Any, args: Sequence[ir.Value]) -> None:
        builder.fence("seq_cst")

    return types.void(), code


@inline
def stretch_from(out: Floats, first: int) -> int:
    """The number of results to collect next: so many that those after them begin a cache line."""
    into_the_line = np.int64(out.ctypes.data) % LINE // out.itemsize + first
    return min(STRETCH - int(into_the_line) % (LINE // out.itemsize), len(out) - first)


@inline
def write(buffer: Floats, kind: int, count: int, out: Floats, first: int, is_large: bool) -> None:
    """Copy the results of one kind to `out[first:]`. A small array is better left in the cache."""
    begins_a_line = (np.int64(out.ctypes.data) + first * out.itemsize) % LINE == 0
    if is_large and begins_a_line and count == STRETCH:
        for row in range(STRETCH // WIDTH):
            _store_past_the_cache(out, first + row * WIDTH, load(buffer, kind * STRETCH // WIDTH + row))
    else:
        for k in range(count):
            out[np.uint64(first + k)] = buffer[np.uint64(kind * STRETCH + k)]
