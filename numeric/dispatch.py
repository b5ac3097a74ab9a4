"""Calling, from compiled code, a kernel that is chosen at run time.

A chain of `if` over every model would compile them all, and again inside each caller. A dispatch table is a table of
addresses instead: a kernel is compiled when something first needs it, and callers are compiled once for all kernels.

Compiling the recursions that a default feed never uses would make a first start 19% longer (docs/kernels.md).
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from trigg.numeric.jit import inlined

LINES = 64
FLOAT, FLOATS, NOTHING = types.float64, types.float64[::1], types.none
Call = Callable[[int, tuple[Any, ...]], None]


class DispatchTable:
    """Kernels of one signature, by number. In compiled code, `table.call(number, (arguments))` runs one."""

    def __init__(self, name: str, result: Any, *arguments: Any) -> None:
        self._signature = result(*arguments)
        self._addresses = np.zeros(LINES, dtype=np.uint64)
        # Compiled callers name the table by this symbol, not by its address, and so can be cached.
        self._symbol = f"trigg_{name}"
        binding.add_symbol(self._symbol, self._addresses.ctypes.data)

        def call(_typing: Any, number: Any, values: Any) -> Any:
            return result(types.int64, types.Tuple(arguments)), self._emit_call

        self.call: Callable[[int, tuple[Any, ...]], Any] = intrinsic(call)

    def connect(self, number: int, function: Any) -> None:
        """Compile `function` if need be, and put it on a line. Calling an unconnected line raises LookupError."""
        if self._addresses[number]:
            return
        function.compile(self._signature.args)
        built = function.overloads[self._signature.args]
        if built.signature.return_type != self._signature.return_type:
            raise TypeError(f"{function.__name__} must return {self._signature.return_type}")
        self._addresses[number] = built.library.get_pointer_to_function(built.fndesc.llvm_func_name)

    def _emit_call(self, context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        number, values = operands
        convention, result, arguments = context.call_conv, self._signature.return_type, self._signature.args
        table = builder.module.globals.get(self._symbol)
        if table is None:
            table = ir.GlobalVariable(builder.module, ir.ArrayType(ir.IntType(64), LINES), self._symbol)
        line = builder.and_(number, number.type(LINES - 1))
        address = builder.load(builder.gep(table, [number.type(0), line]))
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, address)):
            convention.return_user_exc(builder, LookupError, (f"{self._symbol}: no such kernel is loaded",))
        target = builder.inttoptr(address, convention.get_function_type(result, arguments).as_pointer())
        status, value = convention.call_function(
            builder, target, result, arguments, cgutils.unpack_tuple(builder, values)
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value


def choice(kernels: Mapping[int, Any]) -> Call:
    """Like a dispatch table's `call`, for kernels that return nothing and are better all compiled into the caller."""
    chain: Call = _nothing
    for number, function in kernels.items():
        chain = _either(number, function, chain)
    return chain


@inlined
def _nothing(_number: int, _values: tuple[Any, ...]) -> None:
    return


def _either(own: int, function: Any, otherwise: Call) -> Call:
    @inlined
    def call(number: int, values: tuple[Any, ...]) -> None:
        if number == own:
            function(*values)
        else:
            otherwise(number, values)

    return call
