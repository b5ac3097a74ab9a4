"""Finding the rows of many series by their keys.

In a large feed a dictionary spends its time waiting for memory, one key after another. This table is asked for a whole
batch at once, so the waits overlap. It only suggests a row, and the key of that row is then compared with the one
given: what it lacks or has wrong is left to the dictionary.

With the dictionary alone, an engine step among 100,000 series takes 41% longer (docs/kernels.md).
"""

import numpy as np

from trigg.numeric.arrays import Ints, Table
from trigg.numeric.jit import holding_gil, kernel
from trigg.numeric.machine import prefetch, prefetch_at
from trigg.numeric.objects import are_equal, hash_of, item_of

_FEWEST_SERIES, _FEWEST_KEYS = 2000, 64  # below which the dictionary is as quick
_AHEAD = 16  # keys
_ROW = (1 << 32) - 1  # a slot holds one more than a row in these bits, and in the rest those of its key's hash


class KeyIndex:
    """For a feed's keys by row, and its rows by key. It follows both as they change."""

    def __init__(self, keys: list[str], rows: dict[str, int]) -> None:
        self._keys, self._rows = keys, rows
        self._slots, self._used = np.zeros(0, np.int64), 0

    def rows_of(self, keys: list[str]) -> Ints:
        """The row of each key, or -1."""
        if len(self._rows) < _FEWEST_SERIES or len(keys) < _FEWEST_KEYS or type(keys) is not list:
            return self._look_up(keys)
        if 2 * self._used >= len(self._slots):
            self._slots, self._used = np.zeros(1 << (3 * len(self._rows)).bit_length(), np.int64), 0
        hashes, rows, *addresses = np.empty((4, len(keys)), np.int64)
        if _find(id(keys), id(self._keys), self._slots, hashes, rows, *addresses):
            missed = np.flatnonzero(rows < 0)
            rows[missed] = found = self._look_up([keys[position] for position in missed.tolist()])
            self._used += _enter(self._slots, hashes[missed], found, len(self._slots) // 2 - self._used)
        return np.asarray(rows)

    def _look_up(self, keys: list[str]) -> Ints:
        try:
            return np.fromiter(map(self._rows.__getitem__, keys), np.int64, len(keys))
        except KeyError:
            return np.array([self._rows.get(key, -1) for key in keys], np.int64)


def warm_up_keys() -> None:
    """Compile, or load from the cache, what a feed needs only once it is large."""
    keys = list(map(str, range(_FEWEST_SERIES)))
    KeyIndex(keys, {key: row for row, key in enumerate(keys)}).rows_of(keys)


@kernel
def _slot_for(slots: Table, hashed: int) -> int:
    """The slot that has this hash, or else the free one where it belongs."""
    at = hashed & (len(slots) - 1)
    while slots[at] and (slots[at] ^ hashed) & ~_ROW:
        at = (at + 1) & (len(slots) - 1)
    return at


@holding_gil
def _find(keys: int, known: int, slots: Table, hashes: Ints, rows: Ints, given: Ints, suggested: Ints) -> int:
    """Fill in the hash and row of each key, and return how many rows are -1. The lists are given by their `id`."""
    count, missed = len(rows), 0
    for i in range(count):
        given[i] = item_of(keys, i)
    for i in range(count):
        prefetch_at(given[min(i + _AHEAD, count - 1)])
        hashes[i] = hash_of(given[i])
    for i in range(count):
        at = hashes[min(i + _AHEAD, count - 1)] & (len(slots) - 1)
        prefetch(slots[at : at + 1])
        rows[i] = (slots[_slot_for(slots, hashes[i])] & _ROW) - 1
    for i in range(count):
        suggested[i] = item_of(known, max(rows[i], 0))
    for i in range(count):
        prefetch_at(suggested[min(i + _AHEAD, count - 1)])
        if rows[i] < 0 or not are_equal(given[i], suggested[i]):
            rows[i] = -1
            missed += 1
    return missed


@kernel
def _enter(slots: Table, hashes: Ints, rows: Ints, room: int) -> int:
    """Note the rows that are not -1, in at most `room` new slots. Returns how many were taken."""
    taken = 0
    for i in range(len(rows)):
        if rows[i] >= 0 and taken < room:
            at = _slot_for(slots, hashes[i])
            taken += slots[at] == 0
            slots[at] = (hashes[i] & ~_ROW) | (rows[i] + 1)
    return taken
