import numpy as np
import pytest

from tests.models.running import ahead
from tests.published import REFERENCE, classic
from trigg.models.model import Seasons
from trigg.models.recursions.components import ALPHA, MULTIPLICATIVE
from trigg.models.registry import model_from


@pytest.mark.parametrize("seasonal", ["additive", "multiplicative"])
def test_holt_winters_agrees_with_r(seasonal):
    airline, expected = classic("airline"), REFERENCE["holt_winters"][seasonal]
    model = model_from({"name": "holt_winters", "alpha": 0.3, "beta": 0.05, "gamma": 0.4, "seasonal": seasonal})
    fit = model.fit(airline, Seasons((12,)))
    assert np.nansum((airline - fit.forecasts) ** 2) == pytest.approx(expected["sse"], rel=1e-7)
    assert ahead(fit.row, 3)[0] == pytest.approx(expected["forecast_1_to_3"], rel=1e-7)


def test_a_fitted_constant_is_the_one_that_made_the_series():
    errors = np.random.default_rng(0).normal(size=3000)
    values = np.cumsum(0.3 * errors) + 0.7 * errors  # the series for which simple smoothing at 0.3 is exact
    assert model_from("ses").fit(values, Seasons()).row[ALPHA] == pytest.approx(0.3, abs=0.03)


def test_a_damped_slope_levels_off_where_its_geometric_series_ends():
    row = model_from({"name": "holt", "alpha": 1, "beta": 1, "phi": 0.8}).fit(2.0 * np.arange(20), Seasons()).row
    assert ahead(row, 200)[0][-1] == pytest.approx(38 + 2 * 0.8 / (1 - 0.8))


def test_holt_winters_chooses_a_multiplicative_season_for_the_airline_data():
    assert model_from("holt_winters").fit(classic("airline"), Seasons((12,))).row[MULTIPLICATIVE]


def test_holt_winters_learns_two_seasons_at_once():
    values = 50 + np.resize([3, -1, -2], 260) + np.resize([4, 0, 0, 0, -4], 260)
    row = model_from("holt_winters").fit(values[:240].astype(float), Seasons((3, 5))).row
    assert ahead(row, 20)[0] == pytest.approx(values[240:], abs=0.15)


def test_a_day_that_is_always_zero_does_not_upset_a_multiplicative_level():
    week = np.array([1, 1, 1, 1, 1.5, 2, 0])
    values = np.random.default_rng(1).poisson(40 * np.resize(week, 140)).astype(float)
    row = model_from({"name": "holt_winters", "seasonal": "multiplicative"}).fit(values, Seasons((7,))).row
    assert ahead(row, 7)[0] == pytest.approx(40 * week, abs=6)


def test_naive_repeats_the_last_season_or_the_last_value():
    values = np.array([5.0, 9, 1, 6, 8, 2, 7, 7, 3])
    assert ahead(model_from("naive").fit(values, Seasons((3,))).row, 4)[0].tolist() == [7, 7, 3, 7]
    assert ahead(model_from({"name": "naive", "seasonal": False}).fit(values, Seasons((3,))).row, 2)[0].tolist() == [
        3,
        3,
    ]


def test_theta_goes_on_at_half_the_slope_and_keeps_the_season():
    times, factors = np.arange(88), np.resize([1.2, 0.9, 0.8, 1.1], 88)
    row = model_from({"name": "theta", "alpha": 1}).fit(((100 + 2 * times) * factors)[:80], Seasons((4,))).row
    assert ahead(row, 8)[0] == pytest.approx((258 + np.arange(1, 9)) * factors[80:], rel=0.005)


def test_harmonic_keeps_a_few_waves_of_a_long_season_and_forecasts_near_the_noise():
    turns = 2 * np.pi * np.arange(4 * 288) / 288
    signal = 100 + 20 * np.sin(turns) + 8 * np.cos(3 * turns)
    values = signal + np.random.default_rng(2).normal(0, 5, len(signal))
    row = model_from("harmonic").fit(values[: 3 * 288], Seasons((288,))).row
    assert len(row) < 40
    assert ahead(row, 144)[0] == pytest.approx(signal[3 * 288 :][:144], abs=3)
