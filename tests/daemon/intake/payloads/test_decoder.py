import pytest

from tests.decoding import NOW, decode, feed, message, read, reason, seen
from trigg.daemon.config.feed import DEFAULT_FEED
from trigg.daemon.intake.payloads.decoder import Decoder, Rejection
from trigg.daemon.intake.payloads.limits import MAX_DEPTH, MAX_LABEL, MAX_PAYLOAD, MAX_RECORDS, MAX_TAGS, MAX_VALUES


def test_the_default_feed_labels_by_topic():
    assert seen(Decoder([DEFAULT_FEED]).decode([message("1", "data/a/b")]))[0].labels == {"topic": "data/a/b"}


def test_an_unnamed_wildcard_beside_a_capture_pools_its_topics():
    assert read("1", "sales/till9/tea", topic="sales/+/{sku}")[0].labels == {"sku": "tea"}


def test_feeds_on_overlapping_topics_each_count_a_message_once():
    feeds = [
        feed(name="a", topic="x/{k}", value="a"),
        feed(name="b", topic="x/#", value="b"),
        feed(name="c", topic="y"),
    ]
    decoded = Decoder(feeds).decode([message({"a": 1, "b": 2}, "x/1"), message("1", "z")])
    assert [(batch.feed, batch.values.tolist()) for batch in decoded.observations] == [("a", [1]), ("b", [2])]
    assert decoded.unmatched == 1


def test_a_feed_on_all_topics_does_not_read_triggs_own():
    assert decode({"value": 1}, "trigg/events/sales", topic="#").unmatched == 1


def test_each_observation_and_rejection_leads_back_to_its_message():
    decoded = Decoder([feed()]).decode([message("1"), message("x!"), message([{"value": 2}, {"value": 3}])])
    assert decoded.origins[0].tolist() == [0, 2, 2]
    assert decoded.rejections == [Rejection("f", "t", 'the value "x!" is not a number', 1)]


def test_a_retained_message_is_marked_and_counts_only_for_a_series_not_yet_in_the_batch():
    decoder = Decoder([feed(topic="{k}")])
    two = [{"value": 4}, {"value": 5}]
    batch = [message("1", "old", retained=True), message("2", "live"), message("2", "live", retained=True)]
    decoded = decoder.decode([*batch, message(two, "new", retained=True), message(two, "new", retained=True)])
    assert [s.value for s in seen(decoded)] == [1, 2, 4, 5]
    assert decoded.observations[0].retained.tolist() == [True, False, True, True]
    assert decoded.repeats == {"f": 3}


def test_silent_topics_leave_the_cache_and_still_decode_later():
    decoder = Decoder([feed(topic="{k}")])
    for hour, topic in enumerate("abca"):
        assert seen(decoder.decode([message("1", topic, NOW + hour * 3600 * 10**6)]))[0].labels == {"k": topic}
        assert len(decoder._routes) + len(decoder._older) <= 2


def nested(depth):
    return '{"value": 1, "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"


def test_a_message_at_each_limit_is_read():
    assert read('{"value": 1}'.ljust(MAX_PAYLOAD))
    assert read(nested(MAX_DEPTH))
    assert len(read([{"value": 1}] * MAX_RECORDS)) == MAX_RECORDS
    assert read("1", "x" * MAX_LABEL, topic="{k}")


PAST_A_LIMIT = {
    "payload": ("1".ljust(MAX_PAYLOAD + 1), {}),
    "nested": (nested(MAX_DEPTH + 1), {}),
    "nested more": (nested(400_000), {}),
    "records": ([{"value": 1}] * (MAX_RECORDS + 1), {}),
    "10,001 records": ("m v=1\n" * (MAX_RECORDS + 1), {}),
    "values": ([{}] * MAX_RECORDS, {"value": tuple(f"v{n}" for n in range(MAX_VALUES // MAX_RECORDS + 1))}),
    '"k"': ({"k": "x" * (MAX_LABEL + 1)}, {"labels": {"k": "k"}}),
    "label from the topic": ("1", {"on": "x" * (MAX_LABEL + 1), "topic": "{k}"}),
    '"id"': ({"id": "x" * (MAX_LABEL + 1), "value": 1}, {"id": "id"}),
    "tags": ("m" + "".join(f",t{n}=a" for n in range(MAX_TAGS + 1)) + " v=1", {}),
    "labels together": ("m," + ",".join(f"t{n}={'x' * 500}" for n in range(9)) + " v=1", {}),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_a_message_past_a_limit_is_refused_naming_it(limit):
    payload, settings = PAST_A_LIMIT[limit]
    text = reason(payload, **settings)
    assert limit in text
    assert "limit" in text
