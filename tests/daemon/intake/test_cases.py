"""Small inputs in the shapes that shops and devices really send, each with its right values."""

import csv
import io
from pathlib import Path

import pytest

from tests.commands import replayed_steps, trigg
from tests.decoding import NOW, at, message, seen, through_engine
from trigg.daemon.config.load import parse_config
from trigg.daemon.intake.payloads.decoder import Decoder

CASES = Path(__file__).parent / "cases"
DAILY = ("--period", "1d", "--aggregate", "sum")


def feed_of(case, more="", instead_of=None):
    text = (CASES / case / "trigg.toml").read_text()
    return parse_config(text.replace(instead_of, more) if instead_of else text + more).feeds[0]


def messages_of(case):
    lines = (CASES / case / "messages.txt").read_text().splitlines()
    return [message(payload, topic) for topic, payload in (line.split(" ", 1) for line in lines)]


def days_of(case, *settings):
    """The only series' values, from 2 June."""
    [steps] = through_engine(feed_of(case, *settings), messages_of(case))[0].values()
    assert steps[0][0].startswith("2025-06-02")
    return [value for _, value in steps]


def payload_of(case, topic, more=""):
    decoded = Decoder([feed_of(case, more)]).decode([message((CASES / case / "payload.json").read_text(), topic)])
    assert decoded.rejections == []
    return seen(decoded)


def values_by(label, *arguments):
    found = {}
    for step in replayed_steps(CASES / arguments[0], "--model", "ses", *arguments[1:]):
        found.setdefault(step[label], []).append(float(step["value"]))
    return found


def test_the_short_weeks_at_the_ends_of_a_file_keep_their_totals_and_are_not_judged():
    path, flags = CASES / "partial_weeks/daily.csv", ("--period", "1w", "--aggregate", "sum", "--model", "ses")
    ran = trigg("replay", path, *flags, "--steps", "-")
    steps = list(csv.DictReader(io.StringIO(ran.out)))
    assert "2025-01-06 and 2025-08-04 are only partly covered" in ran.err
    assert "Alarms        0" in ran.err
    assert sum(float(step["value"]) for step in steps) == sum(int(row["qty"]) for row in csv.DictReader(path.open()))
    assert steps[-2]["score"]
    assert not steps[-1]["score"]
    measures = csv.DictReader(io.StringIO(trigg("backtest", path, *flags, "--csv", "-").out))
    assert max(float(row["mape"]) for row in measures if row["mape"]) < 4


@pytest.mark.parametrize("path", ["receipt_lines_in_file/receipts.csv", "receipts_jsonl/receipts.jsonl"])
def test_every_line_of_a_receipt_counts_in_a_file(path):
    assert values_by("sku", path, "--config", (CASES / path).parent / "trigg.toml") == {"tea": [5] * 6, "milk": [1] * 6}


def test_receipt_numbers_may_start_again_at_each_till_and_on_each_day():
    assert days_of("receipt_number_per_till", 'id = ["till", "receipt", "closed_at"]', 'id = "receipt"') == [4, 2, 0, 2]


def test_a_line_s_id_does_not_hide_the_receipt_s():
    assert days_of("line_id_hides_receipt_id") == [2, 2, 2, 2]


def test_messages_with_no_value_are_counted():
    assert days_of("count_without_value") == [3, 3, 3]


def test_a_meter_that_reads_0_for_a_moment_has_not_been_reset():
    assert days_of("meter_zero_blip")[:2] == [4, 5]


@pytest.mark.parametrize(
    ("readings", "gained"),
    [
        ([5005, 0, 0, 0, 5004, 5010], 5),
        ([5005, 5009, 0, 3, 5], 9),
        ([0, 100, 0, 105, 0, 98], 303),
        ([0, 1, 2, 0, 2, 0, 3], 7),
    ],
    ids=["asleep", "reset", "reset daily", "small counts"],
)
def test_a_0_is_a_reset_unless_the_meter_leaps_back(readings, gained):
    sent = [{"value": reading, "time": f"2025-06-02T0{hour}:00"} for hour, reading in enumerate(readings)]
    series, _ = through_engine(feed_of("meter_zero_blip"), [message(each, "solar/1/yieldtotal") for each in sent])
    assert series["1"][0][1] == gained


def test_a_time_field_that_is_not_used_is_pointed_out():
    case = CASES / "timestamp_key_ignored"
    ran = trigg("check", case / "trigg.toml", "--topic", "sales", "--payload", (case / "payload.json").read_text())
    assert 'Set time = "timestamp"' in ran.out


@pytest.mark.parametrize("path", ["sunday_weeks/sun.csv", "zipped_csv/one.zip"])
def test_a_file_of_weeks_keeps_its_own_first_day_also_in_a_zip(path):
    steps = replayed_steps(CASES / path, "--model", "ses")
    assert [(step["time"][:10], float(step["value"])) for step in steps[:2]] == [
        ("2025-03-02", 100),
        ("2025-03-09", 101),
    ]


def test_voids_are_left_out_or_subtracted():
    assert days_of("no_filter_status", 'where = { type = "sale" }')[0] == 7
    assert days_of("no_filter_status", 'negate = { type = "void" }')[0] == 4


def test_voids_are_left_out_of_an_export():
    found = values_by("Menu Item", "voids_in_export/till.csv", "--label", "Menu Item", "--where", "Void?=false", *DAILY)
    assert found == {"Steak": [2] * 6, "Fish": [1] * 6}


def test_a_bar_s_day_ends_at_four():
    assert list(values_by("model", "business_day/bar.csv", "--day-starts", "04:00", *DAILY).values()) == [[17, 21]]


def test_a_value_is_a_quantity_times_a_price():
    assert [each.value for each in payload_of("qty_times_price", "sales")] == [7]


@pytest.mark.parametrize(
    ("case", "topic", "expected"),
    [
        ("batch_of_receipts", "tills/leeds/1", [({"sku": "tea"}, 1), ({"sku": "tea"}, 2)]),
        ("keys_as_labels", "stock/leeds", [({"key": "tea"}, 4), ({"key": "milk"}, 7)]),
        ("line_without_sku", "tills/leeds/1", [({"sku": ""}, 2)]),
    ],
)
def test_records_are_found_in_their_shape(case, topic, expected):
    found = [(each.labels, each.value) for each in payload_of(case, topic)]
    assert found == [({"store": "leeds", **labels}, value) for labels, value in expected]


def test_a_field_called_time_may_be_ignored():
    case = "payload_time_not_a_date"
    assert all("time = false" in each.reason for each in Decoder([feed_of(case)]).decode(messages_of(case)).rejections)
    found = seen(Decoder([feed_of(case, "time = false")]).decode(messages_of(case)))
    assert [(each.value, each.time) for each in found] == [(3, NOW)] * 2


def test_a_date_and_a_time_may_be_in_two_fields():
    assert payload_of("date_and_time_fields", "sales")[0].time == at("2025-06-02T09:00")


def test_a_date_may_be_in_days_since_1970():
    assert payload_of("cdc_epoch_days", "cdc", 'time_format = "days"')[0].time == at("2025-06-02")


def test_grafana_s_numbers_have_units():
    found = values_by("series", "grafana_units/graf_unit.csv")
    assert {name: values[:2] for name, values in found.items()} == {"Cellar": [11.5, 11.5], "Attic": [20.5, 20.9]}


def test_prometheus_answer_to_a_range_query():
    found = values_by("shop", "prometheus_range/prom.json")
    assert found == {"a": [5, 7, 8, 9, 6, 8, 6, 5], "b": [7, 5, 5, 8, 6, 9, 9, 8]}


def test_chinese_in_gbk():
    assert set(values_by("product", "gbk_csv/enc_zh.csv")) == {"绿茶", "牛奶"}
