import numpy as np
import pytest

from tests.daemon.engine.driving import START, batch, collect, daily, day_of, grid, noise, replay
from trigg.daemon.engine.contract.records import Close, Outage, Tick
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE

RARE = {"false_alarm_every": 100_000}
NOW = START + 1000 * DAY


def story(result):
    return [(event.type, event.kind, event.labels.get("item")) for event in result.events if event.type != "refit"]


@pytest.mark.parametrize("period", ["1d", "event"])
def test_a_series_that_stops_is_stale_until_it_is_heard(period):
    values = noise(0, 3, 140)
    values[1, 100:120] = np.nan
    result = replay(values, period=period, **RARE)
    assert story(result) == [("alarm", "stale", "1"), ("resolved", "stale", "1")]
    assert day_of(result.events[0].time) < 110
    assert day_of(result.events[1].time) == 120
    assert result.engine.feeds["f"].state_counts()["in_control"] == 3


def test_stale_after_sets_the_patience():
    values = noise(0, 2, 140)
    values[1, 100:120] = np.nan
    result = replay(values, stale_after="10d", **RARE)
    assert (day_of(result.events[0].onset), day_of(result.events[0].time)) == (100, 109)
    assert result.column("state", 1)[[108, 109, 120]].tolist() == ["in_control", "stale", "in_control"]


def test_a_series_that_reports_now_and_then_is_not_stale():
    values = noise(0, 20, 400)
    values[1:][np.random.default_rng(1).random((19, 400)) < 0.6] = np.nan
    assert story(replay(values, **RARE)) == []


@pytest.mark.parametrize("settings", [{}, {"aggregate": "sum"}, {"gap": "hold"}])
def test_a_whole_feed_that_stops_gives_one_alarm(settings):
    values = noise(0, 30, 160)
    values[:, 100:120] = np.nan
    result = replay(values, **settings, **RARE)
    assert story(result) == [("alarm", "stale", None), ("resolved", "stale", None)]
    assert day_of(result.events[0].onset) == 100
    assert result.column("forecast")[121] == pytest.approx(100, abs=1)


@pytest.mark.parametrize(("period", "step"), [("1h", HOUR), ("event", MINUTE)])
def test_the_clock_notices_a_feed_that_stops_and_then_a_series_that_does_not_return(period, step):
    engine = Engine([daily(period=period, **RARE)])
    result = collect(engine, grid(noise(0, 5, 100), step=step), Tick(NOW, 0), *[Tick(NOW, step)] * 30)
    assert story(result) == [("alarm", "stale", None)]
    assert engine.feeds["f"].state_counts()["stale"] == 5
    returning = [record for t in range(130, 160) for record in (grid(noise(t, 4, 1), t, step), Tick(NOW, step))]
    assert story(collect(engine, *returning)) == [("resolved", "stale", None), ("alarm", "stale", "4")]


def test_a_shop_that_shuts_on_sundays_raises_nothing_and_is_forecast_to():
    values = np.where(np.arange(210) % 7 == 6, np.nan, noise(0, 10, 210))
    result = replay(values, aggregate="sum", model="auto", **RARE)
    assert story(result) == []
    assert result.column("forecast")[202] < 2


def test_an_outage_causes_no_alarm_afterwards():
    values = noise(0, 10, 130)
    values[:, 100], values[:, 101:110], values[:, 110] = 40, np.nan, 60  # part of a day at each end
    records = (
        grid(values[:, :101]),
        Outage(START + 100 * DAY + HOUR, START + 110 * DAY + HOUR),
        grid(values[:, 101:], 101),
    )
    assert story(collect(Engine([daily(aggregate="sum", **RARE)]), *records, Close("f"))) == []


def test_tills_that_all_stop_at_noon_give_one_alarm():
    hours = np.arange(24 * 110)
    values = np.where((hours % 24 >= 8) & (hours % 24 < 20), noise(0, 20, len(hours), mean=10), np.nan)
    values[:, 24 * 100 + 12 : 24 * 104 + 15] = np.nan
    result = replay(values, step=HOUR, aggregate="sum", **RARE)
    assert story(result) == [("alarm", "stale", None), ("resolved", "stale", None)]
    assert day_of(result.events[0].time) <= 102
    assert result.column("value").sum() == pytest.approx(np.nansum(values[0]))


def test_series_coming_back_in_bursts_after_the_feeds_silence_are_not_stale():
    def burst(start):
        return [(item, start + item * 10 + item // 100 * 100_000, 5.0) for item in range(500)]

    engine = Engine([daily(period="event")])
    for second in (*range(10), 600):
        engine.apply(batch(burst(START + second * 1_000_000)))
    assert [event for event in engine.take_events() if event.labels] == []
