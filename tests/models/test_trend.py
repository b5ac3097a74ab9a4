import numpy as np
import pytest

from tests.published import classic
from trigg.models import Forecaster

T = np.arange(1.0, 81)
CURVES = {
    "linear": 5 + 2 * T,
    "polynomial": 50 - 3 * T + 0.1 * T**2,
    "exponential": 3 * 1.04**T,
    "reciprocal": np.exp(5 - 3 / T),
    "logistic": 900 / (1 + 40 * np.exp(-0.1 * T)),
    "gompertz": 900 * np.exp(-4 * np.exp(-0.06 * T)),
}


def trend(curve, values, season=1):
    return Forecaster({"name": "trend", "curve": curve}, values, season)


@pytest.mark.parametrize("curve", CURVES)
def test_each_curve_is_recovered_with_its_season(curve):
    swing = np.resize([0.1, -0.2, 0.3, -0.2], 80)
    values = CURVES[curve] + 10 * swing if curve in ("linear", "polynomial") else CURVES[curve] * np.exp(swing)
    history = np.where(T % 13 == 0, np.nan, values)[:58]
    assert trend(curve, history, 4).forecast(22) == pytest.approx(values[58:], rel=1e-5)


def test_a_line_with_dummies_is_ordinary_least_squares():
    values, t = classic("airline")[:100], np.arange(112)
    columns = np.column_stack([t, np.eye(12)[t % 12]])
    expected = columns[100:] @ np.linalg.lstsq(columns[:100], values)[0]
    assert trend("linear", values, 12).forecast(12) == pytest.approx(expected)


@pytest.mark.parametrize("curve", CURVES)
def test_updating_keeps_up_with_fitting_again(curve):
    values = CURVES[curve] * np.exp(np.random.default_rng(0).normal(0, 0.03, 80))
    updated = trend(curve, values[:60])
    for value in values[60:]:
        updated.update(value)
    tolerance = 0.01 if curve in ("logistic", "gompertz") else 1e-9
    assert updated.forecast(10) == pytest.approx(trend(curve, values).forecast(10), rel=tolerance)


def test_a_line_stands_in_for_a_log_curve_when_a_value_is_not_positive():
    assert trend("exponential", [-2, 0, 2, 4, 6]).forecast(2) == pytest.approx([8, 10])


@pytest.mark.filterwarnings("error")
def test_it_warns_past_a_lead_of_half_the_history():
    forecaster = trend("linear", CURVES["linear"][:20])
    forecaster.forecast(10)
    with pytest.warns(UserWarning, match="half its history"):
        forecaster.forecast(11)
