"""Devices' habits, from the message to the closed period."""

import pytest

from tests.decoding import NOW, feed, message, through_engine


def run(readings, **settings):
    """Readings are of device, time and value. Returns the values of each device's periods, and the outcomes."""
    config = feed(**{"topic": "{device}", "period": "1h", "model": "ses", **settings})
    messages = [message({"time": time, "value": value}, device) for device, time, value in readings]
    series, outcomes = through_engine(config, messages)
    return {device: [value for _, value in steps] for device, steps in series.items()}, outcomes


def hourly(values, device="a"):
    return [(device, f"2025-11-19T{hour:02}:30", value) for hour, value in enumerate(values) if value != "silent"]


def test_a_counter_that_resets_at_a_reboot_counts_on_from_zero():
    assert run(hourly([1000, 1010, 1020, 4, 14]), aggregate="delta")[0]["a"][-4:] == [10, 10, 4, 10]


def test_a_counter_that_dips_slightly_has_not_reset():
    assert run(hourly([1000, 1010, 1009.9, 1020]), aggregate="delta")[0]["a"][-3:] == [10, 0, 10]


def test_a_counter_that_is_unavailable_for_a_moment_has_not_reset():
    readings = [*hourly([1000, 1010]), ("a", "2025-11-19T02:10", "unavailable"), ("a", "2025-11-19T02:30", 1020)]
    assert run(readings, aggregate="delta")[0]["a"][-2:] == [10, 10]


def test_a_device_that_publishes_only_on_change_holds_its_value():
    assert run(hourly([5, "silent", "silent", 7]), gap="hold")[0]["a"] == [5, 5, 5, 7]


@pytest.mark.parametrize("aggregate", ["last", "mean", "sum"])
def test_a_missing_reading_is_never_a_zero(aggregate):
    values, outcomes = run(hourly([5, None, "unknown", 7]), aggregate=aggregate)
    assert (values["a"], outcomes) == ([5, None, None, 7], {"accepted": 2, "missing": 2})


def test_returns_are_negative_sales():
    sales = [("a", "2025-11-18T09:00", 5), ("a", "2025-11-18T10:00", -2), ("a", "2025-11-19T10:00", -1)]
    assert run(sales, period="1d", aggregate="sum")[0]["a"] == [3, -1]


@pytest.mark.parametrize(("day", "hours"), [("2025-10-26", [0, 1, *range(1, 24)]), ("2025-03-30", [0, *range(2, 24)])])
def test_a_day_on_which_the_clocks_change_loses_no_hour(day, hours):
    readings = [("a", f"{day}T{hour:02}:30", 1) for hour in hours]
    assert run(readings, timezone="Europe/London", aggregate="sum")[0]["a"] == [1] * len(hours)
    assert run(readings, timezone="Europe/London", aggregate="sum", period="1d")[0]["a"] == [len(hours)]


@pytest.mark.parametrize("settings", [{}, {"aggregate": "sum"}, {"period": "event"}])
@pytest.mark.parametrize("wrong", ["1970-01-01T00:00:09", "2000-01-01T00:00:09", "2025-12-11T12:00"])
def test_a_wrong_clock_harms_neither_its_own_series_nor_another(wrong, settings):
    good = sorted(hourly([1, 2, 3, 4], "a") + hourly([5, 6, 7, 8], "b"), key=lambda reading: reading[1])
    values, outcomes = run([*good[:4], ("a", wrong, 99), *good[4:]], **settings)
    assert values == {"a": [1, 2, 3, 4], "b": [5, 6, 7, 8]}
    assert outcomes["accepted"] == 8


@pytest.mark.parametrize("settings", [{}, {"aggregate": "sum"}])
def test_a_first_message_from_1970_does_not_fill_the_years_since(settings):
    values, _ = run([("a", "1970-01-01T00:00:09", 99), *hourly([1, 2, 3])], **settings)
    assert values["a"] == [1, 2, 3]


def test_a_retained_message_is_not_counted_again_at_each_subscription():
    config = feed(period="1d", aggregate="sum", model="ses")
    series, outcomes = through_engine(config, [message("5", arrival=NOW + n, retained=True) for n in range(3)])
    assert (series[""][0][1], outcomes) == (5, {"accepted": 1, "duplicate": 2})
