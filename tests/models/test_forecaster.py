import numpy as np
import pytest

import trigg.models
from trigg.models import Forecaster


def test_the_public_surface_is_one_class():
    assert trigg.models.__all__ == ["Forecaster"]


def test_there_is_no_forecast_before_a_value_and_no_interval_before_an_error():
    forecaster = Forecaster("ses")
    forecaster.update(None)
    assert np.isnan(forecaster.forecast(2)).all()
    assert "no values yet" in repr(forecaster)
    forecaster.update(5)
    assert forecaster.forecast(2).tolist() == [5, 5]
    assert np.isnan(forecaster.interval(2)).all()


def test_fed_one_value_at_a_time_it_picks_up_a_season():
    forecaster, week = Forecaster(), np.array([10, 12, 11, 15, 20, 25, 5])
    for value in np.tile(week, 15) + np.random.default_rng(0).normal(0, 0.3, 105):
        forecaster.update(value)
    assert forecaster.forecast(7) == pytest.approx(week, abs=1)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_intervals_hold_their_level_at_every_lead(level):
    noise = np.random.default_rng(0).normal(size=(2, 2500))
    values = np.cumsum(0.5 * noise[0]) + noise[1]
    forecaster, inside = Forecaster("ses", values[:100]), []
    for t in range(100, 2490):
        lower, upper = forecaster.interval(6, level)
        inside.append((lower < values[t : t + 6]) & (values[t : t + 6] < upper))
        forecaster.update(values[t])
    assert np.mean(inside, axis=0) == pytest.approx(level, abs=0.025)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Forecaster("kalmann"), 'Did you mean "kalman"'),
        (lambda: Forecaster({"name": "arrses", "beta": 2}), "beta"),
        (lambda: Forecaster(season=0), "season must be"),
        (lambda: Forecaster(season="12"), "season must be"),
        (lambda: Forecaster(history=[1, np.inf]), "too large"),
        (lambda: Forecaster().forecast(0), "horizon"),
        (lambda: Forecaster().interval(1, 95), "as in 0.95"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
