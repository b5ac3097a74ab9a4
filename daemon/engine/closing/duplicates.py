"""Recognising an observation whose id has been seen in its series.

Fingerprints live in two hash tables. When the newer is full it becomes the older, and the older is forgotten, so the
latest REMEMBERED ids of a feed are always known. A partition remembers four times its even share of that.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.records import Outcome
from trigg.daemon.engine.state.layout import no_ids
from trigg.numeric.arrays import Ints, Table
from trigg.numeric.jit import kernel

REMEMBERED = 1 << 20
Digests = NDArray[np.uint64]
_DUPLICATE = int(Outcome.DUPLICATE)


@kernel
def _slot(table: Digests, fingerprint: np.uint64) -> int:
    """Where the fingerprint is, or the free slot where it would go."""
    mask = len(table) - 1
    slot = np.int64((fingerprint * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) & mask
    while table[slot] != 0 and table[slot] != fingerprint:
        slot = (slot + 1) & mask
    return int(slot)


@kernel
def _mark(newer: Digests, older: Digests, count: Ints, prints: Digests, outcomes: Table, start: int) -> int:
    """Mark repeats from `start` on, until the newer table is half full. Returns where it stopped."""
    for i in range(start, len(prints)):
        if prints[i] == 0:
            continue
        slot = _slot(newer, prints[i])
        if newer[slot] != 0 or older[_slot(older, prints[i])] != 0:
            outcomes[i] = _DUPLICATE
        elif 2 * count[0] >= len(newer):
            return i
        else:
            newer[slot] = prints[i]
            count[0] += 1
    return len(prints)


def mark_repeats(arrays: dict[str, Table], prints: Digests, outcomes: Table, partitions: int = 1) -> None:
    """Set the outcome of each fingerprint that has been seen, and remember the rest. A fingerprint of 0 is none."""
    done, count = 0, arrays["id_count"]
    while (done := _mark(arrays["newer_ids"], arrays["older_ids"], count, prints, outcomes, done)) < len(prints):
        full = arrays["newer_ids"]
        if count[0] >= min(REMEMBERED, 4 * REMEMBERED // partitions):
            arrays["older_ids"], arrays["newer_ids"], count[0] = full, np.zeros_like(full), 0
        else:
            arrays["newer_ids"], count[0] = np.zeros(2 * len(full), np.uint64), 0
            _mark(arrays["newer_ids"], no_ids()["older_ids"], count, full, outcomes, 0)


def pooled(memories: Iterable[Mapping[str, Table]]) -> dict[str, Table]:
    """A memory whose older table has all that these hold."""
    tables = [memory[name] for memory in memories for name in ("newer_ids", "older_ids")]
    prints = np.unique(np.concatenate([table[table != 0] for table in tables]))
    pool = no_ids()
    older = np.zeros(1 << (2 * len(prints) - 1).bit_length(), np.uint64)
    _mark(older, pool["older_ids"], np.zeros(1, np.int64), prints, np.zeros(len(prints), np.uint8), 0)
    return pool | {"older_ids": older}
