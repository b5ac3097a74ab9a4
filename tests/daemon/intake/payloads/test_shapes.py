"""Choosing records, their ids, and the shapes that they come in."""

import hashlib

import pytest

from tests.decoding import NOW, at, decode, feed, message, read, reason, through_engine
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import parse_config
from trigg.daemon.intake.payloads.hints import time_hint, value_hint


def values(payload, on="t", **settings):
    return [each.value for each in read(payload, on, **settings)]


def labelled(payload, **settings):
    return [(*each.labels.values(), each.value) for each in read(payload, **settings)]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"type": "sale"}, [1, 2]),
        ({"type": ("sale", "void"), "ok": True}, [1, 3]),
        ({"till": 7}, [1, 2]),
        ({"ok": (False, "")}, [2, 4]),
        ({"store": "leeds"}, [1, 2, 3, 4]),
        ({"{store}": "york"}, []),
    ],
)
def test_where_compares_fields_as_people_do(where, expected):
    records = [
        {"type": "sale", "ok": True, "till": 7, "value": 1},
        {"type": "SALE ", "ok": False, "till": "7.0", "value": 2},
        {"type": "void", "ok": "True", "till": "007", "value": 3},
        {"type": ["sale"], "value": 4},
    ]
    assert values(records, "t/leeds", topic="t/{store}", where=where) == expected


def test_a_message_that_is_not_chosen_need_not_be_readable():
    settings = {"records": "lines", "time": "at", "where": {"type": "sale"}}
    assert read({"type": "heartbeat"}, **settings) == []
    assert "no array of records" in reason({"type": "sale"}, **settings)


def test_where_and_negate_apply_to_every_format():
    choices = {"topic": "t/{+kind}", "where": {"kind": ("in", "out")}, "negate": {"kind": "out"}}
    for payload in ("3", "m value=3", [{"n": "a", "v": 3}]):
        assert [values(payload, f"t/{kind}", **choices) for kind in ("in", "out", "other")] == [[3], [-3], []]
    lines = "m,type=sale q=2,p=3\nm,type=void q=1,p=3"
    assert labelled(lines, value="q * p", negate={"type": "void"}) == [("m", 6), ("m", -3)]


def test_a_void_with_the_id_of_its_sale_takes_it_back_once_and_may_be_counted():
    config = feed(period="1d", aggregate="count", id="no", negate={"type": "void"})
    sent = [("sale", 1), ("sale", 2), ("sale", 3), ("void", 2), ("void", 2)]
    series, outcomes = through_engine(config, [message({"type": kind, "no": no}) for kind, no in sent])
    assert (series[""][0][1], outcomes["duplicate"]) == (2, 1)


@pytest.mark.parametrize(
    ("payload", "value", "expected"),
    [
        ({"qty": "2", "p": [3.5]}, "qty*p[0]", 7),
        ({"e": {"Wh": 1500}}, "0.001 * e.Wh", 1.5),
        ("1500", "value * 1e-3", 1.5),
        ({"qty": 2}, "qty * price", None),
        ({"raw": -1}, "raw * 0.5", None),
        ({"raw": -2}, "raw * 0.5", -1),
        ({"a*b": 5, "a": 2, "b": 3}, "a*b", 5),
        ({"a*b": 5}, '["a*b"] * 2', 10),
    ],
)
def test_a_value_may_be_a_product_whose_factors_may_be_sentinels(payload, value, expected):
    assert values(payload, value=value, sentinels=(-1,)) == [expected]


def test_a_line_is_multiplied_by_a_field_of_its_message_and_the_range_bounds_the_result():
    order = {"rate": 2, "qty": 9, "lines": [{"qty": 3, "rate": 5}, {"note": "gift"}]}
    assert values(order, records="lines", value="qty * $.rate") == [6, None]
    assert "outside valid_range" in reason({"raw": 70}, value="raw * 10", valid_range=(0, 100))


@pytest.mark.parametrize(("payload", "counts"), [("pressed", 1), ("", 1), ({}, 1), ({"value": None}, None)])
def test_anything_is_counted_but_a_value_that_says_it_is_missing(payload, counts):
    assert values(payload, aggregate="count") == [counts]


def test_the_digests_that_stored_state_remembers_are_those_of_the_id_s_text_and_the_line_s_number():
    receipt = {"no": 17, "lines": [{"value": 2}, {"value": 2}, {"value": 2, "no": "x"}]}
    expected = [int(hashlib.blake2b(text, digest_size=8).hexdigest(), 16) for text in (b"17", b"17\x002", b"x")]
    assert [each.id for each in read(receipt, records="lines", id="no")] == expected


def test_an_id_is_made_of_fields_and_levels_of_the_topic_which_need_be_no_labels():
    def one(topic, **fields):
        return read({"value": 1, **fields}, topic, topic="t/{store}/{+till}", id=("{till}", "day", "no"))[0]

    found = [one("t/a/1", day=1, no=11), one("t/a/2", day=1, no=11), one("t/a/1", day=11, no=1)]
    assert len({each.id for each in found}) == 3
    assert one("t/a/1", day="1", no=11.0) == found[0]
    assert found[0].labels == {"store": "a"}
    assert one("t/a/1", no=11).id == 0


@pytest.mark.parametrize("records", ["body.orders[*].lines", "body.orders.lines", "$.body.orders.*.lines[*]"])
def test_arrays_within_arrays_take_what_they_lack_from_the_nearest_object(records):
    orders = [{"no": 1, "k": "a", "lines": [{"value": 1}, {"value": 2}]}, {"no": 1, "lines": [{"value": 3}]}, {"no": 2}]
    decoded = decode({"k": "z", "body": {"orders": orders}}, records=records, labels={"k": "k"}, id="no")
    [batch] = decoded.observations
    assert (batch.keys, batch.values.tolist()) == (['{"k":"a"}', '{"k":"a"}', '{"k":"z"}'], [1, 2, 3])
    assert batch.ids[0] == batch.ids[2] != batch.ids[1]
    assert len(decoded.rejections) == 1


def test_the_keys_of_objects_are_labels():
    assert labelled({"tea": 4, "milk": None}, records="*", labels={"sku": "$key"}) == [("tea", 4), ("milk", None)]
    stores = {"s": {"leeds": {"tea": {"n": 4}}, "york": {"tea": {"n": 5}}}}
    labels = {"a": "$key1", "b": "$key2"}
    assert labelled(stores, records="s.*.*", labels=labels, value="n") == [("leeds", "tea", 4), ("york", "tea", 5)]
    assert labelled({"lines": {"81": {"k": "tea", "value": 2}}}, records="lines", labels={"k": "k"}) == [("tea", 2)]


def test_an_object_that_holds_the_value_is_one_record():
    assert labelled({"lines": {"k": "tea", "value": 2}}, records="lines", labels={"k": "k"}) == [("tea", 2)]


def test_a_label_may_have_a_default():
    records = [{"value": 1}, {"value": 2, "k": None}, {"value": 3, "k": ""}, {"value": 4, "k": 0}]
    found = labelled(records, labels={"k": "k"}, label_defaults={"k": "other"})
    assert found == [("other", 1), ("other", 2), ("other", 3), ("0", 4)]


@pytest.mark.parametrize(
    ("date", "clock", "form"),
    [("2025-06-02", "9:05", None), (20250602, "090500", None), ("02.06.2025", "09:05", "%d.%m.%Y %H:%M")],
)
def test_a_date_and_a_time_are_joined(date, clock, form):
    settings = {"time": "d + c", "time_format": form, "timezone": "Europe/London"}
    assert read({"value": 1, "d": date, "c": clock}, **settings)[0].time == at("2025-06-02T08:05")
    assert "no time" in reason({"value": 1, "d": date}, **settings)


@pytest.mark.parametrize(
    ("given", "form"), [("2025-06-02", None), (20250602, None), (20241, "days"), ("2.6.25", "%d.%m.%y")]
)
def test_a_date_alone_is_the_feed_s_day_of_that_date(given, form):
    found = read({"value": 1, "time": given}, time_format=form, timezone="America/New_York", day_starts="04:00")
    assert found[0].time == at("2025-06-02T08:00")


@pytest.mark.parametrize(
    ("payload", "settings", "hint"),
    [
        ({"id": 7, "battery": 90, "qty": 2}, {}, 'Set value = "qty", or name another number: "battery"'),
        ({"lines": [{"sku": "a", "n": 2}]}, {}, 'Set records = "lines" and value = "n"'),
        ({"order": "A1"}, {}, 'aggregate = "count"'),
        ({"qty": 2, "cost": 3}, {"value": "qty * price"}, 'found at "price"'),
        ({"type": "SOLD", "value": 1}, {"where": {"type": "sale"}}, '"SOLD" at "type"'),
    ],
)
def test_a_message_with_no_value_suggests_the_setting(payload, settings, hint):
    assert hint in value_hint(feed(**settings), *message(payload)[:2])


@pytest.mark.parametrize(
    ("fields", "path"),
    [({"meta": {"ts": 1748855100000}}, "meta.ts"), ({"Time": "2025-06-02T09:00"}, "Time"), ({"uptime": 86400}, None)],
)
def test_only_a_field_that_holds_a_time_is_suggested_as_one(fields, path):
    hint = time_hint(feed(), *message({"value": 1, "serial": 1748855100, **fields})[:2], NOW)
    assert f'Set time = "{path}"' in hint if path else hint is None


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('id = ["{till}", "no"]', "no level {till}"),
        ("time = true", "or false"),
        ("where = { type = [] }", "allows no value"),
        ('label_defaults = { sku = "x" }', "label_defaults"),
        ('day_starts = "4pm"', "not a time of day"),
        ('records = "a[*]["', "not a path"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(f'[[feed]]\nname = "f"\ntopic = "t"\n{setting}')
