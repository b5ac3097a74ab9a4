"""Small versions of benchmarks/groups.py. Each family should give 40 alarms, so chance alone moves a ratio by 0.3."""

import numpy as np
import pytest

from benchmarks.groups import delays, false_alarms


@pytest.mark.parametrize("family", ["normal", "joint_student_3", "lognormal", "weekly_poisson", "lumpy"])
def test_groups_keep_their_budget_and_their_intervals_cover(family):
    ratio, coverage = false_alarms(family, "mexps", 3, groups=20)
    assert 0.2 <= ratio <= 1.7
    assert 0.93 <= coverage <= (0.99 if "poisson" in family or family == "lumpy" else 0.97)


@pytest.mark.parametrize(("before", "after", "median"), [(0.9, 0, 5), (0, 0.9, 20)])
def test_a_change_of_correlation_is_caught_soon(before, after, median):
    found = delays(before, after, "mexps", 3, groups=20)
    assert np.median(found) <= median
    assert np.mean(found <= 100) >= 0.9
