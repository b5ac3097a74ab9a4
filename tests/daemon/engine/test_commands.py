"""Operators' commands, and changes of settings."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.daemon.engine.driving import START, batch, collect, daily, grid, noise
from trigg.daemon.engine.contract.records import Close, Command, Configure
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY

RARE = {"false_alarm_every": 100_000}


def running(values, **settings):
    engine = Engine([daily(**settings, **RARE)], keep_steps=True)
    collect(engine, grid(values), Close("f"))
    return engine, engine.feeds["f"].id(0)


def next_forecast(engine):
    return engine.feeds["f"].forecasts(np.array([0])).value[0, 0]


@pytest.mark.parametrize("since", [5, 50])
def test_accepting_a_new_level_resolves_the_alarm_for_good(since):
    engine, series = running(np.r_[noise(0, 200), noise(1, since, mean=130)], on_loss="alert")
    assert [event.type for event in collect(engine, Command("accept", series)).events] == ["resolved"]
    assert next_forecast(engine) == pytest.approx(130, abs=2)
    assert not collect(engine, grid(noise(2, 50, mean=130), first=200 + since), Close("f")).of("alarm")


def test_accepting_a_stuck_value_ends_its_alarms():
    engine, series = running(np.r_[noise(0, 200), np.full(20, 100.5)])
    assert collect(engine, Command("accept", series)).of("resolved")
    assert not collect(engine, grid(np.full(100, 100.5), first=220), Close("f")).of("alarm")


def test_a_muted_series_is_silent_until_the_time_given():
    engine, series = running(np.r_[noise(0, 200), 150], on_loss="alert")
    assert "Muted until" in collect(engine, Command("mute", series, until=START + 210 * DAY)).of("resolved")[0].summary
    assert not collect(engine, grid(noise(1, 9, mean=150), first=201), Close("f")).events
    assert collect(engine, grid(noise(2, 9, mean=150), first=210), Close("f")).of("alarm")


def test_an_excluded_stretch_is_unlearned():
    engine, series = running(np.r_[noise(0, 100), noise(1, 30, mean=130)])
    assert next_forecast(engine) == pytest.approx(130, abs=2)
    assert collect(engine, Command("exclude", series, START + 100 * DAY, START + 140 * DAY)).of("refit")
    assert not collect(engine, grid(noise(2, 10, mean=130), first=130), Close("f")).events
    assert next_forecast(engine) == pytest.approx(100, abs=1)


def test_forgetting_a_series_resolves_its_alarm():
    engine, series = running(np.r_[noise(0, 100), 150])
    assert [event.type for event in collect(engine, Command("forget", series)).events] == ["resolved"]
    assert engine.feeds["f"].find(series) is None


@pytest.mark.parametrize("series", ["", "0", "zz", "f" * 40, "-1"])
def test_a_command_for_no_series_does_nothing(series):
    engine, _ = running(noise(0, 30))
    assert not collect(engine, Command("forget", series)).events
    assert len(engine.feeds["f"]) == 1


def test_a_changed_model_refits_from_the_history():
    values = noise(0, 100) + np.resize([0, 10, 20, 30], 100)
    engine, _ = running(values)
    collect(engine, Configure((daily(model="holt_winters", season=4),)))
    assert engine.feeds["f"].model(0) == "holt_winters"
    np.testing.assert_allclose(engine.feeds["f"].forecasts(np.array([0]), 4).value[0], [100, 110, 120, 130], atol=1)


@pytest.mark.parametrize("history", [64, 500])
def test_a_changed_history_keeps_what_fits(history):
    values = noise(0, 220)
    engine, _ = running(values[:200])
    collect(engine, Configure((daily(history=history),)), grid(values[200:], first=200), Close("f"))
    assert_array_equal(engine.feeds["f"].history(0).value, values[-min(history, 132) :])


def test_a_changed_grace_loses_no_open_period():
    engine = Engine([daily(aggregate="sum", grace="1d")], keep_steps=True)
    collect(engine, grid([1, 2, 3]), Configure((daily(aggregate="sum", grace="4d"),)))
    result = collect(engine, batch([(0, START + DAY, 10)]), grid([4, 5], first=3), Close("f"))
    assert_array_equal(result.column("value"), [12, 3, 4, 5])


def test_a_change_that_would_spoil_the_history_is_refused_and_changes_nothing():
    engine, _ = running(noise(0, 30))
    with pytest.raises(ValueError, match=r'feed "f": period was "1d".*new name'):
        engine.apply(Configure((daily(name="other"), daily(period="1w"))))
    assert list(engine.feeds) == ["f"]


def test_a_removed_feed_resolves_its_alarms():
    engine, _ = running(np.r_[noise(0, 100), 150])
    assert [event.type for event in collect(engine, Configure(())).events] == ["resolved"]
