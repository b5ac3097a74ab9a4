"""State written by each released format must open, and carry on."""

import shutil

import pytest

from tests.clusters import Cluster
from tests.servers import Daemon
from tests.stored_state import CLUSTER, CONFIG, FOLDER, LAST_DAY, SKUS, sales, sold
from trigg.daemon.store.formats import FORMAT

every_format = pytest.mark.parametrize("number", range(1, FORMAT + 1))


def carries_on(daemon, publish):
    publish(sales(LAST_DAY - 1, LAST_DAY + 1))
    daemon.wait_for_count(len(SKUS) * (LAST_DAY + 1))
    assert (daemon.count("duplicate"), daemon.count("rejected")) == (len(SKUS), 1)
    series = {
        found["labels"].get("sku"): daemon.get(f"/api/v1/series/{found['id']}") for found in daemon.get_all("series")
    }
    for sku in SKUS:
        assert [step["value"] for step in series[sku]["history"][-30:]] == [
            sold(sku, day) for day in range(LAST_DAY - 30, LAST_DAY)
        ]
    assert series["tea"]["forecast"][0]["value"] == pytest.approx(sold("tea", LAST_DAY), rel=0.2)
    assert {"sku": "sugar"} in [event["labels"] for event in daemon.get_all("events") if event["type"] == "alarm"]
    assert '"level": "error"' not in daemon.log()


@every_format
def test_stored_state_opens_and_carries_on(tmp_path, number):
    daemon = Daemon(tmp_path, CONFIG)
    shutil.unpack_archive(FOLDER / f"state-format-{number}.zip", daemon.state)
    with daemon:
        carries_on(daemon, daemon.publish)


@every_format
@pytest.mark.parametrize("what", ["store", "backup"])
def test_a_stored_cluster_opens_and_carries_on(tmp_path, number, what):
    cluster = Cluster(tmp_path, CONFIG, settings=CLUSTER)
    into = cluster.servers[0].folder if what == "store" else tmp_path
    shutil.unpack_archive(FOLDER / f"cluster-format-{number}.zip", into)
    with cluster:
        worker = cluster.worker()
        if what == "backup":
            assert worker.command("cluster", "load", tmp_path / "backup").returncode == 0
        worker.start(ready=True)
        carries_on(worker, cluster.broker.publish)
