"""An index means in a kernel what it means in Python, and with NUMBA_BOUNDSCHECK one out of range raises."""

import os

import numpy as np
import pytest

from trigg.models import recursion
from trigg.models.methods.arrses import Arrses
from trigg.numeric.jit import kernel


@kernel
def swap_from_the_end(row, table, k):
    row[-k], table[0, -k] = table[0, -k], row[-k]


def test_a_negative_index_counts_from_the_end_of_the_row_and_not_into_its_neighbour():
    arena, table = np.arange(9.0), np.array([[10.0, 11, 12], [13, 14, 15]])
    swap_from_the_end(arena[3:6], table[1:], 2)
    assert arena.tolist() == [0, 1, 2, 3, 14, 5, 6, 7, 8]
    assert table.tolist() == [[10, 11, 12], [13, 4, 15]]


def test_a_step_past_the_end_of_its_row_raises_if_bounds_are_checked():
    arena = Arrses().start()
    recursion.load(arena)
    recursion.step(arena, 1.0)
    if os.environ.get("NUMBA_BOUNDSCHECK") == "1":  # as under `make test`
        with pytest.raises(IndexError):
            recursion.step(arena[:-1], 5.0)
    else:
        recursion.step(arena[:-1], 5.0)
        assert arena[-1] != 0
