"""Smoothing methods are ARIMA models with particular coefficients, so separate recursions must agree."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polypow

from tests.published import classic
from trigg.models import recursion
from trigg.models.model import Seasons, fitted
from trigg.models.recursions.arma import arma_row
from trigg.models.registry import model_from

VALUES = np.tile(classic("housing_starts"), 12)  # long enough for the different starts to be forgotten


def outlook(row):
    """The forecasts and responses for 26 leads."""
    both = np.empty((2, 26))
    recursion.project(row, both[0], both[1])
    return both


def assert_is_arima(setting, ar, ma, *seasons):
    """`ar` and `ma` are polynomials in B."""
    arima = fitted("arima", arma_row(-np.asarray(ar)[1:], ma[1:], VALUES[0]), VALUES, 0)
    smoothing = model_from(setting).fit(VALUES, Seasons(seasons))
    assert smoothing.forecasts[-50:] == pytest.approx(arima.forecasts[-50:], rel=1e-5)
    assert outlook(smoothing.row) == pytest.approx(outlook(arima.row), rel=1e-5)


def test_simple_smoothing_is_arima_011():
    assert_is_arima({"name": "ses", "alpha": 0.3}, [1, -1], [1, -0.7])


def test_holt_is_arima_022():
    alpha, beta = 0.4, 0.2
    assert_is_arima(
        {"name": "holt", "alpha": alpha, "beta": beta}, [1, -2, 1], [1, alpha + alpha * beta - 2, 1 - alpha]
    )


def test_damped_holt_is_arima_112():
    alpha, beta, phi = 0.4, 0.2, 0.9
    ma = [1, alpha + phi * alpha * beta - 1 - phi, phi * (1 - alpha)]
    assert_is_arima({"name": "holt", "alpha": alpha, "beta": beta, "phi": phi}, [1, -1 - phi, phi], ma)


def test_additive_holt_winters_is_a_seasonal_arima():
    alpha, beta, gamma = 0.3, 0.1, 0.5
    ar = np.convolve([1, -1], [1, 0, 0, 0, -1])
    psi = [1] + [alpha * (1 + j * beta) + (j % 4 == 0) * gamma * (1 - alpha) for j in range(1, 6)]
    setting = {"name": "holt_winters", "alpha": alpha, "beta": beta, "gamma": gamma, "seasonal": "additive"}
    assert_is_arima(setting, ar, np.convolve(ar, psi)[:6], 4)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_smoothing_of_order_n_is_arima_0nn(order):
    assert_is_arima({"name": "brown", "order": order, "beta": 0.8}, polypow([1, -1], order), polypow([1, -0.8], order))


def test_a_wandering_level_seen_through_noise_is_arima_011():
    q = 0.5
    level = {"transition": [[1]], "observation": [1], "state_noise": [[q]], "observation_noise": 1}
    assert_is_arima({"name": "kalman", **level}, [1, -1], [1, (np.sqrt(q**2 + 4 * q) - 2 - q) / 2])
