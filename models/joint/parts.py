"""Rows that hold other rows, laid end to end after a count and their offsets."""

import numpy as np

from trigg.numeric.arrays import Floats
from trigg.numeric.slicing import slicer

COUNT = 0


def packed(rows: list[Floats]) -> Floats:
    """The rows in one array."""
    offsets = np.cumsum([len(rows) + 2, *map(len, rows)])
    return np.concatenate([[len(rows)], offsets, *rows], dtype=float)


@slicer
def part(pack: Floats, index: int) -> Floats:
    """One of the rows of a pack, as a view."""
    return pack[int(pack[index + 1]) : int(pack[index + 2])]


def unpacked(pack: Floats) -> list[Floats]:
    """All the rows of a pack, as views."""
    return [part(pack, index) for index in range(int(pack[COUNT]))]
