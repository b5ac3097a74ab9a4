"""Records as bytes: MessagePack, with the columns of observations as little-endian arrays.

A byte with the format comes first, so that a journal may hold several. In format 1 there was none.
"""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.records import (
    Close,
    Command,
    Configure,
    Observations,
    Outage,
    Record,
    Report,
    Tick,
)
from trigg.daemon.store import formats


class _Columns(msgspec.Struct, tag="observations"):
    feed: str
    keys: list[str]
    series: bytes
    times: bytes
    values: bytes
    ids: bytes | None
    quiet: bool
    retained: bytes | None = None


_MAP = 0x80  # the least byte with which MessagePack begins a map
_decoder = msgspec.msgpack.Decoder(_Columns | Tick | Close | Outage | Report | Configure | Command)


def encode(record: Record) -> bytes:
    if not isinstance(record, Observations):
        return bytes([formats.FORMAT]) + msgspec.msgpack.encode(record)
    columns = _Columns(
        record.feed,
        record.keys,
        _bytes(record.series, "<u4"),
        _bytes(record.times, "<i8"),
        _bytes(record.values, "<f8"),
        None if record.ids is None else _bytes(record.ids, "<u8"),
        record.quiet,
        None if record.retained is None else _bytes(record.retained, "?"),
    )
    return bytes([formats.FORMAT]) + msgspec.msgpack.encode(columns)


def decode(data: bytes) -> Record:
    found: _Columns | Tick | Close | Outage | Report | Configure | Command = _decoder.decode(_current(data))
    return _observations(found) if isinstance(found, _Columns) else found


def decode_observations(data: bytes) -> Observations:
    return _observations(msgspec.msgpack.decode(_current(data), type=_Columns))


def _current(data: bytes) -> bytes | memoryview:
    """A record's MessagePack, in the present format."""
    found, packed = (data[0], memoryview(data)[1:]) if data[0] < _MAP else (1, memoryview(data))
    if found == formats.FORMAT:
        return packed
    formats.refuse_newer("A record of the journal", found)
    record = msgspec.msgpack.decode(packed)
    for older in range(found, formats.FORMAT):
        formats.MIGRATIONS[older].record(record)
    return msgspec.msgpack.encode(record)


def _observations(found: _Columns) -> Observations:
    return Observations(
        found.feed,
        found.keys,
        np.frombuffer(found.series, "<u4").astype(np.int64),
        np.frombuffer(found.times, "<i8").astype(np.int64),
        np.frombuffer(found.values, "<f8").astype(np.float64),
        None if found.ids is None else np.frombuffer(found.ids, "<u8").astype(np.uint64),
        found.quiet,
        None if found.retained is None else np.frombuffer(found.retained, "?"),
    )


def _bytes(column: NDArray[Any], stored_as: str) -> bytes:
    return column.astype(stored_as, copy=False).tobytes()
