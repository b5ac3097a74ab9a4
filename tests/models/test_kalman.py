import numpy as np
import pytest

from tests.published import REFERENCE, classic
from trigg.models import Forecaster, recursion
from trigg.models.model import Seasons
from trigg.models.recursion import FORECAST
from trigg.models.recursions.linear_system import NOISE, SIZE, VARIANCE, layout
from trigg.models.registry import model_from

EXPECTED = REFERENCE["kalman"]
LOCAL_TREND = {
    "name": "kalman",
    "transition": [[1, 1], [0, 1]],
    "observation": [1, 0],
    "state_noise": [[0.6, 0], [0, 0.01]],
    "observation_noise": 0.3,
    "state": [96.2, 0],
    "covariance": [[10, 0], [0, 10]],
}
VALUES = classic("business_formation")
VALUES[50:53] = np.nan


def fitted_row(setting, values, *seasons):
    return model_from(setting).fit(values, Seasons(seasons)).row


def test_the_forecast_after_three_missing_values_agrees_with_statsmodels():
    row = fitted_row(LOCAL_TREND, VALUES[:53])
    assert {"forecast": row[FORECAST], "variance": row[VARIANCE]} == pytest.approx(EXPECTED["row_54"])


def test_the_last_state_and_the_sixth_forecast_agree_with_statsmodels():
    row = fitted_row(LOCAL_TREND, VALUES)
    filtered = np.linalg.solve(LOCAL_TREND["transition"], row[layout(row).state : layout(row).spread])
    assert filtered == pytest.approx(EXPECTED["last_filtered_state"])
    forecasts, responses = np.empty(6), np.empty(6)
    recursion.project(row, forecasts, responses)
    assert forecasts[5] == pytest.approx(EXPECTED["forecast_6"])
    assert row[VARIANCE] * np.sum(responses**2) == pytest.approx(EXPECTED["variance_6"])


def test_a_diffuse_start_with_no_state_noise_is_least_squares():
    setting = LOCAL_TREND | {"state_noise": [[0, 0], [0, 0]], "state": None, "covariance": None}
    line = np.polyfit(np.arange(30), VALUES[:30], 1)
    assert Forecaster(setting, VALUES[:30]).forecast(2) == pytest.approx(np.polyval(line, [30, 31]))


def test_maximum_likelihood_recovers_the_ratio_of_the_variances():
    noise = np.random.default_rng(0).normal(size=(2, 600))
    row = fitted_row("kalman", 50 + np.cumsum(0.5 * noise[0]) + noise[1])
    assert row[layout(row).noises :].tolist() == [0, 0, pytest.approx(0.25, rel=0.3)]


def test_a_random_walk_keeps_a_floor_under_the_observation_variance():
    walk = np.cumsum(np.convolve(np.random.default_rng(0).normal(size=300), [1, 0.5]))
    row = fitted_row({"name": "kalman", "slope": False}, walk)
    assert row[NOISE] / row[VARIANCE] == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("lengths", [(7,), (52,), (24, 168)])
def test_seasons_are_learned_down_to_the_noise(lengths):
    t = np.arange(900)
    signal = 0.05 * t + sum(5 * np.sin(2 * np.pi * t / s) + 2 * np.cos(4 * np.pi * t / s) for s in lengths)
    values = signal + np.random.default_rng(0).normal(size=900)
    forecasts = Forecaster("kalman", values[:800], lengths).forecast(100)
    assert np.abs(forecasts - signal[800:]).mean() < 0.5


def test_the_covariance_stays_symmetric_and_positive():
    row = fitted_row("kalman", np.tile(classic("airline"), 20), 12)
    size = int(row[SIZE])
    covariance = row[layout(row).covariance : layout(row).work].reshape(size, size)
    assert covariance == pytest.approx(covariance.T, abs=1e-9)
    assert np.linalg.eigvalsh(covariance)[0] > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observation": None}, "also needs observation"),
        ({"observation": [1]}, "observation must have 2 numbers"),
        ({"observation": [0, 0]}, "all zeros"),
        ({"transition": [[1, 1], [1]]}, "transition must be square"),
        ({"transition": [[1, float("nan")], [0, 1]]}, "finite"),
        ({"state_noise": [[1, 2], [2, 1]]}, "no negative eigenvalue"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"state": None}, "needs state"),
        ({"observation_noise": 0}, "observation_noise"),
        ({"damped": True}, "do not apply"),
    ],
)
def test_unusable_matrices_are_refused_with_the_cause(change, message):
    with pytest.raises(ValueError, match=message):
        model_from(LOCAL_TREND | change)
