"""Choosing rows, business days and weeks, and the periods that a file covers only in part."""

from datetime import date, datetime, timedelta

import numpy as np
import pytest

from tests.decoding import at
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.reconfigure import check_change
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.files.coverage import partial_periods

TILL = "date,type,qty,price\n2025-03-01,Sale,2,1.5\n2025-03-01,Void,1,1.5\n,Note,see me,\n2025-03-02,Sale,4,\n"
RECEIPTS = {"records": "lines", "labels": {"sku": "sku"}, "id": "no", "value": "qty"}


def test_rows_are_chosen_before_they_are_read_and_then_multiplied_and_negated(files):
    options = {"where": {"type": ("sale", "void")}, "values": ("qty * price",), "feed": {"negate": {"type": "void"}}}
    assert files.rows(TILL, **options) == [("2025-03-01", 3), ("2025-03-01", -1.5), ("2025-03-02", None)]


def test_a_choice_that_nothing_meets_shows_what_the_column_holds(files):
    assert 'holds "Sale", "Void", "Note"' in files.refusal(TILL, where={"type": ("sold",)})
    assert 'Did you mean "type"' in files.refusal(TILL, where={"typ": ("sale",)})
    assert 'column "cost"' in files.refusal(TILL, feed={"value": "qty * cost"}, configured=True)


@pytest.mark.parametrize(
    ("rows", "repeats"),
    [
        ("1,1,tea,2 1,1,tea,2 1,2,tea,2", 0),
        ("1,1,tea,2 1,2,tea,2 1,1,tea,3", 0),
        ("1,1,tea,2 1,1,tea,3 1,2,tea,2 1,1,tea,2 1,1,tea,3", 2),
        ("1,1,tea,2 1,2,tea,2 2,1,tea,5", 1),
    ],
    ids=["like lines", "lines apart", "sent again", "number used again"],
)
def test_a_flat_table_s_receipts_are_told_from_their_repeats(files, rows, repeats):
    text = "date,no,sku,qty\n" + "".join(f"2025-03-0{row}\n" for row in rows.split())
    ids = files.read(text, feed=RECEIPTS, configured=True).ids
    assert len(ids) - len(set(ids)) == repeats


@pytest.mark.parametrize(
    ("period", "day_starts", "inside", "start", "hours"),
    [
        ("1d", "04:00", "2025-03-30T03:59+01:00", "2025-03-29T04:00+00:00", 23),
        ("1d", "04:00", "2025-10-26T03:59+00:00", "2025-10-25T04:00+01:00", 25),
        ("1d", "01:30", "2025-03-30T02:00+01:00", "2025-03-30T02:00+01:00", 23.5),
        ("1d", "01:30", "2025-10-26T01:10+00:00", "2025-10-26T01:30+01:00", 25),
        ("8h", "06:00", "2025-06-02T05:00+01:00", "2025-06-01T22:00+01:00", 8),
        ("1w", "04:00", "2025-03-30T03:00+01:00", "2025-03-23T04:00+00:00", 167),
        ("1mo", "04:00", "2025-04-01T03:00+01:00", "2025-03-01T04:00+00:00", 31 * 24 - 1),
    ],
)
def test_days_and_weeks_start_by_the_wall_clock_across_its_changes(period, day_starts, inside, start, hours):
    periods = Periods(period, "Europe/London", day_starts, "sunday")
    index = periods.index_of(at(inside))
    assert (periods.start_of(index), periods.start_of(index + 1)) == (at(start), at(start) + hours * 3600 * 10**6)
    assert Periods(*periods.settings).index_of(at(inside)) == index


def test_a_start_that_would_move_kept_periods_cannot_be_changed():
    with pytest.raises(ValueError, match="day_starts"):
        check_change(Feed(name="f", period="1d"), Feed(name="f", period="1d", day_starts="04:00"))
    check_change(Feed(name="f", period="1h"), Feed(name="f", period="1h", day_starts="04:00", week_starts="sunday"))


def test_a_file_of_dates_keeps_them_whenever_the_day_starts(files):
    data = files.read("date,qty\n2025-03-07,1\n2025-03-08,2\n", feed={"day_starts": "04:00"})
    assert (data.feed.period, data.times.tolist()) == ("1d", [at("2025-03-07T04:00"), at("2025-03-08T04:00")])


def test_weeks_that_start_on_another_day_than_the_feed_s_are_remarked_on(files):
    assert 'week_starts = "saturday"' in files.read("date,qty\n2025-03-01,1\n2025-03-08,2\n").notes[-1]


def days(first, last, hours=(0,), skip=()):
    dates = (date.fromisoformat(first) + timedelta(n) for n in range(1000))
    kept = [day for day in dates if str(day) <= last and day.weekday() not in skip]
    return [at(datetime(day.year, day.month, day.day, hour).isoformat()) for day in kept for hour in hours]


@pytest.mark.parametrize(
    ("times", "period", "partial"),
    [
        (days("2025-01-01", "2025-03-20"), "1d", []),
        (days("2025-01-06", "2025-03-02"), "1w", []),
        (days("2025-01-06", "2025-02-28", skip=(5, 6)), "1w", []),
        (days("2025-01-07", "2025-03-01"), "1w", ["2025-01-06", "2025-02-24"]),
        (days("2025-01-01", "2025-06-29"), "1mo", ["2025-06-01"]),
        (days("2025-01-01", "2025-01-20", range(9, 18)), "1d", []),
        (days("2025-01-01", "2025-01-20", range(9, 18))[4:-3], "1d", ["2025-01-01", "2025-01-20"]),
        ([at(f"2025-{month:02}-01") for month in range(2, 8)], "1mo", []),
    ],
)
def test_only_a_period_that_is_covered_less_than_the_others_is_partial(times, period, partial):
    feed = Feed(name="f", period=period, aggregate="sum")
    periods = Periods.of(feed)
    assert [periods.text(periods.start_of(index))[:10] for index in partial_periods(np.array(times), feed)] == partial
    assert partial_periods(np.array(times), Feed(name="f", period=period, aggregate="mean")) == ()
