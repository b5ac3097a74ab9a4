"""Kernels give the results of Python where their compilation departs from numba's."""

import numpy as np
import pytest

from trigg.numeric.jit import kernel


@kernel
def powers(values, exponent):
    return values[0] ** 2, values[0] ** 3, values[0] ** exponent, 2 ** values[1]


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.int64])
def test_a_square_is_a_product_and_other_powers_are_left_alone(kind):
    assert powers(np.array([-3, 5], kind), 4) == (9, -27, 81, 32)
