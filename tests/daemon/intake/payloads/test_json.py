import pytest

from tests.decoding import NOW, Seen, at, decode, read, reason, seen

TASMOTA = {"Time": "2025-03-01T08:00:00", "ENERGY": {"Power": [298, 7, 0], "Total": 1.5}}


def test_a_bare_number_takes_its_time_of_arrival_and_the_labels_of_its_topic():
    assert read("12.5", "sales/7/tea", topic="sales/{store}/{sku}") == [
        Seen({"store": "7", "sku": "tea"}, 12.5, NOW, 0)
    ]


@pytest.mark.parametrize(
    ("payload", "path", "value"),
    [
        (TASMOTA, "ENERGY.Power[0]", 298),
        (TASMOTA, "ENERGY.Power.1", 7),
        (TASMOTA, "ENERGY.Power[-1]", 0),
        (TASMOTA, "$.ENERGY.Total", 1.5),
        ({"pm2.5": 11}, "pm2.5", 11),
        ({"a": {"b": 1}, "a.b": 2}, "a.b", 1),
        ({"a": {"b": 1}, "a.b": 2}, '["a.b"]', 2),
        ({"a": {"b": 1}, "a.b": 2}, r"a\.b", 2),
        ({"SML": {"1-0:1.8.0": {"value": 5}}}, "SML.1-0:1.8.0.value", 5),
        ({"SML": {"1-0:1.8.0": {"value": 5}}}, 'SML."1-0:1.8.0".value', 5),
        ({"switch:0": {"apower": 8.9}}, "switch:0.apower", 8.9),
        ([4, 5, 6], "[1]", 5),
    ],
)
def test_a_path_reaches_nested_keys_indexes_and_keys_with_dots_or_colons(payload, path, value):
    assert [found.value for found in read(payload, value=path)] == [value]


def test_several_values_of_a_message_are_each_a_series():
    found = read(TASMOTA, value={"l1": "ENERGY.Power[0]", "l2": "ENERGY.Power[1]"}, time="Time")
    assert found == [Seen({"field": name}, value, at(TASMOTA["Time"]), 0) for name, value in (("l1", 298), ("l2", 7))]
    assert [s.labels for s in read({"a": 1, "b": 2}, value=("a", "b"))] == [{"field": "a"}, {"field": "b"}]


def test_each_record_of_an_array_is_read_and_a_bad_one_spoils_no_other():
    decoded = decode([{"k": "a", "value": 1}, {"k": "b", "value": "oops"}, {"k": 7, "value": 3}], labels={"k": "k"})
    assert [(s.labels["k"], s.value) for s in seen(decoded)] == [("a", 1), ("7", 3)]
    assert len(decoded.rejections) == 1


def test_rows_of_an_array_are_read_by_index():
    found = read([[1_700_000_000, 5], [1_700_000_060, 6]], time="[0]", value="[1]")
    assert [(s.time, s.value) for s in found] == [(1_700_000_000_000_000, 5), (1_700_000_060_000_000, 6)]


def test_records_take_time_and_labels_from_the_object_around_them():
    receipt = {"time": "2025-03-01T08:00Z", "shop": {"region": "north"}, "lines": [{"sku": "tea", "value": 2}]}
    [found] = read(receipt, records="lines", labels={"region": "shop.region", "sku": "sku"})
    assert found == Seen({"region": "north", "sku": "tea"}, 2, at("2025-03-01T08:00"), 0)


def test_like_lines_of_one_receipt_have_different_ids_which_a_resend_repeats():
    receipt = {"no": 17, "lines": [{"sku": "tea", "value": 2}, {"sku": "tea", "value": 2}]}
    settings = {"records": "lines", "labels": {"sku": "sku"}, "id": "no"}
    first, second = read(receipt, **settings)
    assert 0 != first.id != second.id
    assert read({**receipt, "no": "17"}, **settings) == [first, second]


def test_an_id_is_the_same_as_number_or_text_and_may_be_absent():
    ids = [read({"value": 1, "id": given}, id="id")[0].id for given in (17, "17", 17.0, 18, None, "")]
    assert ids[0] == ids[1] == ids[2] != ids[3]
    assert ids[4:] == [0, 0]


@pytest.mark.parametrize(
    ("given", "value"),
    [
        ("12.5", 12.5),
        (" 12 ", 12),
        ("1e3", 1000),
        ("+3", 3),
        ("-2", -2),
        (True, 1),
        (False, 0),
        ("true", 1),
        ("007", 7),
    ],
)
def test_numbers_may_be_text_or_booleans(given, value):
    assert read({"value": given})[0].value == value
    assert read(str(given))[0].value == value


def test_words_stand_for_numbers_in_any_case():
    words = {"ON": 1, "OFF": 0}
    assert [read(p, words=words)[0].value for p in ("ON", "off", '"On"', {"value": "OFF"})] == [1, 0, 1, 0]
    assert "`words`" in reason("ON")


def test_a_decimal_comma_is_read_only_when_configured():
    assert [read(p, decimal=",")[0].value for p in ("12,5", {"value": "1.234,5"}, {"value": 1.25})] == [
        12.5,
        1234.5,
        1.25,
    ]
    assert 'decimal = ","' in reason("12,5")
    assert "not a number" in reason({"value": "1,234"})
    assert 'decimal = "."' in reason("12.5", decimal=",")


@pytest.mark.parametrize(
    "payload",
    [
        *({"value": word} for word in (None, "", "nan", "NaN", "unknown", "unavailable")),
        *({"other": 1}, {}, "", "null", "nan", "Unavailable", '{"value": NaN}'),
    ],
)
def test_no_value_is_missing_and_never_zero(payload):
    assert [found.value for found in read(payload)] == [None]


def test_sentinels_are_missing_and_values_outside_the_range_are_rejected():
    settings = {"sentinels": (85, -127, "ERR"), "valid_range": (-40, 60)}
    assert [read(p, **settings)[0].value for p in ("85", "-127.0", {"value": "85"}, "err", "60")] == [*[None] * 4, 60]
    assert reason("61", **settings) == "the value 61 is outside valid_range, -40 to 60"


@pytest.mark.parametrize("label", ["東京", 'say "hi"', "back\\slash", "two\nlines", "<b>", "😀", ""])
def test_labels_survive_whatever_they_hold(label):
    assert read({"k": label, "value": 1}, labels={"k": "k"})[0].labels == {"k": label}
    assert read("1", f"a/{label}", topic="a/{k}")[0].labels == {"k": label}


@pytest.mark.parametrize("payload", [b'\xef\xbb\xbf{"value": 3}', b'{"value": 3}\0', b"3\r\n", b" 3 "])
def test_a_byte_order_mark_a_terminator_and_white_space_are_ignored(payload):
    assert read(payload)[0].value == 3


@pytest.mark.parametrize(
    ("payload", "settings", "cause"),
    [
        ('{"value": 1', {}, "not valid JSON"),
        ({"value": [1, 2]}, {}, "the value is a list"),
        ({"value": {"a": 1}}, {}, "the value is an object"),
        ([1_700_000_000], {}, "bare values, not records"),
        ('{"value": Infinity}', {}, "infinite"),
        ("1e200", {}, "beyond"),
        ('{"value": 1' + "0" * 500 + "}", {}, "beyond"),
        ("1_000", {}, "not a number"),
        ({"value": 1}, {"labels": {"region": "shop.region"}}, 'nothing for "region"'),
        ({"value": 1, "k": [1]}, {"labels": {"k": "k"}}, "must be text or a number"),
        ({"value": 1}, {"records": "lines"}, 'no array of records at "lines"'),
        ("5", {"value": ("a", "b")}, "expected a JSON object"),
    ],
)
def test_what_cannot_be_read_is_rejected_with_its_cause(payload, settings, cause):
    assert cause in reason(payload, **settings)


def test_a_reason_is_short_and_free_of_control_characters():
    text = reason({"value": "\x1b[2J\n" + "x" * 10_000})
    assert text.isprintable()
    assert len(text) < 200
