import numpy as np
import pytest

from tests.published import classic
from trigg.models.fitting.seasons import find_seasons
from trigg.models.model import Seasons
from trigg.models.statistics.patterns import filled, pattern

SEASONLESS = {
    "noise": lambda rng, n: rng.normal(size=n),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "skewed": lambda rng, n: rng.lognormal(0, 1, n),
    "lumpy": lambda rng, n: (rng.random(n) < 0.1) * rng.exponential(5, n),
    "gappy": lambda rng, n: np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
}


def found(values, *suggested):
    return find_seasons(values, Seasons(suggested, certain=False))


def hours(count, weekend):
    times = np.arange(count)
    day = 10 * np.sin(times * np.pi / 12) + 4 * np.cos(times * np.pi / 6)
    return 100 + day * np.where(times % 168 >= 120, weekend, 1) + np.random.default_rng(0).normal(size=count)


@pytest.mark.parametrize("family", SEASONLESS)
@pytest.mark.parametrize(("count", "suggested"), [(140, (7,)), (110, (52,)), (400, (24, 168)), (400, ())])
def test_a_season_is_seldom_found_where_there_is_none(family, count, suggested):
    rng = np.random.default_rng(1)
    assert sum(bool(found(SEASONLESS[family](rng, count), *suggested)) for _ in range(100)) <= 4


@pytest.mark.parametrize("suggested", [(24, 168), ()])
def test_a_week_is_found_in_hours_only_if_its_days_differ(suggested):
    assert found(hours(700, weekend=0.4), *suggested) == (24, 168)
    assert found(hours(700, weekend=1), *suggested) == (24,)


@pytest.mark.parametrize("length", [2, 7, 17, 52, 288])
def test_a_season_of_any_length_is_found_with_no_suggestion(length):
    rng = np.random.default_rng(2)
    count = max(4 * length, 150)
    shape = rng.normal(size=length)
    assert found(np.resize(3 * shape / shape.std(), count) + rng.normal(size=count)) == (length,)


def test_the_year_is_found_in_published_series():
    assert found(classic("airline")) == found(classic("housing_starts"), 12) == (12,)


def test_a_given_season_is_used_once_there_are_two_cycles_of_it():
    noise = np.random.default_rng(3).normal(size=24)
    assert find_seasons(noise[:23], Seasons((12,))) == ()
    assert find_seasons(noise, Seasons((12,))) == (12,)


def test_a_pattern_starts_at_the_first_period_and_survives_a_slope_and_gaps():
    shape = np.array([4.0, -1, -3, 0, 0])
    values = np.resize(shape, 103) + 0.5 * np.arange(103) + np.random.default_rng(4).normal(0, 0.3, 103)
    values[[10, 11, 57]] = np.nan
    assert pattern(values, 5).factors == pytest.approx(shape, abs=0.25)


def test_shrinking_harmonics_beats_the_means_of_the_phases_on_a_long_season():
    shape = 5 * np.sin(np.arange(168) * np.pi / 84)
    values = np.tile(shape, 3) + np.random.default_rng(5).normal(0, 3, 504)
    means = values.reshape(3, 168).mean(axis=0)
    assert np.std(pattern(values, 168).factors - shape) < 0.6 * np.std(means - shape)


def test_a_gap_is_bridged_in_a_straight_line_and_follows_its_phase():
    assert filled(np.array([np.nan, 1, np.nan, np.nan, 7, np.nan]), 1).tolist() == [1, 1, 3, 5, 7, 7]
    assert filled(np.array([np.nan, 9, 1, np.nan, 1, 9, 1, np.nan]), 2) == pytest.approx([1, 9] * 4)
