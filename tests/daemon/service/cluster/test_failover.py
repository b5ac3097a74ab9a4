"""A short version of the failover run in benchmarks/, which makes its own assertions."""

import pytest

from benchmarks import failover

WITHOUT_ROOT = (failover.kill_a_worker, failover.pause_a_worker, failover.kill_the_leader, failover.add_a_worker)


@pytest.mark.parametrize("faults", [WITHOUT_ROOT, (failover.cut_off_a_machine,)], ids=["processes", "network"])
def test_faults_leave_the_steps_and_events_of_one_undisturbed_process(tmp_path, faults):
    summary, _ = failover.failover_run(stores=3, faults=faults, folder=tmp_path)
    assert "none lost or doubled" in summary
