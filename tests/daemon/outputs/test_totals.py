"""The interval of a cohort's total holds 95% of its values, however its members' errors are related."""

import numpy as np
import pytest

from tests.daemon.engine.driving import START, daily, grid
from trigg.daemon.engine.cohorts.totals import total
from trigg.daemon.engine.contract.records import Close
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.outputs import cohorts

MEMBERS, DAYS, HORIZON = 30, 500, 7


def fleet(kind, seed):
    random = np.random.default_rng(seed)
    sizes = random.lognormal(0, 0.7, (MEMBERS, 1))
    own, shared = random.normal(size=(MEMBERS, DAYS)), random.normal(size=DAYS)
    errors = {
        "independent": own,
        "shared": own + shared,
        "shared walk": own + 0.3 * shared.cumsum(),
        "offsetting": own - 0.8 * (sizes * own).sum(axis=0) / sizes.sum(),
    }
    return sizes * (200 + 5 * errors[kind])


def whole(engine):
    view = engine.cohorts["f"]
    return cohorts.detail(engine, view, view.find(view.id_of({})), 1)


def coverage(kind, seeds):
    """For each lead."""
    held = []
    for seed in seeds:
        values, engine, done = fleet(kind, seed), Engine([daily(aggregate="sum", horizon=HORIZON)]), 0
        for day in range(60, DAYS - HORIZON, 4):
            engine.apply(grid(values[:, done:day], done))
            engine.apply(Close("f", START + (done := day) * DAY))
            ahead, actual = whole(engine).forecast, values[:, day : day + HORIZON].sum(axis=0)
            held.append((ahead.lower <= actual) & (actual <= ahead.upper))
    return np.mean(held, axis=0)


@pytest.mark.parametrize("kind", ["independent", "shared", "shared walk", "offsetting"])
def test_the_interval_holds_95_percent_at_the_first_and_last_lead(kind):
    covered = coverage(kind, range(4))  # 436 forecasts, so a standard error of 1%
    assert covered[[0, -1]] == pytest.approx(0.95, abs=0.04)


def test_a_past_interval_rests_on_earlier_periods_and_a_missing_member_is_in_neither_sum():
    values, engine = fleet("shared", 0)[:, :100], Engine([daily(aggregate="mean")])
    values[0, 70] = np.nan
    engine.apply(grid(values[:, :80]))
    engine.apply(Close("f", START + 80 * DAY))
    before = whole(engine).history
    engine.apply(grid(values[:, 80:] / 2, 80))
    engine.apply(Close("f", START + 100 * DAY))
    after = whole(engine).history
    np.testing.assert_array_equal(after.upper[:80], before.upper)
    assert (after.members[70], after.value[70]) == (MEMBERS - 1, pytest.approx(values[1:, 70].mean()))
    assert after.value[80] < after.lower[80]


def test_one_member_with_an_absurd_interval_does_not_swamp_the_total():
    engine = Engine([daily(aggregate="sum")])
    engine.apply(grid(fleet("independent", 0)[:, :100]))
    engine.apply(Close("f", START + 100 * DAY))
    view = engine.cohorts["f"]
    span, times = view.span(view.find(view.id_of({})))

    def forecasts(rows, horizon):
        ahead = engine.feeds["f"].forecasts(rows, horizon)
        ahead.upper[0] = 1e9
        return ahead

    _, ahead = total(view.tally(view.members({}), span, forecasts), times, span.past, summed=True)
    assert ahead.upper[0] < 1.2 * ahead.value[0]
