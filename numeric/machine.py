"""What the processor can do and numba has no word for. These work in compiled code only.

Without prefetching, an engine step among 100,000 series takes 37% longer (docs/kernels.md).
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LINE, _MOST = 64, 1536  # bytes
_I32, _I64, _POINTER = ir.IntType(32), ir.IntType(64), cgutils.voidptr_t


def _hint(builder: Any, start: Any, offset: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [_POINTER, _I32, _I32, _I32])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, second_level, as_data = _I32(0), _I32(2), _I32(1)
    builder.call(hint, [builder.gep(builder.bitcast(start, _POINTER), [offset]), for_reading, second_level, as_data])


def _prefetch(_typing: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, operands: Any) -> None:
        if isinstance(target, types.Record):
            start, size = operands[0], _I64(target.size)
        else:
            array = context.make_array(target)(context, builder, operands[0])
            start, size = array.data, builder.mul(array.nitems, array.itemsize)
            size = builder.select(builder.icmp_signed("<", size, _I64(_MOST)), size, _I64(_MOST))
        with cgutils.for_range_slice(builder, _I64(0), size, _I64(_LINE)) as (offset, _):
            _hint(builder, start, offset)
        _hint(builder, start, builder.sub(size, _I64(1)))

    return types.none(target), emit


def _prefetch_at(_typing: Any, address: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, operands: Any) -> None:
        for offset in (0, _LINE):
            _hint(builder, builder.inttoptr(operands[0], _POINTER), _I64(offset))

    return types.none(types.intp), emit


prefetch: Callable[[Any], None] = intrinsic(_prefetch)
"""Start to bring a record, or the first part of a contiguous array, into the processor's cache."""
prefetch_at: Callable[[int], None] = intrinsic(_prefetch_at)
"""The same for a small object at an address."""
