"""A fault alarms every time, and its alarm stays open until it is over."""

import numpy as np
import pytest

from tests.daemon.engine.driving import daily, day_of, micros, noise, replay
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY, MINUTE

ALONE = {"cohorts": (), "model": "auto"}
RARE = {"false_alarm_every": 100_000}
WEEK = np.array([0.8, 0.9, 1.0, 1.0, 1.4, 1.5, 0.4])


def shops(seed, count, days):
    """Thousands a day, with a weekly pattern and heavy tails."""
    random = np.random.default_rng(seed)
    return np.round(3000 * np.resize(WEEK, days) * np.exp(0.06 * random.standard_t(4, (count, days))))


@pytest.mark.parametrize("length", [1, 3, 14])
def test_the_seventh_outage_is_caught_like_the_first(length):
    values = shops(length, 40, 900)
    starts = 120 + 100 * np.arange(7) + np.random.default_rng(0).integers(0, 30, (40, 7))
    for row, days in zip(values, starts, strict=True):
        row[days[:, None] + np.arange(length)] = 0
    result = replay(values, **ALONE)
    alarms = [np.array([day_of(event.time) for event in result.of("alarm", item)]) for item in range(40)]
    during = np.array(
        [np.searchsorted(a, s + length + 5) - np.searchsorted(a, s) for a, s in zip(alarms, starts, strict=True)]
    )
    assert (during > 0).mean(axis=0).min() >= 0.9
    assert during.mean() < 1.1


def test_a_series_without_noise_alarms_wherever_a_gross_value_falls():
    values = np.tile(np.where(np.arange(200) % 7 < 5, 40.0, 50.0), (25, 1))
    values[np.arange(25), 150 + np.arange(25)] = 400
    result = replay(values, **ALONE)
    assert [
        (event.labels["item"], day_of(event.time)) for event in sorted(result.of("alarm"), key=lambda e: e.time)
    ] == [(str(item), 150 + item) for item in range(25)]


def test_a_sensor_is_not_reported_for_less_than_one_of_its_steps():
    values = np.round(2 * (20.2 + 0.15 * noise(0, 40, 1500, mean=0))) / 2
    alarms = [event for event in replay(values, **ALONE).of("alarm") if event.kind == "outlier"]
    assert not [event.summary for event in alarms if abs(event.observed - event.expected) < 0.5]
    values[:, -1] = 23
    assert sum(day_of(event.time) == 1499 for event in replay(values, **ALONE).of("alarm")) >= 38


def test_spikes_that_come_every_few_weeks_become_ordinary_and_a_larger_one_does_not():
    values = noise(0, 900)
    values[30 + np.cumsum(np.random.default_rng(0).integers(10, 30, 40))] += 30
    values[890] += 200
    days = [day_of(event.time) for event in replay(values, **ALONE).of("alarm")]
    assert days[0] < 70
    assert days[-1] == 890
    assert sum(450 < day < 890 for day in days) <= 1  # of some 20 spikes, with a budget of half an alarm


def test_a_fault_stays_open_until_recovery_which_brings_the_model_back_without_an_alarm():
    values = shops(0, 1, 300)[0]
    values[200:220] /= 2
    result = replay(values, model="auto", **RARE)
    (alarm,), (resolved,) = result.of("alarm"), result.of("resolved")
    assert (resolved.alarm, resolved.reason, day_of(resolved.onset)) == (alarm.id, "recovered", 200)
    assert 220 <= day_of(resolved.time) <= 226
    assert resolved.size / resolved.expected == pytest.approx(-0.5, abs=0.05)
    np.testing.assert_allclose(result.column("forecast")[228:242], 3000 * np.resize(WEEK, 300)[228:242], rtol=0.1)


@pytest.mark.parametrize(
    ("step", "settings", "lasts"),
    [(DAY, {}, 28 * DAY), (DAY, {"settle_after": "90d"}, 90 * DAY), (5 * MINUTE, {"period": "5m"}, DAY)],
)
def test_a_lasting_change_settles_after_the_stated_time(step, settings, lasts):
    values = noise(0, 1500) - 50 * (np.arange(1500) >= 1000)
    result = replay(values, step=step, **settings, **RARE)
    (alarm,), (resolved,) = result.of("alarm"), result.of("resolved")
    assert (resolved.reason, micros(resolved.time) - micros(alarm.time)) == ("settled", lasts)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"settle_after": "soon"}, "settle_after"),
        ({"monitors": ({"name": "baseline", "limit": 3},)}, "has no options"),
        ({"cohorts": (("a",), ("b",), ("c",), ("d",), ("e",))}, "the limit is 4"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Engine([daily(**settings)])


def test_a_stop_is_over_when_the_series_comes_back_higher():
    values = noise(0, 260)
    values[200:203], values[203:] = 0, values[203:] + 8
    result = replay(values, **RARE)
    first = result.of("resolved")[0]
    assert (first.reason, first.direction) == ("recovered", "down")
    assert day_of(first.time) <= 207
    assert [event.direction for event in result.of("alarm")[1:]] in ([], ["up"])
