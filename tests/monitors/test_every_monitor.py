"""Checks that every registered monitor inherits."""

import copy
import doctest
import sys

import numpy as np
import pytest

from trigg.monitors import Watch
from trigg.monitors.registry import MONITORS

pytestmark = pytest.mark.parametrize("name", MONITORS)
NOISE = np.random.default_rng(0).normal(size=20_000)


def signals(watch, errors):
    return [next(iter(watch.update(error).values())) for error in errors]


def test_its_example_runs(name):
    result = doctest.testmod(sys.modules[MONITORS[name].__module__])
    assert result.attempted
    assert not result.failed


def test_it_keeps_the_budget_on_normal_errors(name):
    alarms = np.sum(np.array(signals(Watch([name], false_alarm_every=100), NOISE)) >= 1)
    # 200 are due, give or take 14. Records look back 1,500 periods at the least, so they are rarer.
    assert (25 if name == "record" else 150) <= alarms <= 250


def test_it_sees_a_gross_shift(name):
    assert max(signals(Watch([name]), np.r_[NOISE[:300], 8 + NOISE[300:400]])[300:]) >= 1


def test_a_larger_budget_never_lowers_its_limit(name):
    limits = [Watch([name], false_alarm_every=budget).limits[name] for budget in (10, 100, 1e4, 1e6, 1e9)]
    assert limits == sorted(limits)


def test_a_copy_of_its_state_continues_identically(name):
    watch = Watch([name], calibrate=True)
    signals(watch, NOISE[:200])
    assert signals(copy.deepcopy(watch), NOISE[200:400]) == signals(watch, NOISE[200:400])


def test_it_is_blind_to_the_sign_of_errors(name):
    assert signals(Watch([name]), NOISE[:500]) == pytest.approx(signals(Watch([name]), -NOISE[:500]))


def test_a_missing_error_changes_nothing(name):
    holes = np.insert(NOISE[:100], [10, 50], np.nan)
    assert signals(Watch([name]), holes)[-1] == signals(Watch([name]), NOISE[:100])[-1]


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("errors", [[0.0], [5.0], [1e300, -1e300, 0], [1e-300, 0], [np.inf, 1]])
def test_odd_errors_give_finite_signals(name, calibrate, errors):
    assert np.isfinite(signals(Watch([name], calibrate=calibrate), errors * 100)).all()
