"""Short versions of the trials in benchmarks/, which make their own assertions."""

import pytest

from benchmarks.faults import fault_run
from benchmarks.limits import trial
from benchmarks.soak import is_flat, soak


@pytest.mark.parametrize("link", ["5", "3.1.1", "embedded"])
def test_kills_and_broker_restarts_lose_and_double_nothing(link):
    assert "none lost or doubled" in fault_run(link, 6000, kills=4, restarts=1)


def test_input_past_each_limit_is_refused_under_a_memory_cap():
    assert "under a cap of 1000 MB" in trial(times=3, cap=1000)


def test_memory_and_series_stay_flat_while_series_come_and_go():
    peaks = soak(seconds=24, rate=200, life=4)  # too short for the journal to reach its bound
    assert is_flat(*peaks["memory MB"])
    assert peaks["series"][1] < 150  # of the 350 that there have been
