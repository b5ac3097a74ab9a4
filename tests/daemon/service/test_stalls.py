"""A commit that has to wait, as for a full disk or an election in JetStream, on a made-up clock."""

import time

import pytest

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import SECOND, Outage, Tick
from trigg.daemon.intake.mqtt.link import Batch
from trigg.daemon.service.pipeline.journal import Journal

START = 1_700_000_000 * SECOND


class SlowInlet:
    """The first commit takes nine seconds."""

    def __init__(self):
        self.now, self.records = START, []

    def note(self, name):
        return b""

    async def has_room(self):
        pass

    async def commit(self, commit):
        self.now += 0 if self.records else 9 * SECOND
        self.records += commit.records


def arriving(*seconds):
    return Batch([("f/a", b"1", False, START + int(second * SECOND)) for second in seconds])


@pytest.mark.parametrize(("meanwhile", "unjudged"), [((1, 2, 3), (3, 9.5)), ((), (0, 9.5)), ((3, 6, 8.5), None)])
async def test_messages_that_the_broker_held_back_spoil_only_the_time_since_the_last_arrival(
    monkeypatch, meanwhile, unjudged
):
    inlet = SlowInlet()
    monkeypatch.setattr(time, "time_ns", lambda: inlet.now * 1000)
    journal = Journal(inlet)
    journal.use([FeedConfig(name="f", topic="f/{item}", period="1s")])
    await journal.take(arriving(0), "receipts", Tick(START, SECOND))
    await journal.take(arriving(*meanwhile), "receipts", Tick(inlet.now, 9 * SECOND, drained=False))
    await journal.take(arriving(9.25, 9.5), "receipts", Tick(inlet.now, SECOND))
    await journal.take(arriving(11), "receipts", None)
    outages = [record for record in inlet.records if isinstance(record, Outage) and record.since < record.until]
    found = [((outage.since - START) / SECOND, (outage.until - START) / SECOND) for outage in outages]
    assert found == ([unjudged] if unjudged else [])
