"""Reading Python's objects, by address, through its stable C interface. These work only under `holding_gil`."""

from numba import types

from trigg.numeric.jit import holding_gil

_ADDRESS = types.intp
_EQUAL = 2  # Py_EQ

item_of = types.ExternalFunction("PyList_GetItem", _ADDRESS(_ADDRESS, types.intp))
"""The item at a position, which must be within the list."""
hash_of = types.ExternalFunction("PyObject_Hash", types.intp(_ADDRESS))
_compare = types.ExternalFunction("PyObject_RichCompareBool", types.intc(_ADDRESS, _ADDRESS, types.intc))


@holding_gil
def are_equal(left: int, right: int) -> bool:
    return bool(left == right or _compare(left, right, _EQUAL) == 1)
