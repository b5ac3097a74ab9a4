from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trigg.daemon.engine.time.periods import Periods, duration

ZONES = ["UTC", "Europe/London", "America/Sao_Paulo", "America/Havana", "Asia/Kolkata", "Australia/Lord_Howe"]


def micros(text):
    return (datetime.fromisoformat(text) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


@pytest.mark.parametrize(
    ("period", "zone", "time", "start"),
    [
        ("1d", "Europe/London", "2025-06-30T23:30:00Z", "2025-07-01T00:00:00+01:00"),
        ("1w", "UTC", "2026-03-08T23:59:59Z", "2026-03-02T00:00:00+00:00"),
        ("1mo", "UTC", "1949-02-28T12:00:00Z", "1949-02-01T00:00:00+00:00"),
        ("1q", "America/New_York", "2025-07-01T03:00:00Z", "2025-04-01T00:00:00-04:00"),
        ("1y", "UTC", "1969-12-31T23:59:59Z", "1969-01-01T00:00:00+00:00"),
        ("1h", "Asia/Kolkata", "2025-01-01T00:10:00Z", "2025-01-01T05:00:00+05:30"),
        ("6h", "Europe/Berlin", "2025-03-30T04:30:00Z", "2025-03-30T06:00:00+02:00"),
        ("1d", "America/Sao_Paulo", "2018-11-04T12:00:00Z", "2018-11-04T01:00:00-02:00"),  # midnight was skipped
    ],
)
def test_a_period_starts_where_the_calendar_says(period, zone, time, start):
    periods = Periods(period, zone)
    assert periods.text(periods.start_of(periods.index_of(micros(time)))) == start


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25), ("2025-06-01", 24)])
def test_a_day_has_as_many_hours_as_the_clocks_give_it(day, hours):
    days, hourly = Periods("1d", "Europe/London"), Periods("1h", "Europe/London")
    index = days.index_of(micros(f"{day}T12:00:00Z"))
    first, last = hourly.index(days.start(np.array([index, index + 1])))
    assert last - first == hours
    assert np.diff(hourly.phase(np.array([first, last]))) == 24


@given(
    st.sampled_from(["10s", "1h", "90m", "2h", "1d", "3d", "1w", "1mo", "1y"]),
    st.sampled_from(ZONES),
    st.integers(1950, 2040),
)
def test_every_time_lies_in_its_period(period, zone, year):
    periods = Periods(period, zone)
    times = micros(f"{year}-01-01T00:00:00Z") + np.arange(0, 366 * 48) * 1_799_000_000
    index = periods.index(times)
    assert (periods.start(index) <= times).all()
    assert (times < periods.start(index + 1)).all()


@given(st.sampled_from(ZONES), st.integers(-(10**9), 3 * 10**9))
def test_offsets_agree_with_the_standard_library(zone, second):
    expected = datetime.fromtimestamp(second, ZoneInfo(zone)).utcoffset().total_seconds()
    assert Periods("1d", zone).zone.offsets(np.array([second * 10**6]))[0] == expected * 10**6


@pytest.mark.parametrize(
    ("period", "seasons"), [("5m", (288, 2016)), ("1h", (24, 168)), ("1d", (7,)), ("1w", (52,)), ("1q", (4,))]
)
def test_the_calendar_suggests_seasons(period, seasons):
    assert Periods(period).seasons == seasons


@pytest.mark.parametrize("text", ["", "5", "1.5h", "-1d", "1 day", "1M", "999y"])
def test_a_bad_duration_is_refused_by_name(text):
    with pytest.raises(ValueError, match=f'grace "{text}"'):
        duration(text, "grace")


def test_a_misspelt_zone_gets_the_nearest():
    with pytest.raises(ValueError, match='Did you mean "Europe/London"'):
        Periods("1d", "Europe/Londn")
