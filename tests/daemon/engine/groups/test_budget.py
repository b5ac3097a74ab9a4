"""Small versions of benchmarks/groups.py. Each family should give 40 alarms, so chance alone moves a ratio by 0.3."""

import numpy as np
import pytest

from benchmarks.groups import BUDGET, FAMILIES, correlated, delays, false_alarms, replay


@pytest.mark.parametrize("family", ["normal", "joint_student_3", "lognormal", "weekly_poisson", "lumpy"])
def test_groups_keep_their_budget_and_their_intervals_cover(family):
    _, ratio, coverage = false_alarms(family, "mexps", 3, groups=20)
    assert 0.2 <= ratio <= 1.7
    assert 0.93 <= coverage <= (0.99 if "poisson" in family or family == "lumpy" else 0.97)


def test_a_young_group_keeps_its_budget_when_its_members_have_their_bad_days_together():
    random = np.random.default_rng(5)
    alarms, _ = replay(FAMILIES["joint_student_3"](correlated(random, (150, 3, 100), 0.6), random), "mexps")
    assert sum(map(len, alarms)) <= 1.5 * 150 * 75 / BUDGET


@pytest.mark.parametrize(("before", "after", "median"), [(0.9, 0, 5), (0, 0.9, 20)])
def test_a_change_of_correlation_is_caught_soon(before, after, median):
    found = delays(before, after, "mexps", 3, groups=20)
    assert np.median(found) <= median
    assert np.mean(found <= 100) >= 0.9
