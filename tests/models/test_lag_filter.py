import numpy as np
import pytest

from tests.published import REFERENCE, classic
from trigg.models import Forecaster, recursion
from trigg.models.model import Seasons
from trigg.models.recursion import FORECAST
from trigg.models.recursions.lag_filter import LAST, OFFSET, WEIGHTS, bounds
from trigg.models.registry import model_from
from trigg.models.statistics.whitening import autoregression, lagged

AIRLINE = classic("airline")
CHANGES = np.diff(AIRLINE[:102])
PUBLISHED = REFERENCE["published"]["airline_102"]


def mapes(forecasts):
    return [100 * np.abs(forecasts / AIRLINE[102:138] - 1)[:months].mean() for months in (12, 24, 36)]


def airline_fit(name):
    """The final weights, and their mean squared error over the history."""
    row = model_from(name).fit(AIRLINE[:102], Seasons((12,))).row
    shifted = CHANGES + row[OFFSET]
    return row[WEIGHTS : bounds(row)[0]], np.nanmean(
        (shifted - lagged(shifted, range(1, 13)) @ row[WEIGHTS : bounds(row)[0]]) ** 2
    )


def test_least_squares_gives_the_published_airline_fit_and_errors():
    weights, residuals = autoregression(CHANGES, range(1, 13), constant=False)
    changes = list(CHANGES)
    for _ in range(36):
        changes.append(weights @ changes[:-13:-1])
    assert np.nanmean(residuals**2) == pytest.approx(PUBLISHED["least_squares"]["fit_mse"], abs=0.005)
    assert weights[11] == pytest.approx(PUBLISHED["least_squares"]["lag_12"], abs=0.0005)
    assert mapes(AIRLINE[101] + np.cumsum(changes[-36:])) == pytest.approx(PUBLISHED["least_squares"]["mape"], abs=0.02)


def test_the_adaptive_filter_is_within_a_tenth_of_its_published_airline_fit_and_errors():
    (weights, error), published = airline_fit("adaptive_filter"), PUBLISHED["adaptive_filter"]
    assert [error, weights[11]] == pytest.approx([published["fit_mse"], published["lag_12"]], rel=0.1)
    assert mapes(Forecaster("adaptive_filter", AIRLINE[:102], 12).forecast(36)) == pytest.approx(published["mape"], 0.1)


def test_aep_fits_the_airline_series_as_published():
    (weights, error), published = airline_fit("aep"), PUBLISHED["aep"]
    assert [error, weights[11]] == pytest.approx([published["fit_mse"], published["lag_12"]], rel=0.05)


def test_the_adaptive_filter_follows_an_example_worked_by_hand():
    # x = (3, 4), newest first, and the next change is 2: φ = 2·0.25·2·(3, 4)/25 = (0.12, 0.16), then 0.12·2 + 0.16·3
    forecaster = Forecaster({"name": "adaptive_filter", "lags": 2, "rate": 0.25}, [10, 14, 17, 19])
    assert forecaster.forecast()[0] == pytest.approx(19.72)


def test_aep_limits_each_move_to_a_share_of_the_weight():
    # φ = (½, ½) expects a change of 2, and 50 comes: both weights rise by the limit, a tenth
    assert Forecaster({"name": "aep", "lags": 2}, [0, 2, 4, 54]).forecast()[0] == pytest.approx(54 + 0.55 * (50 + 2))


def test_weights_on_past_errors_learn_a_moving_average():
    noise = np.random.default_rng(0).normal(size=3001)
    setting = {"name": "adaptive_filter", "lags": 1, "errors": 1, "rate": 0.005}
    row = model_from(setting).fit(np.cumsum(noise[1:] - 0.7 * noise[:-1]), Seasons()).row
    assert row[WEIGHTS : bounds(row)[0]] == pytest.approx([0, -0.7], abs=0.15)


def test_a_jump_after_a_flat_stretch_does_not_throw_the_weights():
    row = model_from("adaptive_filter").fit(np.array([5, 5, 5, 5, 5 + 1e-9]), Seasons()).row
    recursion.step(row, 500.0)
    assert row[FORECAST] == pytest.approx(row[LAST], rel=0.01)
