"""Bringing stored arrays to the present layouts. Fields are copied by name, so their order and padding may change."""

from collections.abc import Collection, Mapping

import numpy as np

from trigg.numeric.arrays import Table


def conformed(name: str, array: Table, dtype: np.dtype[np.generic]) -> Table:
    """The same values in a layout. A new field is zero. Raises ValueError if a value might not fit."""
    if array.dtype == dtype and array.dtype.isalignedstruct == dtype.isalignedstruct:
        return array
    result = np.zeros(array.shape, dtype)
    _copy(name, array, result)
    return result


def conform(arrays: dict[str, Table], blanks: Mapping[str, Table], by_row: Collection[str]) -> None:
    """Give each array the layout of its blank. One that is new is made, with a row for each if it goes `by_row`."""
    for name in arrays.keys() - blanks.keys():
        del arrays[name]
    for name, blank in blanks.items():
        if name in arrays:
            arrays[name] = conformed(name, arrays[name], blank.dtype)
        else:
            arrays[name] = np.zeros((len(arrays["status"]), *blank.shape[1:]), blank.dtype) if name in by_row else blank


def _copy(name: str, source: Table, target: Table) -> None:
    if source.dtype.names and target.dtype.names:
        for field in target.dtype.names:
            if field in source.dtype.names:
                _copy(f"{name}.{field}", source[field], target[field])
    elif source.shape == target.shape and np.can_cast(source.dtype, target.dtype):
        target[...] = source
    else:
        raise ValueError(
            f"the stored {name} is {source.dtype}, and cannot be read as {target.dtype} without a migration"
        )
