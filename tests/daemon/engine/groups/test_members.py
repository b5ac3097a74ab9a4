import numpy as np
import pytest
from msgspec.structs import replace

from tests.daemon.engine.driving import START, collect, daily, day_of, grid, micros
from tests.daemon.engine.groups.scenes import FEED, broken, group, history, joint, run, start, stores, together
from trigg.daemon.engine.contract.records import Close, Tick
from trigg.daemon.engine.contract.settings import Input, KnownEvent
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY, SECOND

DAYS = np.arange(450)
AWKWARD = {
    "never seen": lambda v: np.nan,
    "late": lambda v: np.where(DAYS < 60, np.nan, 1e6 * v[3]),
    "gone": lambda v: np.where(DAYS < 100, v[3], np.nan),
    "back": lambda v: np.where(abs(DAYS - 150) < 50, np.nan, v[3] + 50 * (DAYS > 150)),
    "constant": lambda v: 7.0,
    "identical": lambda v: v[0],
    "the sum": lambda v: v[0] + v[1],
}


@pytest.mark.parametrize("model", ["mexps", "var"])
@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_member_neither_raises_an_alarm_nor_hides_one(case, model):
    values = np.vstack([broken(), together(9, 450)[:1]])
    values[3] = AWKWARD[case](values)
    [alarm, *_] = joint(run(values, group(4, model=model)))
    assert 300 <= day_of(alarm.time) < 330
    assert alarm.member == {"item": "2"}


def test_the_clock_excuses_a_member_that_is_never_heard_of():
    engine, now = start(), START + 99 * DAY
    collect(engine, grid(together(0, 50)[:2]), Tick(now, SECOND))
    assert len(history(engine).times) == 0
    engine.apply(Tick(now, 10 * SECOND))
    assert len(history(engine).times) == 49
    assert [member.series is not None for member in engine.groups["g"].members(0)] == [True, True, False]


def test_by_makes_a_group_for_each_store():
    result = collect(start(group(by=("store",))), stores([together(1, 450), broken()]), Close("f"))
    [alarm] = joint(result)
    view = result.engine.groups["g"]
    assert (alarm.labels, alarm.member) == ({"store": "1"}, {"store": "1", "item": "2"})
    assert (len(view), view.labels(view.find(alarm.series))) == (2, {"store": "1"})


def test_members_report_the_groups_forecasts_in_steps_and_views():
    result = run(together(6, 100))
    feed, kept = result.engine.feeds["f"], history(result.engine)
    ahead = result.engine.groups["g"].forecasts(0)
    np.testing.assert_array_equal(result.column("forecast", 1)[20:], kept.forecast[20:, 1])
    np.testing.assert_array_equal(result.column("upper", 1)[20:], kept.upper[20:, 1])
    assert list(feed.history(1)) == [step for part in result.steps for step in part if step["labels"] == {"item": "1"}]
    np.testing.assert_array_equal(feed.latest(feed.rows()).expected, kept.forecast[-1])
    np.testing.assert_array_equal(feed.forecasts(feed.rows()), ahead)
    assert ((ahead.lower < ahead.value) & (ahead.value < ahead.upper)).all()
    assert (feed.model(1), ahead.times[0, 0]) == ("mexps", START + 100 * DAY)


def test_intervals_of_wandering_members_cover_and_widen_with_the_lead():
    values = 1000 + (together(7, 1500, 0.5) - 100).cumsum(axis=1)
    result = run(values)
    inside = (result.column("lower") <= values[0]) & (values[0] <= result.column("upper"))
    assert 0.93 <= inside[200:].mean() <= 0.97
    ahead = result.engine.groups["g"].forecasts(0, 9)
    widths = ahead.upper - ahead.lower
    np.testing.assert_allclose(widths[:, 8] / widths[:, 0], 3, rtol=0.2)


def test_a_known_event_is_left_to_the_members_own_forecasts():
    values = together(0, 200)
    values[0, 152] += 30
    result = run(values, feed=replace(FEED, calendar=(KnownEvent(name="sale", dates=("2024-06-01",)),)))
    assert not joint(result)
    assert list(result.column("model")[151:154]) == ["mexps", "ses", "mexps"]


@pytest.mark.parametrize("weather_first", [True, False])
def test_one_input_from_another_feed_serves_every_store(weather_first):
    rng = np.random.default_rng(0)
    heat = rng.normal(size=130)
    sales = 100 + np.array([5, -3])[:, None, None] * np.roll(heat, 2) + 0.5 * rng.normal(size=(2, 1, 130))
    model = {"name": "transfer", "output": "0", "noise": "ses", "future": "hold"}
    setting = group(1, by=("store",), model=model, inputs={"heat": Input(feed="weather")})
    engine = Engine([FEED, replace(FEED, name="weather")], [setting])
    records = [grid(heat, feed="weather"), stores(sales)]
    collect(engine, *(records if weather_first else records[::-1]), Close("weather"), Close("f"))
    for row in (0, 1):
        kept = history(engine, row)
        assert np.std((kept.value - kept.forecast)[70:, 0]) < 1  # it is 3 or 5 without the input
        assert f"a unit of heat {('adds', 'takes off')[row]}" in engine.groups["g"].describe(row)


def test_a_dated_intervention_raises_no_alarm_and_is_forecast_the_second_time():
    sales = together(0, 320)[:1]
    for day in (200, 300):
        sales[0, day : day + 10] += 40 * 0.5 ** np.arange(10)
    pulses = [{"shape": "pulse", "at": ["2024-07-19", "2024-10-27"]}]
    result = run(sales, group(1, model={"name": "transfer", "noise": "ses", "interventions": pulses}), daily(season=1))
    assert not result.of("alarm")
    np.testing.assert_allclose(result.column("forecast")[299:303], [100, 140, 120, 110], atol=3)


def test_a_series_in_two_groups_has_the_forecasts_of_the_first():
    engine = Engine([FEED], [group(2, model="var"), group(name="h")], keep_steps=True)
    result = collect(engine, grid(together(0, 60)), Close("f"))
    assert [result.column("model", item)[-1] for item in range(3)] == ["var", "var", "mexps"]


def test_a_group_begins_with_its_own_members_however_old_its_input_is():
    values = together(0, 100)
    values[:2, :60] = np.nan
    result = run(values, group(2, inputs={"x": Input(feed="f", labels={"item": "2"})}))
    np.testing.assert_array_equal(history(result.engine).value, values[:, 60:].T)


def test_the_hour_that_clocks_skip_or_repeat_keeps_the_season_in_step():
    feed = replace(FEED, period="1h", timezone="Europe/London", season=24)
    first = micros("2024-03-20T00:00:00Z")
    hours = np.arange(24 * 14)
    local = hours + (hours >= 24 * 11 + 1)
    values = together(0, len(hours)) + 30 * (local % 24 == 9)
    result = collect(start(feed=feed), grid(values, step=DAY // 24, start=first), Close("f"))
    kept = history(result.engine)
    assert np.abs(kept.value - kept.forecast)[-72:].max() < 6
