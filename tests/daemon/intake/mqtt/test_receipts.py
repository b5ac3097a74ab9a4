"""Recognising redeliveries, against a made-up broker that counts its packet ids up and may send its whole queue."""

import random

import pytest

from trigg.daemon.intake.mqtt.receipts import LEAD, Receipts


def deliver(receipts, number, flagged, payload=b"1"):
    return receipts.is_redelivery(number % 65535 + 1, flagged, "sales/tea", payload)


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
            to_commit, packet_ids = receipts.release()
            if chance.random() < 0.1:
                break  # before the commit
            memory, counted = to_commit, counted + new
            assert packet_ids == [number % 65535 + 1 for number in range(acknowledged, acknowledged + len(packet_ids))]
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
