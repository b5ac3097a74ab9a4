"""The checks that every registered model of a group must pass."""

import functools

import numpy as np
import pytest

from tests.processes import correlated
from trigg.models.joint import recursion
from trigg.models.joint.model import covariance
from trigg.models.joint.registry import JOINT_MODELS, joint_model_from
from trigg.models.model import Seasons

pytestmark = [pytest.mark.parametrize("name", JOINT_MODELS), pytest.mark.filterwarnings("error")]
NONE = Seasons()


def wandering(count=260):
    rng = np.random.default_rng(1)
    return 100 + correlated(rng, count, 3, 0.6).cumsum(axis=0) + rng.normal(size=(count, 3))


@functools.cache
def _fit(name):
    return joint_model_from(name).fit(wandering(660)[:200], NONE)


def fitted_row(name):
    return _fit(name).row.copy()


def roll(row, values):
    forecasts = np.empty(values.shape)
    recursion.run(row, np.ascontiguousarray(values), forecasts)
    return forecasts


def test_the_same_history_gives_the_same_bits(name):
    assert joint_model_from(name).fit(wandering(660)[:200], NONE).row.tobytes() == fitted_row(name).tobytes()


def test_a_row_restored_from_bytes_continues_identically_in_any_batches(name):
    later, row = wandering(660)[200:260], fitted_row(name)
    pieces = []
    for batch in np.split(later, [1, 8, 30]):
        row = np.frombuffer(row.tobytes()).copy()
        pieces.append(roll(row, batch))
    np.testing.assert_array_equal(np.vstack(pieces), roll(fitted_row(name), later))


def test_a_forecast_does_not_depend_on_its_own_period_or_later_ones(name):
    later = wandering(660)[200:220]
    changed = later + 50 * (np.arange(20) >= 10)[:, None]
    np.testing.assert_array_equal(roll(fitted_row(name), later)[:11], roll(fitted_row(name), changed)[:11])


def test_projecting_starts_at_the_next_forecast_and_leaves_the_row_alone(name):
    row = fitted_row(name)
    np.testing.assert_array_equal(recursion.project(row, 9)[0], recursion.forecasts_of(row))
    assert row.tobytes() == fitted_row(name).tobytes()


def test_a_shift_moves_the_forecasts_by_its_amounts(name):
    row, amounts = fitted_row(name), np.array([5.0, 0.0, -2.0])
    before = recursion.project(row, 1)
    recursion.shift(row, amounts)
    np.testing.assert_allclose(recursion.project(row, 1) - before, [amounts], atol=1e-6)


def test_intervals_cover_about_95_percent_at_short_and_long_leads(name):
    values, row = wandering(660), fitted_row(name)
    widths = 1.96 * np.sqrt(recursion.variances(row, 6, covariance(_fit(name).errors(values[:200]))))
    inside = []
    for t in range(200, 650):
        inside.append(np.abs(values[t : t + 6] - recursion.project(row, 6)) <= widths)
        recursion.step(row, values[t])
    np.testing.assert_allclose(np.mean(inside, axis=(0, 2))[[0, 5]], 0.95, atol=0.05)


def test_it_beats_the_last_value_on_noisy_walks(name):
    values = wandering(660)
    errors = values[200:] - roll(fitted_row(name), values[200:])
    assert np.mean(errors**2) < np.mean(np.diff(values[199:], axis=0) ** 2)


def test_a_weekly_season_is_found_and_followed(name):
    values = wandering(200) + np.resize(np.outer([0, 0, 0, 5, 20, 30, -15], [1, 2, 0]), (200, 3))
    fit = joint_model_from(name).fit(values[:140], Seasons((7,), certain=False))
    assert np.mean((values[140:] - roll(fit.row, values[140:])) ** 2) < 5  # the best possible is 2.5


def _with(column, values):
    def change(history):
        history[:, column] = values(history)
        return history

    return change


AWKWARD = {
    "constant member": _with(1, lambda h: 7.0),
    "collinear members": _with(2, lambda h: h[:, 0] + h[:, 1]),
    "identical members": _with(1, lambda h: h[:, 0]),
    "late member": _with(1, lambda h: np.where(np.arange(len(h)) < 75, np.nan, h[:, 1])),
    "gaps": lambda h: np.where(np.random.default_rng(2).random(h.shape) < 0.3, np.nan, h),
    "zeros": np.zeros_like,
    "huge and tiny": lambda h: h * [1e90, 1e-90, 1],
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_members_keep_forecasts_near_the_data(name, case):
    values = AWKWARD[case](wandering(120))
    fit = joint_model_from(name).fit(values[:70], Seasons((7,), certain=False))
    roll(fit.row, values[70:])
    lowest, highest = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    margin = 2 * (highest - lowest) + 1e-9 * np.abs(highest)
    ahead = recursion.project(fit.row, 10)
    assert ((lowest - margin <= ahead) & (ahead <= highest + margin)).all()


@pytest.mark.parametrize("count", [1, 2, 5, 13, 20])
def test_a_short_history_still_gives_forecasts(name, count):
    fit = joint_model_from(name).fit(wandering()[:count], Seasons((4,)))
    np.testing.assert_allclose(recursion.project(fit.row, 3), 100, rtol=0.3)


def test_it_describes_itself_in_words(name):
    assert len(recursion.describe(fitted_row(name)).split()) > 4
