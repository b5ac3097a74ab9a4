"""From a change to its alarm, the response, and the resolution."""

import numpy as np
import pytest

from tests.daemon.engine.driving import collect, daily, day_of, grid, micros, noise, replay
from trigg.daemon.engine.contract.records import Close
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import HOUR
from trigg.models.methods.arrses import Arrses
from trigg.models.registry import MODELS

RARE = {"false_alarm_every": 100_000}
WEEK = np.array([0, 5, 10, 15, 10, 5, -20])


def shifted(size, seed=0, length=260):
    return noise(seed, length) + size * (np.arange(length) >= 200)


def test_a_shift_gives_one_alarm_and_one_resolution_that_names_it():
    result = replay(shifted(-20), **RARE)
    (alarm,), (resolved,) = result.of("alarm"), result.of("resolved")
    assert (day_of(alarm.time), alarm.direction) == (200, "down")
    assert (resolved.alarm, resolved.kind, day_of(resolved.onset)) == (alarm.id, "level_shift", 200)
    assert resolved.size == pytest.approx(-20, abs=1)
    assert "20% below forecast since 19 July" in resolved.summary
    states = result.column("state")
    assert [states[t] for t in (0, 199, 200, 259)] == ["warming", "in_control", "out_of_control", "in_control"]
    assert result.column("score")[200] >= 1 > np.nanmax(result.column("score")[:200])


def test_a_shift_moves_the_level_and_keeps_the_season():
    pattern = np.resize(WEEK, 260)
    result = replay(shifted(30) + pattern, model="holt_winters", season=7, **RARE)
    np.testing.assert_allclose(result.column("forecast")[203:], 130 + pattern[203:], atol=2.5)


def test_an_outlier_is_kept_out_of_the_model():
    values = noise(0, 260)
    values[200] = 10_000
    result = replay(values, model={"name": "ses", "alpha": 0.3}, **RARE)
    assert [(event.type, event.kind) for event in result.events] == [("alarm", "outlier"), ("resolved", "outlier")]
    assert result.column("forecast")[201] == result.column("forecast")[200]
    assert (result.column("upper")[201:] < 105).all()


def test_a_wider_spread_widens_the_intervals_and_refits():
    values = noise(0, 300, mean=0) * np.where(np.arange(300) < 200, 1, 4) + 100
    result = replay(values)
    assert [event.kind for event in result.of("resolved")] == ["variance"]
    assert result.of("refit")
    assert (result.column("upper") - result.column("lower"))[-1] == pytest.approx(2 * 1.96 * 4, rel=0.3)


def test_a_new_slope_is_one_episode_and_is_then_followed():
    values = noise(0, 320) + 0.5 * np.maximum(np.arange(320) - 199, 0)
    result = replay(values, model="auto", **RARE)
    assert len(result.of("alarm")) == 1
    assert [event.kind for event in result.of("resolved")] == ["drift"]
    assert np.abs(values - result.column("forecast"))[-40:].mean() < 1.5


def test_a_stuck_sensor_stays_in_alarm_until_it_moves():
    values = noise(0, 320)
    values[200:280] = 100.3
    result = replay(values)
    (alarm,), (resolved,) = result.of("alarm"), result.of("resolved")
    assert (alarm.kind, alarm.direction) == ("variance", "down")
    assert alarm.summary.startswith("Stuck at 100.3")
    assert day_of(alarm.time) < 206
    assert day_of(resolved.time) >= 280


@pytest.mark.parametrize("model", ["auto", "holt_winters", "naive"])
@pytest.mark.parametrize("level", [0, 0.1, -3, 1e12])
def test_a_constant_series_alarms_when_it_moves_and_only_then(model, level):
    values = np.r_[np.full(300, level), level + 0.01 * abs(level) + 0.01]
    assert [day_of(event.time) for event in replay(values, model=model, false_alarm_every=50).of("alarm")] == [300]


def test_an_ordinary_zero_is_never_an_outlier():
    random = np.random.default_rng(0)
    values = (random.random((30, 400)) < 0.3) * random.lognormal(2, 1, (30, 400))
    result = replay(values, model="auto", false_alarm_every=20, cohorts=())
    assert len(result.of("alarm")) > 100
    assert not [event for event in result.of("alarm") if event.kind == "outlier" and event.observed == 0]
    assert np.nanmin(np.concatenate([part.lower for part in result.steps])) == 0


@pytest.mark.parametrize(("rate", "within"), [(30, 1), (8, 3), (3, 7)])
def test_a_steady_seller_that_stops_is_caught_within_a_few_periods(rate, within):
    values = np.random.default_rng(0).poisson(rate, (20, 230)).astype(float)
    values[:, 200:] = 0
    result = replay(values, model="auto", cohorts=())
    alarms = [[day_of(event.time) - 199 for event in result.of("alarm", item)] for item in range(20)]
    delays = [min((delay for delay in each if delay > 0), default=99) for each in alarms]
    assert np.mean(np.array(delays) <= 3 * within) >= 0.9
    assert np.median(delays) <= within


def test_on_loss_alert_leaves_the_level_and_the_alarm_stays_open():
    result = replay(shifted(20, length=230), on_loss="alert", **RARE)
    assert [event.type for event in result.events] == ["alarm"]
    assert result.column("forecast")[-1] < 115


def test_on_loss_refit_is_silent_when_that_brings_control_back():
    result = replay(shifted(20), on_loss="refit", **RARE)
    assert {event.type for event in result.events} == {"refit"}
    assert result.column("state")[[201, -1]].tolist() == ["out_of_control", "in_control"]


def test_on_loss_refit_alarms_when_it_does_not():
    growing = np.r_[np.zeros(200), 1.15 ** np.arange(50) * (-1) ** (np.arange(50) // 3)]
    assert len(replay(noise(0, 250) + 5 * growing, on_loss="refit", **RARE).of("alarm")) == 1


def test_refits_that_do_not_help_back_off():
    restless = {"name": "shewhart", "limit": 0.2}  # it signals at most periods, whatever the model
    result = replay(noise(0, 800), monitors=(restless,))
    waits = np.diff([day_of(event.time) for event in result.of("refit") if event.summary.startswith("Refitted")])
    assert len(waits) <= 12
    assert (waits[-5:] > 1.5 * waits[-6:-1]).all()


class Wayward(Arrses, frozen=True):
    """Once it has seen a wide spread, it fits a level that is far off."""

    def fit(self, history, seasons):
        return super().fit(history + 50 * (np.nanstd(history[-10:]) > 2.2), seasons)


def test_a_refit_that_does_no_better_is_not_used(monkeypatch):
    monkeypatch.setitem(MODELS, "wayward", Wayward)
    values = noise(0, 260, mean=0) * np.where(np.arange(260) < 200, 1, 6) + 100
    result = replay(values, model="wayward")
    assert any("kept the old model" in event.summary for event in result.of("refit"))
    assert result.column("forecast")[200:].max() < 125


@pytest.mark.parametrize("first", [np.arange(260) == 195, np.arange(260) >= 195], ids=["outlier", "shift"])
def test_a_second_change_during_an_episode_gets_its_own_alarm(first):
    result = replay(shifted(-60) + 15 * first, **RARE)
    assert [event.direction for event in result.of("alarm")] == ["up", "down"]
    assert [event.alarm for event in result.of("resolved")] == [event.id for event in result.of("alarm")]


@pytest.mark.parametrize(
    ("setting", "alarms"),
    [
        ({"direction": "up"}, 0),
        ({"direction": "down"}, 1),
        ({"min_deviation": 15}, 0),
        ({"min_deviation": 5}, 1),
        ({"min_relative_deviation": 0.15}, 0),
        ({"min_relative_deviation": 0.05}, 1),
        ({"monitors": ({"name": "shewhart", "limit": 50},)}, 0),
        ({"monitors": ()}, 0),
    ],
)
def test_settings_decide_what_is_worth_an_alarm(setting, alarms):
    result = replay(shifted(-10), **setting, **RARE)
    assert len(result.of("alarm")) == len(result.of("resolved")) == alarms
    assert ("out_of_control" in result.column("state")) == bool(alarms)


def test_a_change_that_does_not_matter_hides_none_that_does():
    values = shifted(-30)
    values[196] += 60
    assert [day_of(event.time) for event in replay(values, direction="down", **RARE).of("alarm")] == [200]


def test_imported_history_raises_nothing_and_leaves_the_series_warm():
    engine = Engine([daily(**RARE)])
    assert not collect(engine, grid(shifted(20), quiet=True), Close("f", quiet=True)).events
    assert len(collect(engine, grid([200], first=260), Close("f")).of("alarm")) == 1


def test_a_season_is_picked_up_without_an_alarm():
    values = noise(0, 20, 100) + np.resize(WEEK, 100)
    result = replay(values, model="auto", **RARE)
    assert not result.of("alarm")
    assert np.abs(values[0] - result.column("forecast"))[-28:].mean() < 1.3


@pytest.mark.parametrize("first", ["2025-03-10T00:00:00Z", "2025-10-06T00:00:00Z"])
def test_a_daily_season_follows_the_clocks_when_they_change(first):
    engine = Engine(
        [daily(period="1h", timezone="Europe/London", model="holt_winters", season=24, **RARE)], keep_steps=True
    )
    times = micros(first) + HOUR * np.arange(24 * 24)
    hours = np.array([engine.feeds["f"].periods.zone.moment(int(time)).hour for time in times])
    values = noise(0, len(times)) + 50 * ((hours >= 9) & (hours < 17))
    result = collect(engine, grid(values, step=HOUR, start=int(times[0])), Close("f"))
    assert not result.of("alarm")
    assert np.abs(values - result.column("forecast"))[-200:].max() < 6


class Failing(Arrses, frozen=True):
    def fit(self, history, seasons):
        if np.nanmean(history) > 500:
            raise ArithmeticError("no luck")
        return super().fit(history, seasons)


def test_a_fit_that_fails_affects_only_its_own_series(monkeypatch):
    monkeypatch.setitem(MODELS, "failing", Failing)
    values = noise(0, 2, 60) + np.array([[0], [1000]])
    result = replay(values, model="failing", **RARE)
    assert {(event.labels["item"], event.summary[-7:]) for event in result.events} == {("1", "no luck")}
    assert np.isfinite(result.column("forecast", 1)[1:]).all()
    np.testing.assert_array_equal(result.column("forecast"), replay(values, model="arrses", **RARE).column("forecast"))


def test_a_model_that_breaks_down_starts_again():
    engine = Engine([daily(**RARE)], keep_steps=True)
    collect(engine, grid(noise(0, 50)))
    engine.snapshot()["feed0.arena"][1:] *= np.where(engine.snapshot()["feed0.arena"][1:] > 50, np.nan, 1)
    result = collect(engine, grid(noise(1, 50), first=50), Close("f"))
    assert "no usable forecast" in result.of("refit")[0].summary
    assert result.column("state")[-1] == "in_control"


def test_a_long_season_alarms_at_most_when_it_is_first_seen():
    weekend = np.arange(600) // 24 % 7 >= 5
    result = replay(noise(0, 5, 600) - 30 * weekend, step=HOUR, period="1h", model="auto", **RARE)
    assert max(day_of(event.time) for event in result.of("alarm")) <= 7


def test_a_series_with_a_long_given_season_warms_for_two():
    states = replay(noise(0, 1300), model="naive", season=600).column("state")
    assert states[[1201, 1202]].tolist() == ["warming", "in_control"]


def test_a_record_spike_on_a_spiky_series_is_not_taken_for_a_calm():
    random = np.random.default_rng(0)
    values = random.uniform(1, 1.1, 1500) + (np.arange(1500) % 200 < 60) * (random.random(1500) < 0.3) * 50
    values[1440] = 90
    assert 1440 in [day_of(event.time) for event in replay(values).of("alarm")]
