"""Short versions of the trials in benchmarks/, which make their own assertions."""

import pytest

from benchmarks.faults import fault_run
from benchmarks.limits import trial


@pytest.mark.parametrize("link", ["5", "3.1.1", "embedded"])
def test_kills_and_broker_restarts_lose_and_double_nothing(link):
    assert "none lost or doubled" in fault_run(link, 6000, kills=4, restarts=1)


def test_input_past_each_limit_is_refused_under_a_memory_cap():
    assert "under a cap of 1000 MB" in trial(times=3, cap=1000)
