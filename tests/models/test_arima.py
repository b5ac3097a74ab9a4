import math

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from tests.models.running import ahead, autoregressive, errors, fit
from tests.published import REFERENCE, classic
from trigg.models.fitting.likelihood import Orders, Search, estimate
from trigg.models.fitting.scales import box_cox_power
from trigg.models.methods.arima import differences_needed
from trigg.models.recursions.arma import POWER, TERMS, box_cox, un_box_cox

AIRLINE = {"name": "arima", "order": [0, 1, 1], "seasonal_order": [0, 1, 1]}
EXPECTED = REFERENCE["sarima"]


def maximum(values, orders):
    terms = orders.terms
    return estimate(values, orders, Search([0.1] * terms, [0.99] * terms, [math.inf] * terms, math.inf, 1e-10))


def test_the_airline_model_agrees_with_r():
    row = fit(AIRLINE | {"power": 1}, np.log(classic("airline")), 12).row
    forecasts, responses = ahead(row, 12)
    ma = row[TERMS:].reshape(3, -1)[1]
    assert ma[[0, 11]] == pytest.approx([EXPECTED["ma"], EXPECTED["seasonal_ma"]], abs=1e-4)
    assert forecasts[[0, 11]] == pytest.approx(EXPECTED["forecast_1_and_12"], abs=1e-5)
    spread = np.sqrt(EXPECTED["sigma2"] * np.cumsum(responses**2))
    assert spread[[0, 11]] == pytest.approx(EXPECTED["se_1_and_12"], rel=1e-4)


def test_its_variance_and_likelihood_agree_with_r():
    found = maximum(np.log(classic("airline")), Orders(0, 1, 1, 0, 1, 1, 12))
    assert found.variance == pytest.approx(EXPECTED["sigma2"], rel=1e-4)
    assert found.log_likelihood == pytest.approx(EXPECTED["loglik"], abs=0.005)  # R's start is only nearly diffuse


def test_the_likelihood_is_the_normal_density_of_the_whole_series():
    values = 3 + autoregressive(np.random.default_rng(0).normal(size=60), 0.5, -0.3, 0, 0.3)
    found = maximum(values, Orders(2, 0, 1, 1, 0, 1, 4, constant=True))
    psi = lfilter(found.ma, found.ar, np.eye(1, 5000)[0])
    covariance = found.variance * toeplitz([psi[lag:] @ psi[: len(psi) - lag] for lag in range(60)])
    centred = values - found.mean
    density = -(np.linalg.slogdet(2 * np.pi * covariance)[1] + centred @ np.linalg.solve(covariance, centred)) / 2
    assert found.log_likelihood == pytest.approx(density, abs=1e-6)


def test_a_logarithmic_model_forecasts_the_mean_of_the_lognormal():
    means = np.exp(np.array(EXPECTED["forecast_1_and_12"]) + np.square(EXPECTED["se_1_and_12"]) / 2)
    assert ahead(fit(AIRLINE | {"power": 0}, classic("airline"), 12).row, 12)[0][[0, 11]] == pytest.approx(means, 1e-4)


def test_a_square_root_model_forecasts_the_mean_of_the_square():
    values = (10 + np.random.default_rng(4).normal(0, 2, 2000)) ** 2
    row = fit({"name": "arima", "order": [0, 0, 0], "power": 0.5}, values).row
    assert ahead(row, 3)[0] == pytest.approx(values.mean(), rel=1e-3)


def test_left_to_itself_it_transforms_and_differences_the_airline_data():
    airline = classic("airline")
    row = fit("arima", airline[:120], 12).row
    assert row[POWER] < 1
    assert np.abs(errors(row, airline[120:]) / airline[120:]).mean() < 0.035


def test_it_identifies_an_autoregression():
    values = 50 + autoregressive(np.random.default_rng(1).normal(size=1500), 0.9, -0.5)
    psi = lfilter([1], [1, -0.9, 0.5], np.eye(1, 8)[0])
    assert ahead(fit("arima", values).row, 8)[1] == pytest.approx(psi, abs=0.07)


def test_a_series_needs_as_many_differences_as_it_had_sums():
    noise = np.random.default_rng(2).normal(size=300)
    assert [differences_needed(each) for each in (noise, noise.cumsum(), noise.cumsum().cumsum())] == [0, 1, 2]


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_the_power_follows_how_the_noise_grows_with_the_level(power):
    level = np.geomspace(100, 5000, 600)
    assert box_cox_power(level + 15 * (level / 100) ** (1 - power) * np.random.default_rng(3).normal(size=600)) == power


@pytest.mark.parametrize("power", [0.0, 0.3, 0.5, 1.0])
def test_the_transform_can_be_undone_at_zero_and_below(power):
    for value in (-40.0, 0.0, 1.0, 2.0, 1e6):
        assert un_box_cox(box_cox(value, power, 2.0), power, 2.0) == pytest.approx(value)
