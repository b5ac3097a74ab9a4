"""A short version of the failover run in benchmarks/, which makes its own assertions."""

from benchmarks.failover import FAULTS, failover_run


def test_each_fault_leaves_the_steps_and_events_of_one_undisturbed_process(tmp_path):
    summary, _ = failover_run(stores=4, faults=FAULTS[:5], folder=tmp_path)
    assert "none lost or doubled" in summary
