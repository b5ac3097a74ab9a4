"""Recognising redeliveries, against made-up brokers."""

import random
from collections import Counter
from zlib import crc32

import pytest

from trigg.daemon.intake.mqtt.receipts import Receipts
from trigg.daemon.intake.mqtt.redelivery import LEAD, Verdict


def deliver(receipts, number, flagged, payload=b"1"):
    """Whether it is taken for a repeat. The first packet id is not 1, as on a broker that has long been running."""
    return receipts.note(packet_id(number), flagged, False, "sales/tea", payload, True) is Verdict.REPEAT


def packet_id(number):
    return (number + 7) % 65535 + 1


@pytest.mark.parametrize("seed", range(3))
async def test_equal_sales_count_once_each_however_far_the_broker_lags_and_whenever_we_die(seed):
    chance, queue, counted = random.Random(seed), 200_000, []
    memory, taken, ever_sent = b"", 0, 0  # `taken`: the acknowledgements that the broker has acted on

    async def round_trip():
        nonlocal taken
        taken = acknowledged

    while taken < queue:
        receipts, position, acknowledged, sent_before = Receipts(memory), taken, taken, ever_sent
        ever_sent = queue if chance.random() < 0.5 else max(ever_sent, min(queue, taken + 8000))
        for _ in range(chance.randrange(1, 8)):
            batch = range(position, min(queue, position + chance.randrange(40_000)))
            new = [number for number in batch if not deliver(receipts, number, number < sent_before)]
            position, ever_sent = batch.stop, max(ever_sent, batch.stop)
            to_commit, packet_ids = receipts.release(final=position == queue)
            if chance.random() < 0.1:
                break  # before the commit
            memory, counted = to_commit, counted + new
            assert packet_ids == list(map(packet_id, range(acknowledged, acknowledged + len(packet_ids))))
            acknowledged += len(packet_ids)
            receipts.acknowledged(len(packet_ids))
            if chance.random() < 0.3:
                await receipts.confirm(round_trip)
        taken = chance.choice((taken, acknowledged, chance.randint(taken, acknowledged)))
        assert len(memory) < 8 * (LEAD + 10)
    assert counted == list(range(queue))


def test_a_reused_packet_id_with_other_content_or_no_flag_is_new():
    receipts = Receipts()
    deliver(receipts, 0, False)
    memory, _ = receipts.release()
    assert deliver(Receipts(memory), 0, True)
    assert not deliver(Receipts(memory), 0, False)
    assert not deliver(Receipts(memory), 0, True, b"2")


def test_messages_that_expired_in_the_broker_are_passed_over():
    receipts = Receipts()
    for number in range(5):
        deliver(receipts, number, False)
    resumed = Receipts(receipts.release()[0])
    assert [deliver(resumed, number, True) for number in (1, 4, 5)] == [True, True, False]


def test_the_memory_of_the_first_release_is_read():
    memory = (8 << 32 | crc32(b"1", crc32(b"sales/tea"))).to_bytes(8, "little")
    assert deliver(Receipts(memory), 0, True)


def test_a_resend_within_a_connection_is_a_repeat_and_shares_the_acknowledgement():
    receipts = Receipts()
    assert [deliver(receipts, n, flagged) for n, flagged in ((0, False), (1, False), (0, True), (2, True))] == [
        False,
        False,
        True,
        False,
    ]
    assert receipts.release(final=True)[1] == [8, 9, 10]


def test_a_retained_copy_is_not_counted_on_to_come_again():
    receipts = Receipts()
    for number, retained in ((1, False), (2, True)):
        receipts.note(number, False, retained, "a", b"%d" % number, True)
    assert Receipts(receipts.release()[0]).note(1, True, False, "a", b"1", True) is Verdict.DOUBTFUL


def test_where_subscriptions_are_sent_again_one_after_another_each_receipt_stands_for_itself():
    def resumed(memory):
        receipts = Receipts(memory)
        receipts.expect_any_order()
        return receipts

    receipts = Receipts()
    for number in range(6):
        deliver(receipts, number, False)
    receipts = resumed(receipts.release()[0])
    assert [deliver(receipts, number, True) for number in (3, 5, 7)] == [True, True, False]
    receipts = resumed(receipts.release()[0])
    assert [deliver(receipts, number, True) for number in (2, 4, 6, 7)] == [True, True, False, True]
    assert not any(deliver(receipts, number, True) for number in range(8, 65535 + 8))


class Queue:
    """A broker's session with a window of 10. `sort` says how it numbers and flags what it sends again."""

    def __init__(self, sort, payloads, chance):
        self.sort, self.payloads, self.chance, self.taken, self.ids, self.last_id = sort, payloads, chance, 0, {}, 0

    def connect(self):
        self.sent, self.before = self.taken, set(self.ids)
        self.last_id = {"rabbitmq": 0, "aedes": self.chance.randrange(65535)}.get(self.sort, self.last_id)

    def send(self, most):
        """The number, packet id and flag of each."""
        for number in range(self.sent, min(self.sent + most, self.taken + 10, len(self.payloads))):
            if number not in self.ids and self.sort == "lowest free id":
                self.ids[number] = min(set(range(1, 12)) - {self.ids[n] for n in range(self.taken, number)})
            elif number not in self.ids or self.sort == "rabbitmq":
                self.ids[number] = self.last_id = self.last_id % 65535 + 1
            self.sent += 1
            yield number, self.ids[number], number in self.before and self.sort != "aedes"


async def run_with_deaths(queue, chance):
    """How often each message was counted, and how many were counted in doubt."""
    memory, counted, doubts = b"", Counter(), 0

    async def round_trip():
        queue.taken = acknowledged

    while queue.taken < len(queue.payloads):
        queue.connect()
        receipts, acknowledged = Receipts(memory), queue.taken
        while queue.taken < len(queue.payloads) and not receipts.wants_new_connection:
            arrived = queue.send(chance.randrange(1, 11))
            verdicts = {n: receipts.note(i, flag, False, "a", queue.payloads[n], True) for n, i, flag in arrived}
            to_commit, packet_ids = receipts.release()
            doubts += sum(verdict is Verdict.DOUBTFUL for verdict in verdicts.values())
            if chance.random() < 0.05:
                break  # before the commit
            memory = to_commit
            counted.update(n for n, verdict in verdicts.items() if verdict in (Verdict.NEW, Verdict.DOUBTFUL))
            if chance.random() < 0.05:
                break  # before the acknowledgement
            acknowledged += len(packet_ids)
            receipts.acknowledged(len(packet_ids))
            queue.taken = chance.randint(queue.taken, acknowledged)
            if chance.random() < 0.3:
                await receipts.confirm(round_trip)
        list(queue.send(chance.choice((0, 10))))  # on their way as the line is cut
    return counted, doubts


@pytest.mark.parametrize("kinds", [1, 2, 5, 10**9], ids=lambda kinds: f"{kinds} kinds of sale")
@pytest.mark.parametrize("sort", ["mosquitto", "rabbitmq", "aedes", "lowest free id"])
async def test_no_sort_of_broker_loses_a_message_or_doubles_one_without_a_doubt(sort, kinds):
    doubled = 0
    for seed in range(40):
        chance = random.Random(seed)
        payloads = [b"%d" % chance.randrange(kinds) for _ in range(300)]
        counted, doubts = await run_with_deaths(Queue(sort, payloads, chance), chance)
        assert set(counted) == set(range(300)), seed
        assert doubts or counted.total() == 300, seed
        doubled += counted.total() - 300
    assert sort != "mosquitto" or doubled == 0
