"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Table = NDArray[Any]
"""A structured array: one record a row, with named fields."""
Row = Any
"""One row of a Table. Writing to a field writes to the table."""
