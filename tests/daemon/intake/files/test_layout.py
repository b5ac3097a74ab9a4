"""Which columns are which, the period, and the labels of a configured feed."""

from datetime import datetime, timedelta

import pytest

from trigg.daemon.engine.contract.records import Close, labels_of
from trigg.daemon.intake.files import dataset
from trigg.daemon.intake.files.writing import csv_cell

LONG = [("2025-01-01", "tea", 1), ("2025-01-01", "milk", 2), ("2025-02-01", "tea", 3), ("2025-03-01", "milk", 6)]
TILL = "receipt,sku,qty,when\n" + "".join(
    f"R{n // 3},s{n % 3 // 2},{n},2025-01-{n // 6 + 1:02} 09:00\n" for n in range(30)
)


@pytest.mark.parametrize("wide", [True, False])
@pytest.mark.parametrize(
    "content",
    [
        "month,tea,milk\n2025-01,1,2\n2025-02,3,\n2025-03,,6\n",
        "sku,2025-01,2025-02,2025-03\ntea,1,3,\nmilk,2,,6\n",
        "Sales by month\n\nsku,Jan-25,Feb-25,Mar-25,Total\ntea,1,3,,4\nmilk,2,,6,8\n",
        ",202501,202502,202503\ntea,1,3,\nmilk,2,,6\n",
    ],
)
def test_wide_tables_give_the_rows_of_their_long_equivalent(files, content, wide):
    assert files.rows(content, wide=wide) == LONG


def test_years_may_run_across_and_numbers_may_name_series(files):
    assert files.rows("sku,2021,2022\n007,1,2\n", wide=True) == [("2021-01-01", "007", 1), ("2022-01-01", "007", 2)]
    assert files.rows("date,2001,2002\n2025-01-01,1,2\n", wide=True) == [
        ("2025-01-01", "2001", 1),
        ("2025-01-01", "2002", 2),
    ]


def test_a_wide_table_may_have_labels_too_and_a_name_for_its_columns(files):
    content = "date,store,tea,milk\n2025-01-01,7,1,2\n"
    assert files.read(content, wide=True, labels=("store", "sku")).keys[0] == '{"sku":"tea","store":"7"}'
    assert files.read(content, values=("tea", "m=milk"), labels=()).keys == ['{"field":"tea"}', '{"field":"m"}']


def test_a_header_among_the_periods_that_is_no_date_is_refused(files):
    assert '"2025-13" in the header' in files.refusal("sku,2025-01,2025-13,2025-03\ntea,1,2,3\n", wide=True)


def test_rows_are_counted_where_there_is_no_value(files):
    count = {"aggregate": "count"}
    assert files.rows("when\n2025-01-01\n2025-01-01\n", feed=count) == [("2025-01-01", 1)] * 2
    assert "--aggregate count" in files.refusal("when,who,why\n2025-01-01,a,b\n")


def test_what_was_inferred_is_reported(files):
    content = "day,store,sku,sold\n" + "".join(f"2025-01-0{d},{s},tea,1.5\n" for d in (1, 2) for s in "ab")
    assert files.read(content).notes == ['Inferred: time "day"; value "sold"; labels "store", "sku"; period 1d.']


def test_numbers_are_labels_only_where_rows_need_telling_apart(files):
    rows = [f"2025-01-0{day},{store},{day % 2},5\n" for day in range(1, 9) for store in (1, 2)]
    assert files.read("date,store,promo,qty\n" + "".join(rows)).label_names == ("store",)
    assert files.read("date,store,promo,qty\n" + "".join(rows[1::2])).label_names == ("store",)


def test_remarks_weekdays_and_receipts_are_not_labels(files):
    days = [datetime(2025, 1, 1) + timedelta(n) for n in range(60)]
    content = "date,name,note,value\n" + "".join(f"{d:%F},{d:%a},{'promo' * (d.day == 5)},1\n" for d in days)
    assert files.read(content).label_names == ()
    assert files.read(TILL).label_names == ("sku",)
    assert files.read(TILL, values=("qty",)).label_names == files.read(TILL, labels=()).label_names == ()


def test_labels_that_look_alike_are_pointed_out(files):
    notes = files.read("time,sku,value\n2025-01-01,green tea,1\n2025-01-01,Green\xa0tea,2\n").notes
    assert "look alike" in notes[-1]


@pytest.mark.parametrize("stray", ["1970-01-01", "2205-01-09"])
def test_a_time_far_from_the_others_is_pointed_out(files, stray):
    content = "time,value\n" + "".join(f"{time},1\n" for time in [*every(8, days=1), stray])
    assert f"{stray} lies far from the other times" in files.read(content).notes[-1]


def test_midnights_of_another_zone_are_pointed_out(files):
    content = "time,value\n2025-01-01T00:00:00+01:00,1\n2025-02-01T00:00:00+01:00,1\n"
    assert "--timezone" in files.read(content).notes[-1]
    assert len(files.read(content, feed={"timezone": "Europe/Paris"}).notes) == 1


def test_a_column_that_a_wide_table_leaves_out_is_named(files):
    assert 'no use for "avg"' in files.read("sku,2025-01,2025-02,avg\na,1,2,1.5\n").notes[0]


def test_rows_that_would_overwrite_each_other_are_pointed_out(files):
    assert "--aggregate sum" in files.read("time,value\n2025-01-01,1\n2025-01-01,2\n").notes[-1]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (TILL, {"values": ("qtty",)}, 'unknown column "qtty". Did you mean "qty"?'),
        ("ordered,shipped,n\n2025-01-01,2025-01-02,1\n", {}, '"ordered", "shipped" all hold dates'),
        ("date,price,units\n2025-01-01,1,2\n2025-01-01,3,4\n", {}, '"price", "units" all hold numbers'),
        ("sku,value\na,1\nb,2\n", {}, "--time"),
        ("date,n,n\n2025-01-01,1,2\n", {"values": ("n",)}, 'columns 2 and 3 are both called "n"'),
        ("date,state,n\n2025-01-01,TX,2\n", {"labels": ("state",)}, "--label state_name=state"),
        (f"date,k,n\n2025-01-01,{'x' * 513},2\n", {}, "limit of 512"),
    ],
    ids=range(7),
)
def test_columns_that_cannot_be_settled_are_asked_for(files, content, options, cause):
    assert cause in files.refusal(content, **options)


def every(count, **step):
    return [(datetime(2025, 1, 6) + n * timedelta(**step)).isoformat() for n in range(count)]


@pytest.mark.parametrize(
    ("times", "period"),
    [
        (every(9, seconds=10), "10s"),
        (every(9, minutes=5)[:4] + every(9, minutes=5)[6:], "5m"),
        (every(9, hours=1), "1h"),
        ([t for n, t in enumerate(every(21, days=1)) if n % 7 < 5], "1d"),
        (every(9, days=7), "1w"),
        (every(9, days=28), "4w"),
        (["2025-01-31", "2025-02-28", "2025-03-31", "2025-05-31"], "1mo"),
        (["2024Q4", "2025Q1", "2025Q2"], "1q"),
        (["2021", "2022", "2025"], "1y"),
        (["2025-01-01 08:00:07", "2025-01-01 08:13:20", "2025-01-01 09:01:02"], "event"),
    ],
)
def test_the_period_is_inferred_from_the_spacing(files, times, period):
    assert files.read("time,value\n" + "".join(f"{time},1\n" for time in times)).feed.period == period


@pytest.mark.parametrize(
    ("feed", "content", "labels"),
    [
        ({"topic": "s/{store}/{sku}"}, "date,SKU,Store,qty\n2025-01-01,tea,7,1", {"store": "7", "sku": "tea"}),
        ({"labels": {"region": "shop.region"}}, "date,shop.region,qty\n2025-01-01,n,1", {"region": "n"}),
        ({"topic": "s/{sku}"}, "date,item,qty\n2025-01-01,tea,1", {"sku": "tea"}),
        ({"topic": "s/{name}"}, "date,qty\n2025-01-01,1", {"name": "sales"}),
        ({"topic": "s/{name}"}, "date,a,b\n2025-01-01,1,2", {"name": "a"}),
        ({"topic": "data/#"}, "date,qty\n2025-01-01,1", {"topic": "data/sales"}),
        ({"topic": "data/#"}, "date,store,sku,qty\n2025-01-01,x,tea,1", {"topic": "data/x/tea"}),
        ({"value": {"t": "air.t", "h": "air.h"}}, "date,t,air.h\n2025-01-01,1,2", {"field": "t"}),
        ({"time": "ts", "time_format": "%d.%m.%Y", "value": "n"}, "date,qty\n2025-01-01,1", {}),
    ],
)
def test_a_configured_feed_gets_the_series_that_its_messages_would_make(files, feed, content, labels):
    assert labels_of(files.read(content, feed=feed, configured=True).keys[0]) == labels


def test_a_label_that_the_file_or_the_feed_lacks_is_refused(files):
    content = "date,sku,qty\n2025-01-01,tea,1\n2025-01-01,milk,1"
    assert "--label store=COLUMN" in files.refusal(content, feed={"topic": "{store}/{sku}"}, configured=True)
    assert "would be mixed" in files.refusal(content, configured=True)


def test_each_chunk_is_followed_by_word_of_how_far_time_has_come(files, monkeypatch):
    monkeypatch.setattr(dataset, "CHUNK", 20)
    data = files.read(TILL)
    first, so_far, second, *ends = data.records()
    assert (len(first.times), len(second.times)) == (20, 10)
    assert [so_far, *ends] == [Close("f", data.times[19]), Close("f", data.times[29]), Close("f")]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "-1+1"])
def test_text_that_could_be_a_formula_is_written_as_text(text):
    assert csv_cell(text).strip('"') == "'" + text


def test_other_text_is_written_unchanged_and_cannot_be_split_into_a_formula():
    assert list(map(csv_cell, ["tea", "-5", "007", 'a"b', "a;=1"])) == ["tea", "-5", "007", '"a""b"', '"a;=1"']
