"""The checks that every registered model must pass. A new model inherits them by its line in the registry."""

import functools
import pickle

import numpy as np
import pytest

from trigg.models import Forecaster, recursion
from trigg.models.model import Seasons
from trigg.models.recursion import FORECAST
from trigg.models.recursions import blend
from trigg.models.registry import MODELS, model_from

# Options that lead to another recursion, or another branch of one.
VARIANTS = {
    "damped holt": {"name": "holt", "damped": True},
    "multiplicative holt_winters": {"name": "holt_winters", "seasonal": "multiplicative"},
    "logarithmic arima": {"name": "arima", "order": [0, 1, 1], "seasonal_order": [0, 1, 1], "power": 0},
    "combination by covariance": {"name": "combination", "members": ["theta", "harmonic"], "weights": "covariance"},
    "kalman with harmonics": {"name": "kalman", "harmonics": 2, "damped": True},
    "adaptive_filter with errors": {"name": "adaptive_filter", "lags": 4, "errors": 2},
    "additive decomposition": {"name": "decomposition", "seasonal": "additive"},
    **{f"{curve} trend": {"name": "trend", "curve": curve} for curve in ("polynomial", "exponential", "gompertz")},
    "quadratic brown": {"name": "brown", "order": 3, "harmonics": 2},
}
SETTINGS = {name: {"name": name} for name in MODELS} | VARIANTS
# Responses leave out what an error teaches these models' weights, so they are exact only with learning switched off.
LEARNING_WEIGHTS = ("adaptive_filter", "aep")

MONTHLY = Seasons((12,))
TIMES = np.arange(160)
NOISE = np.random.default_rng(0).normal(size=(2, len(TIMES)))
SERIES = 100 + 0.3 * TIMES + 10 * np.sin(TIMES * np.pi / 6) + np.cumsum(NOISE[0]) / 2 + NOISE[1]
PAST, FUTURE = SERIES[:120], SERIES[120:]
AWKWARD = {
    "constant": np.full(160, 7.3),
    "zero": np.zeros(160),
    "huge": SERIES * 1e97,
    "tiny": SERIES * 1e-100,
    "far from zero": SERIES + 1e12,
    "negative": -SERIES,
    "through zero": SERIES - 125,
    "mostly zero": np.where(NOISE[0] > 1.2, np.ceil(NOISE[1] ** 2 * 9), 0.0),
    "one spike": np.where(TIMES % 70 == 60, 1e9, 1.0),
    "flat, then moving": np.where(TIMES < 120, 5.0, SERIES),
    "moving, then zero": np.where(TIMES < 100, SERIES, 0.0),
    "positive, then negative": np.where(TIMES < 120, SERIES, -SERIES),
    "a straight line": 3.0 * TIMES,
    "doubling": 2.0 ** (TIMES / 4),
    "alternating": (-1.0) ** TIMES,
}
GAPS = {
    "at the start": TIMES < 30,
    "at the end": TIMES >= 100,
    "in the middle": (TIMES > 20) & (TIMES < 90),
    "at random": NOISE[1] > 0.3,
    "every other": TIMES % 2 == 1,
    "at one phase": TIMES % 12 == 0,
    "all but one": TIMES != 50,
    "all but a few": TIMES % 17 != 3,
}

pytestmark = [
    pytest.mark.parametrize("name", SETTINGS),
    pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:a trend curve"),
]


def fit(name, history, seasons=MONTHLY):
    return model_from(SETTINGS[name]).fit(history.copy(), seasons)


@functools.cache
def usual_fit(name):
    return fit(name, PAST)


def usual_row(name):
    return usual_fit(name).row.copy()


def run(row, values):
    forecasts = np.empty(len(values))
    recursion.run(row, np.array(values, dtype=float), forecasts)
    return forecasts


def project(row, horizon):
    forecasts, responses = np.empty(horizon), np.empty(horizon)
    recursion.project(row, forecasts, responses)
    return forecasts, responses


def stays_finite(row, values):
    return all(np.isfinite(each).all() for each in (*project(row, 30), run(row, values), *project(row, 1000)))


def test_a_fit_accounts_for_its_history(name):
    found = usual_fit(name)
    assert found.name in MODELS
    assert found.forecasts.shape == PAST.shape
    assert np.isfinite(found.forecasts[60:]).all()
    assert 0 <= found.estimated < len(PAST) / 2
    assert "nan" not in recursion.describe(found.row).split()


def test_it_forecasts_better_than_the_mean_of_the_last_season(name):
    means = np.array([SERIES[t - 12 : t].mean() for t in range(120, 160)])
    slack = 2 if name == "croston" else 1  # it is built to move slowly, and this series climbs
    assert np.mean((FUTURE - run(usual_row(name), FUTURE)) ** 2) < slack * np.mean((FUTURE - means) ** 2)


def test_the_same_history_gives_the_same_bits_and_is_left_as_it_was(name):
    history = PAST.copy()
    assert model_from(SETTINGS[name]).fit(history, MONTHLY).row.tobytes() == usual_row(name).tobytes()
    assert history.tobytes() == PAST.tobytes()


def test_restored_from_its_bytes_it_continues_identically(name):
    row = usual_row(name)
    run(row, FUTURE[:10])
    restored = np.frombuffer(row.tobytes()).copy()
    recursion.load(restored)
    assert run(restored, FUTURE[10:]).tobytes() == run(row, FUTURE[10:]).tobytes()


@pytest.mark.parametrize("size", [1, 7])
def test_batch_size_changes_nothing(name, size):
    whole, parts = usual_row(name), usual_row(name)
    forecasts = [run(parts, FUTURE[at : at + size]) for at in range(0, len(FUTURE), size)]
    assert np.concatenate(forecasts).tobytes() == run(whole, FUTURE).tobytes()
    assert parts.tobytes() == whole.tobytes()


def test_no_forecast_depends_on_later_data(name):
    def forecasts(values):
        forecaster, made = Forecaster(SETTINGS[name], season=4), []
        for value in values:
            made.append(forecaster.forecast()[0])
            forecaster.update(value)
        return made

    changed = np.where(TIMES < 26, SERIES, 3 * SERIES)
    np.testing.assert_array_equal(forecasts(SERIES[:30])[:27], forecasts(changed[:30])[:27])


def test_it_writes_only_inside_its_row(name):
    table = np.full((3, len(usual_row(name))), 42.0)
    table[1] = usual_row(name)
    run(table[1], [*FUTURE, np.nan])
    project(table[1], 30)
    recursion.shift(table[1], 1.0)
    assert (table[[0, 2]] == 42).all()


def test_projecting_leaves_the_row_alone_and_starts_from_its_forecast(name):
    row = usual_row(name)
    forecasts, responses = project(row, 30)
    assert row.tobytes() == usual_row(name).tobytes()
    assert (forecasts[0], responses[0]) == (pytest.approx(row[FORECAST], rel=1e-12), 1)
    assert project(row, 1)[0] == pytest.approx(forecasts[:1], rel=1e-12)


def test_projecting_agrees_with_stepping_through_missing_values(name):
    row = usual_row(name)
    assert project(row, 26)[0] == pytest.approx(run(row, [np.nan] * 26), rel=2e-3)


def test_responses_agree_with_a_small_error(name):
    setting = SETTINGS[name] | ({"rate": 0} if SETTINGS[name]["name"] in LEARNING_WEIGHTS else {})
    found = model_from(setting).fit(PAST, MONTHLY)
    plain = found.row
    nudged, responses = plain.copy(), project(plain, 15)[1]
    recursion.step(plain, plain[FORECAST])
    recursion.step(nudged, nudged[FORECAST] + 0.01)
    if found.name == "combination":  # nor do they count what it teaches a blend about its members
        for moved_member, member in zip(blend.blocks(nudged), blend.blocks(plain), strict=True):
            moved_member[blend.WEIGHT] = member[blend.WEIGHT]
        blend.mix(nudged)
    moved = (project(nudged, 14)[0] - project(plain, 14)[0]) / 0.01
    assert moved == pytest.approx(responses[1:], rel=0.1, abs=0.05)


@pytest.mark.parametrize("amount", [20.0, -20.0])
def test_a_shift_moves_the_forecast_and_it_stays_moved(name, amount):
    plain, shifted = usual_row(name), usual_row(name)
    recursion.shift(shifted, amount)
    assert shifted[FORECAST] - plain[FORECAST] == pytest.approx(amount, rel=1e-6)
    assert project(shifted, 14)[0] - project(plain, 14)[0] == pytest.approx(amount, rel=0.25)
    assert run(shifted, FUTURE[:14] + amount) - run(plain, FUTURE[:14]) == pytest.approx(amount, rel=0.25)


def test_a_starting_row_forecasts_from_its_first_value(name):
    row = model_from(SETTINGS[name]).start()
    recursion.load(row)
    assert recursion.describe(row)
    assert np.isnan(project(row, 3)[0]).all()
    forecasts = run(row, [np.nan, np.nan, 50.0])
    assert np.isnan(forecasts).all()
    assert row[FORECAST] == pytest.approx(50, rel=0.15)
    assert stays_finite(row, [np.nan, *SERIES])


@pytest.mark.parametrize("seasons", [MONTHLY, Seasons((2, 6)), Seasons(certain=False)], ids=["one", "two", "unknown"])
def test_a_history_of_any_length_gives_a_sane_forecast(name, seasons):
    for length in [*range(1, 17), 23, 24, 25, 26, 27, 36, 37]:
        row = fit(name, SERIES[:length], seasons).row
        assert row[FORECAST] == pytest.approx(SERIES[length], abs=35), length
        assert stays_finite(row, SERIES[length:]), length


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_values_stay_finite(name, case):
    for length in (5, 30, 120):
        row = fit(name, AWKWARD[case][:length]).row
        assert stays_finite(row, AWKWARD[case][length:]), length
        recursion.shift(row, -1.0)
        assert stays_finite(row, AWKWARD[case][:20]), length


@pytest.mark.parametrize("level", [0.0, 7.3, -2e6])
def test_a_constant_is_forecast_as_itself(name, level):
    if name == "croston" and level:
        level = abs(level)  # demand is never negative
    forecasts = project(fit(name, np.full(60, level)).row, 14)[0]
    assert forecasts == pytest.approx(level, rel=0.1 if name == "croston" else 1e-6, abs=1e-9)


@pytest.mark.parametrize("case", GAPS)
def test_values_may_be_missing_anywhere(name, case):
    values = np.where(GAPS[case], np.nan, SERIES)
    row = fit(name, values[:120]).row
    assert row[FORECAST] == pytest.approx(SERIES[120], rel=0.6)
    assert stays_finite(row, values[120:])


def test_it_recovers_from_a_very_long_gap(name):
    row = usual_row(name)
    assert stays_finite(row, [np.nan] * 1200 + [*FUTURE])


def test_the_units_of_the_values_change_nothing(name):
    assert project(fit(name, PAST * 1024).row, 12)[0] / 1024 == pytest.approx(project(usual_row(name), 12)[0], rel=5e-3)


def test_a_pickled_forecaster_continues_identically_with_intervals_around_its_forecasts(name):
    original = Forecaster(SETTINGS[name], PAST, season=12)
    copy = pickle.loads(pickle.dumps(original))
    for forecaster in (original, copy):
        forecaster.update(FUTURE[0])
    lower, upper = copy.interval(14)
    assert copy.forecast(14).tobytes() == original.forecast(14).tobytes()
    assert ((lower < copy.forecast(14)) & (copy.forecast(14) < upper)).all()
