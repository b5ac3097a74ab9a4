"""Coverage-guided fuzzing of the payload decoder.

python -m tests.fuzz.payloads -max_total_time=60
"""

import math

from tests.decoding import NOW, feed
from trigg.daemon.engine.contract.records import EARLIEST, LARGEST, labels_of
from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.payloads.clock import SKEW
from trigg.daemon.intake.payloads.feed_reader import FeedReader
from trigg.daemon.intake.payloads.shortcut import shortcut

FEEDS = [
    feed(),
    feed(id="id", timezone="Europe/London", sentinels=(85,), valid_range=(-100, 100)),
    feed(time="time", time_format="ms", decimal=",", words={"ON": 1}),
    feed(records="lines", labels={"k": "k"}, id="id", value=("value", "a.b[0]"), time_format="%d.%m.%Y"),
    feed(format="influx", value="v", id="id"),
    feed(format="senml"),
]
SEEDS = [
    b'{"value": 1.5, "time": "2025-10-26T01:30:00+01:00", "id": 7}',
    b'{"value": "1.234,5", "time": 1700000000000}',
    b'{"id": "r", "k": "x", "time": "01.03.2025", "lines": [{"value": NaN, "a": {"b": [true]}}]}',
    b'[{"bn": "d:", "bt": 1.7e9, "bv": 1, "n": "a", "u": "V", "t": -5, "v": 1}, {"s": 1, "vb": true, "bver": 10}]',
    b'm\\ x,id=a,k=b v=1i,s="a\\"b",t=t 1700000000000000000\nm v=-1.5e3',
    b"($1,234.50)",
]
_WAYS = [(reader, shortcut(reader)) for reader in map(FeedReader, FEEDS)]


def check_message(payload):
    """Nothing is raised, every row is fit for the engine, and the shortcut gives what the long way gives."""
    for reader, quick in _WAYS:
        rows = reader.read("t", "{}", payload, NOW)
        for row in rows:
            if isinstance(row, Unreadable):
                assert str(row).isprintable()
            else:
                key, time, value, identity = row
                assert all(isinstance(label, str) for label in labels_of(key).values())
                assert EARLIEST < time <= NOW + SKEW
                assert math.isnan(value) or abs(value) <= LARGEST
                assert 0 <= identity < 2**64
        if row := quick("{}", payload, NOW):
            assert rows == [row]


if __name__ == "__main__":
    from tests.fuzz.harness import fuzz

    fuzz(check_message, SEEDS)
