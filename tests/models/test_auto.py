import numpy as np
import pytest

from tests.models.running import ahead, autoregressive, errors, fit
from tests.published import REFERENCE, classic
from trigg.models import Forecaster, recursion
from trigg.models.recursion import FORECAST

WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.3, 1.7, 0.5])
STEADY = {
    "normal": lambda rng, n: 100 + rng.normal(size=n),
    "heavy tails": lambda rng, n: 100 + rng.standard_t(3, n),
    "skewed": lambda rng, n: rng.lognormal(3, 0.8, n),
    "counts": lambda rng, n: rng.poisson(2, n),
    "weekly counts": lambda rng, n: rng.poisson(30 * np.resize(WEEK, n)),
    "shut on Sundays": lambda rng, n: rng.poisson(30 * np.resize([1, 1, 1, 1, 1, 2, 0], n)),
    "lumpy": lambda rng, n: (rng.random(n) < 0.15) * (1 + rng.poisson(5, n)),
}


def daily(values):
    return fit("auto", values, 7, certain=False)


def streams(make, count=30, length=640):
    return [make(np.random.default_rng(seed), length).astype(float) for seed in range(count)]


def later_errors(values):
    return errors(daily(values[:140]).row, values[140:])


@pytest.mark.parametrize("family", STEADY)
def test_on_a_steady_series_it_is_slow_and_forecasts_the_mean(family):
    made = streams(STEADY[family])
    speeds = np.array([ahead(daily(each[:140]).row, 15)[1][1:].mean() for each in made])
    later = np.concatenate([later_errors(each) for each in made])
    assert np.mean(speeds < 0.025) >= 0.9
    assert abs(later.mean()) < 0.03 * later.std()


@pytest.mark.parametrize("carried", [-0.5, 0.4, 0.7, 1.0])
def test_its_errors_are_white_on_an_autoregression_or_a_random_walk(carried):
    later = np.concatenate(
        [later_errors(y) for y in streams(lambda r, n: 500 + autoregressive(r.normal(size=n), carried))]
    )
    assert abs(np.corrcoef(later[1:], later[:-1])[0, 1]) < 0.06
    assert later.var() < 1.06


@pytest.mark.parametrize("since", [0, 115])
def test_a_slope_is_followed_without_lagging_whether_old_or_new(since):
    made = streams(lambda rng, n: 100 + 0.2 * np.maximum(np.arange(n) - since, 0) + rng.normal(size=n))
    later = np.concatenate([later_errors(each) for each in made])
    assert abs(later.mean()) < 0.2
    assert later.var() < 1.3


def test_the_errors_of_a_fit_predict_those_after_it_once_what_it_estimated_is_allowed_for():
    times = np.arange(700)
    values = (
        100 + np.resize(np.random.default_rng(0).normal(0, 5, 168), 700) + np.random.default_rng(1).normal(size=700)
    )
    found = fit("auto", values[:504], 168)
    allowed = (
        np.nanmean((values[times < 504] - found.forecasts) ** 2) * (504 + found.estimated) / (504 - found.estimated)
    )
    assert allowed == pytest.approx(np.mean(errors(found.row, values[504:]) ** 2), rel=0.35)


def test_a_gross_outlier_in_the_history_changes_little():
    airline = classic("airline")
    spoilt = np.where(np.arange(144) == 130, 9000, airline)
    assert ahead(fit("auto", spoilt, 12).row, 12)[0] == pytest.approx(ahead(fit("auto", airline, 12).row, 12)[0], 0.03)


def test_a_gross_outlier_does_not_hide_a_season():
    values = 100 + np.resize(5 * WEEK, 140) + np.random.default_rng(0).normal(size=140)
    values[70] = 1e6
    assert ahead(daily(values).row, 7)[0] == pytest.approx(100 + 5 * WEEK, abs=0.8)


def test_a_series_prone_to_spikes_passes_over_a_lone_one_but_not_a_lasting_change():
    rng = np.random.default_rng(0)
    row = daily(10 + rng.normal(size=140) + 200 * (np.arange(140) % 33 == 20)).row
    before = row[FORECAST]
    errors(row, np.array([300.0]))
    assert row[FORECAST] == before == pytest.approx(10, abs=0.3)
    errors(row, np.full(20, 300.0))
    assert row[FORECAST] > 30


def test_demand_that_dies_fades_and_a_large_return_does_not_make_it_negative():
    row = fit("auto", [5, 0, 12, 0, 0, 7, 3, 0, 9, 0, 0, 14, 2, 0, 6, 0, 8, 0], 52, certain=False).row
    assert "occasional demand" in recursion.describe(row)
    errors(row, np.zeros(20))
    assert 0 < row[FORECAST] < 0.5
    errors(row, np.array([-400.0]))
    assert (ahead(row, 4)[0] == 0).all()


def test_a_long_season_with_no_noise_is_forecast_exactly():
    values = np.resize(np.where(np.arange(288) // 96 == 1, 80.0, 20.0), 1000)
    assert errors(fit("auto", values[:578], 288, 2016, certain=False).row, values[578:]) == pytest.approx(0, abs=1e-6)


def test_an_hourly_pattern_goes_on_being_learned_where_the_level_wanders():
    rng, times = np.random.default_rng(0), np.arange(3000)
    shapes = np.resize(rng.normal(0, 6, 24), 3000), np.resize(rng.normal(0, 3, 168), 3000)
    values = 500 + shapes[0] + shapes[1] * np.where(times < 1200, 1, -1) + rng.normal(size=3000).cumsum()
    assert (
        errors(fit("auto", values[:1008], 24, 168, certain=False).row, values[1008:])[-300:].std() < 3
    )  # the old pattern would miss by 8.5


def test_it_picks_up_a_season_as_the_history_grows():
    values = np.random.default_rng(0).poisson(200 * np.resize(WEEK, 70))
    forecaster = Forecaster("auto")
    for value in values:
        forecaster.update(value)
    assert forecaster.forecast(7) == pytest.approx(200 * WEEK, rel=0.12)


def test_it_matches_the_best_methods_of_the_1979_tournament():
    best = {name: mse for name, mse in REFERENCE["published"]["tournament_1979"].items() if name != "source"}
    ratios = [np.mean(errors(fit("auto", classic(k)[:-36], 12).row, classic(k)[-36:]) ** 2) / best[k] for k in best]
    assert np.exp(np.log(ratios).mean()) < 1.05
