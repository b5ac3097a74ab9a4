"""Drivers and plans, from messages and files, through the journal and the partitions."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.commands import trigg
from tests.decoding import NOW, at, decode, feed, message, reason
from tests.servers import Mosquitto, subscriber, wait_for
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import load_config
from trigg.daemon.engine.contract.records import Close, Observations, labels_of
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.partitioning.placement import part_of
from trigg.daemon.engine.partitioning.watermarks import watermark_of
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.reader import read_file
from trigg.daemon.intake.payloads.decoder import Decoder
from trigg.daemon.store import codec
from trigg.daemon.store.jetstream import journal

NAN = math.nan
DRIVERS = ("promo", "price")
SALES = """date,sku,qty,promo,price
2025-03-01,tea,3,no,2.50
2025-03-01,milk,4,,1.10
2025-03-02,tea,,yes,2
2025-03-02,milk,5,1,1.00
2025-03-03,tea,9,TRUE,2
2099-01-01,milk,,1,
"""
ROWS = [
    ("2025-03-01", "tea", 3, 0, 2.5),
    ("2025-03-01", "milk", 4, None, 1.1),
    ("2025-03-02", "tea", None, 1, 2),
    ("2025-03-02", "milk", 5, 1, 1),
    ("2025-03-03", "tea", 9, 1, 2),
    ("2099-01-01", "milk", None, 1, None),
]


def rows_of(batches):
    return [
        (
            str(np.datetime64(int(time), "us"))[:10],
            labels_of(batch.keys[series])["sku"],
            *(None if math.isnan(number) else number for number in (value, *drivers)),
        )
        for batch in batches
        if isinstance(batch, Observations)
        for series, time, value, drivers in zip(batch.series, batch.times, batch.values, batch.drivers, strict=True)
    ]


def read(folder, text, name="sales.csv", settings=None, **options):
    (folder / name).write_text(text)
    return read_file(folder / name, feed(drivers=DRIVERS, **settings or {}), FileOptions(infer_period=True, **options))


@pytest.mark.parametrize(
    ("payload", "settings", "drivers"),
    [
        ({"value": 3, "promo": True, "price": 2.5}, {}, [1, 2.5]),
        ({"value": 3, "promo": "No", "price": "$2.50"}, {}, [0, 2.5]),
        ({"value": 3, "promo": None}, {}, [NAN, NAN]),
        ("3", {}, [NAN, NAN]),
        ({"value": 3, "promo": "tv", "price": 85}, {"words": {"TV": 2}, "sentinels": (85,)}, [2, 85]),
        ({"value": 3, "promo": 0, "price": 99}, {"valid_range": (1, 5)}, [0, 99]),
        ({"promo": True, "lines": [{"value": 3, "price": 2}]}, {"records": "lines"}, [1, 2]),
        ({"qty": 1.5, "price": 2}, {"value": "qty * price"}, [NAN, 2]),
        ("sales,promo=yes qty=3i,price=2.5", {}, [1, 2.5]),
        ([{"bn": "a/", "n": "promo", "vb": True}, {"n": "qty", "v": 3}, {"n": "price", "v": 2, "t": -9}], {}, [1, NAN]),
    ],
)
def test_drivers_come_with_a_value_and_are_no_series(payload, settings, drivers):
    [batch] = decode(payload, drivers=DRIVERS, **settings).observations
    assert batch.values.tolist() == [3]
    assert "promo" not in batch.keys[0]
    assert_array_equal(batch.drivers, [drivers])


def test_a_feed_without_drivers_has_none():
    assert decode({"value": 3, "promo": 1}).observations[0].drivers is None


@pytest.mark.parametrize("given", ["bogof", [1], 1e40])
def test_a_driver_that_is_no_number_is_named(given):
    assert 'the driver "promo" is' in reason({"value": 3, "promo": given}, drivers=DRIVERS)


def test_only_a_plan_may_lie_in_the_future():
    ahead = {"time": "2031-01-01T00:00:00Z"}
    decoded = decode({**ahead, "promo": 1}, drivers=DRIVERS)
    assert (decoded.observations[0].planned().tolist(), decoded.valueless) == ([True], {})
    assert "future" in reason({**ahead, "promo": 1, "value": 3}, drivers=DRIVERS)
    assert "future" in reason(ahead, drivers=DRIVERS)


def test_a_retained_plan_neither_repeats_nor_hides_a_value():
    plan, value = {"promo": 1, "time": "2031-01-01"}, {"value": 3}
    decoded = Decoder([feed(drivers=DRIVERS)]).decode([message(each, retained=True) for each in (plan, value, plan)])
    assert decoded.observations[0].planned().tolist() == [True, False, True]


def test_a_file_keeps_its_plans_apart_and_gives_them_in_order_of_time(tmp_path):
    data = read(tmp_path, SALES)
    assert (data.label_names, data.feed.period, data.times[-1]) == (("sku",), "1d", at("2025-03-03"))
    records = list(data.records())
    assert rows_of(records) == ROWS
    assert [each.until for each in records if isinstance(each, Close)] == [at("2025-03-03"), None]


def test_a_driver_is_not_inferred_as_the_value_or_a_label(tmp_path):
    data = read(tmp_path, "day,Offer,price,sold\n2025-03-01,y,2,7\n2025-03-02,n,2,8\n", drivers={"promo": "offer"})
    assert (data.keys, data.values.tolist(), data.drivers.tolist()) == (["{}"], [7, 8], [[1, 2], [0, 2]])


def test_the_series_of_a_wide_row_share_its_drivers(tmp_path):
    data = read(tmp_path, "date,tea,milk,promo\n2025-03-01,1,2,0\n2025-03-02,3,,1\n", labels=("sku",), wide=True)
    assert [row[1:4] for row in rows_of(data.records())] == [
        ("tea", 1, 0),
        ("milk", 2, 0),
        ("milk", None, 1),
        ("tea", 3, 1),
    ]
    assert any('No row gives the driver "price"' in note for note in data.notes)


def test_a_driver_may_first_come_late_in_json_lines(tmp_path):
    lines = [{"time": 1_700_000_000 + n, "value": n} for n in range(10_001)]
    lines[-1]["promo"] = True
    assert read(tmp_path, "\n".join(map(json.dumps, lines)), "a.jsonl").drivers[-1, 0] == 1


def test_a_bad_driver_is_a_bad_row(tmp_path):
    with pytest.raises(InputError, match='line 2: "bogof" in column "promo" is not a number'):
        read(tmp_path, SALES.replace("no,", "bogof,"))


def test_a_file_of_plans_alone_is_read_only_to_be_sent_on(tmp_path):
    text = "date,sku,promo\n2099-01-01,tea,1\n2099-01-02,tea,0\n"
    assert [row[2:4] for row in rows_of(read(tmp_path, text, plans_suffice=True).records())] == [(None, 1), (None, 0)]
    with pytest.raises(InputError, match="no column holds numbers"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "settings", ["", 'records = "lines"\nvalue = "qty * price"', 'format = "influx"\nvalue = "qty"', 'format = "senml"']
)
def test_publish_sends_drivers_and_plans(tmp_path, settings):
    config, file = tmp_path / "trigg.toml", tmp_path / "sales.csv"
    file.write_text(SALES.replace("promo", "offer"))
    with Mosquitto(tmp_path) as broker, subscriber(broker.port, "sales/#") as received:
        feed = f'name = "sales"\ntopic = "sales/{{sku}}"\nperiod = "1d"\ndrivers = ["promo", "price"]\n{settings}'
        config.write_text(f'[mqtt]\nurl = "{broker.url}"\n[[feed]]\n{feed}')
        assert 'no driver "offer"' in trigg("publish", file, "--config", config, "--driver", "offer").err
        ran = trigg("publish", file, "--config", config, "--value", "qty", "--driver", "promo=offer")
        assert ran.status == 0, ran.err
        wait_for(lambda: len(received) == len(ROWS))
    decoded = Decoder(load_config(config).feeds).decode([message(each.payload, each.topic) for each in received])
    assert rows_of(decoded.observations) == ROWS


def test_check_shows_drivers_and_plans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = trigg("check", "--driver", "promo", "--topic", "data/a", "--payload", '{"time": "2099-01-01", "promo": true}')
    assert "value   none, so this is a plan\n  driver  promo 1\n" in ran.out


def test_the_journal_and_the_partitions_carry_drivers_and_plans_move_no_clock():
    times, drivers = NOW + DAY * np.array([0, 50, 1]), np.array([[0, 2.5], [1, NAN], [NAN, NAN]])
    batch = Observations("f", ["{}"], np.zeros(3, np.int64), times, np.array([1, NAN, 2]), drivers=drivers)
    assert_array_equal(codec.decode(codec.encode(batch)).drivers, drivers)
    assert codec.decode(codec.encode(replace(batch, drivers=None))).drivers is None
    parts = [part_of(batch, np.array([1])), part_of(replace(batch, drivers=None), np.array([0]))]
    assert_array_equal(journal._concatenated(parts).drivers, [[1, NAN], [NAN, NAN]])
    assert watermark_of(batch, Periods.of(feed(period="1d"))).times.tolist() == [NOW, NOW + DAY]


def test_a_plan_closes_no_period():
    engine = Engine([feed(drivers=DRIVERS, period="1d", aggregate="sum").plain()], keep_steps=True)
    day = {"time": "2025-03-01", "value": 3}
    for payload in (day, {"time": "2031-01-01", "promo": 1}, day):
        [batch] = decode(payload, drivers=DRIVERS).observations
        engine.apply(batch)
    engine.apply(Close(batch.feed))
    assert [step["value"] for steps in engine.take_steps() for step in steps] == [6]
