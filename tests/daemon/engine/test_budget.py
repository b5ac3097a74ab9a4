"""Small seeded runs of benchmarks/alarms.py. Their bounds allow for the few series."""

import numpy as np
import pytest

from benchmarks import alarms

COUNTS = ("rounded", "counts", "lumpy", "mostly zero")


@pytest.mark.parametrize("family", alarms.STEADY)
def test_the_budget_holds_and_intervals_cover(family):
    ratio, coverage, _ = alarms.budget_kept(family, count=80, length=900, budget=250)
    assert 0.4 <= ratio <= 1.5
    assert 0.93 <= coverage <= (1 if family.startswith(COUNTS) else 0.97)


@pytest.mark.parametrize(("shift", "most"), [(1, 13), (-1, 13), (3, 3)])
def test_a_shift_is_caught_nearly_as_fast_as_theory_allows(shift, most):
    delays = alarms.delays(shift, count=80)
    assert np.median(delays) <= most
    assert np.mean(delays <= 30) >= 0.85


@pytest.mark.parametrize("kind", alarms.CHANGES)
def test_a_change_is_diagnosed_and_does_not_flap(kind):
    resolved, alarms_each = alarms.diagnoses(kind, count=80)
    assert np.mean([event.kind == kind for event in resolved]) >= 0.8
    assert alarms_each < 1.3
    if kind == "level_shift":
        assert np.mean([abs(alarms.day(event.onset) - alarms.BEFORE) <= 2 for event in resolved]) >= 0.8
