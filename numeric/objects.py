"""Reading Python's objects, by address, through its stable C interface. These work only under `holding_gil`.

The engine's key index needs them. Without it, a step among 100,000 series takes 41% longer (docs/kernels.md).
"""

from numba import types

from trigg.numeric.jit import holding_gil

_ADDRESS = types.intp

item_of = types.ExternalFunction("PyList_GetItem", _ADDRESS(_ADDRESS, types.intp))
"""The item at a position, which must be within the list."""
hash_of = types.ExternalFunction("PyObject_Hash", types.intp(_ADDRESS))
_compare = types.ExternalFunction("PyUnicode_Compare", types.intc(_ADDRESS, _ADDRESS))


@holding_gil
def are_equal(left: int, right: int) -> bool:
    """Of two strings."""
    return bool(left == right or _compare(left, right) == 0)
