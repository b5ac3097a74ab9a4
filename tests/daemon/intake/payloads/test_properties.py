import json
import math

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.decoding import NOW, Seen, at, feed, message, seen
from tests.fuzz.payloads import FEEDS, check_message
from trigg.daemon.engine.contract.records import series_key
from trigg.daemon.intake.payloads.decoder import Decoder
from trigg.daemon.intake.payloads.encoder import Encoder, Origin
from trigg.daemon.intake.values import parse_number

KEYS = st.sampled_from(["value", "time", "id", "k", "lines", "n", "v", "t", "bn", "bt", "a"])
TIMES = st.datetimes().map(lambda moment: moment.isoformat()) | st.integers(0, 2 * 10**18) | st.floats(0, 2e12)
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | TIMES
DOCUMENTS = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=8
)
FLAT = st.fixed_dictionaries({"value": st.floats(-200, 200), "time": TIMES}, optional={"id": SCALARS})
LINES = st.text(' ,="\\\nmv1.ie-t', max_size=30)


@settings(max_examples=300)
@given(st.binary(max_size=40) | LINES.map(str.encode) | (DOCUMENTS | FLAT).map(lambda d: json.dumps(d).encode()))
def test_any_payload_is_read_or_rejected_and_the_shortcut_agrees_with_the_long_way(payload):
    check_message(payload)


@given(st.lists(FLAT, max_size=12), st.integers(0, 12))
def test_the_size_of_batches_changes_nothing(payloads, cut):
    messages = list(map(message, payloads))
    whole, parts = Decoder(FEEDS[:1]), Decoder(FEEDS[:1])
    assert seen(whole.decode(messages)) == seen(parts.decode(messages[:cut])) + seen(parts.decode(messages[cut:]))


ROUND_TRIP = [
    feed(labels={"k": "shop.names[1]"}, value="a.b", time="ts", timezone="Asia/Kolkata"),
    feed(labels={"k": "k"}, records="body.lines", time_format="ns"),
    feed(labels={"k": "tag"}, format="influx", value="load"),
]


@given(
    st.sampled_from(ROUND_TRIP),
    st.text(st.characters(exclude_categories=("Cs", "Cc")), min_size=1, max_size=10),
    st.floats(-1e30, 1e30) | st.just(math.nan),
    st.integers(at("1975-01-01"), NOW),
)
def test_what_is_encoded_for_a_feed_is_decoded_the_same(config, label, value, time):
    [(topic, payload)] = Encoder(config, [series_key({"k": label})]).messages([(0, time, value, Origin())])
    decoded = Decoder([config]).decode([message(payload, topic)])
    assert seen(decoded) == [Seen({"k": label}, None if math.isnan(value) else value, time, 0)]


@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
    st.sampled_from(["{}", "${}", "{} €"]),
)
def test_a_number_is_read_in_the_dress_of_any_locale(cents, marks, dress):
    text = dress.format(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)))
    assert parse_number(text, marks[1]) == cents / 100


LEVELS = st.text(st.sampled_from('a{0}%"\\\n\x7f é') | st.characters(codec="utf-8", exclude_characters="/"), max_size=5)


@given(LEVELS, LEVELS)
def test_the_key_of_any_topic_is_its_labels_as_json_in_order_of_name(store, item):
    def key(pattern):
        return Decoder([feed(topic=pattern)]).decode([message("1", f"s/{store}/{item}")]).observations[0].keys[0]

    plainly = {"ensure_ascii": False, "separators": (",", ":")}
    assert key("s/{store}/{item}") == json.dumps({"item": item, "store": store}, **plainly)
    assert key("s/#") == json.dumps({"topic": f"s/{store}/{item}"}, **plainly)
