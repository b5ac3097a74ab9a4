import numpy as np
import pytest

from tests.published import REFERENCE, classic
from trigg.models import Forecaster
from trigg.models.statistics.decomposition import census, classical, henderson

T = np.arange(180)
WAVE = np.sin(T * np.pi / 6)
NOISE = np.random.default_rng(0).normal(size=180)


def test_seasonal_indices_of_the_airline_series_agree_with_r():
    indices = classical(classic("airline"), 12, multiplicative=True).seasonal[:12]
    assert indices == pytest.approx(REFERENCE["decomposition"]["seasonal_indices"])


@pytest.mark.parametrize("method", [classical, census])
@pytest.mark.parametrize("length", [7, 12])
def test_a_line_and_a_fixed_season_are_split_exactly(method, length):
    season = np.sin(T * 2 * np.pi / length)
    parts = method(3 + 0.5 * T + season, length, multiplicative=False)
    assert parts.seasonal == pytest.approx(season, abs=1e-9)
    assert parts.trend[6:-6] == pytest.approx(3 + 0.5 * T[6:-6])


def test_hendersons_five_term_weights_are_the_known_ones_and_keep_a_cubic():
    assert henderson(np.eye(21)[10], 2)[8:13] == pytest.approx(np.array([-21, 84, 160, 84, -21]) / 286)
    assert henderson(T**3.0, 6)[6:-6] == pytest.approx(T[6:-6] ** 3)


def test_census_follows_a_season_that_grows():
    season = 1 + (0.05 + T / 900) * WAVE
    values = (100 + T) * season * (1 + 0.005 * NOISE)
    errors = [np.abs(method(values, 12, True).seasonal - season).mean() for method in (census, classical)]
    assert errors[0] < errors[1] / 4


def test_census_keeps_an_outlier_out_of_the_season():
    values = 100 + 10 * WAVE + 0.5 * NOISE
    values[90] += 60
    assert np.abs(census(values, 12, False).seasonal - 10 * WAVE).max() < 3


def test_the_model_puts_the_season_back_at_the_right_phase():
    values = (100 + T) * (1 + 0.2 * WAVE)
    assert Forecaster("decomposition", values[:125], 12).forecast(12) == pytest.approx(values[125:137], rel=0.02)
