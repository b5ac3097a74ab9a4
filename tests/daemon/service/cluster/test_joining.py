"""What the cluster says of itself while a worker joins."""

from tests.clusters import Cluster
from tests.daemon.service.cluster.shop import FEEDS


def test_the_cluster_is_not_ready_from_when_a_new_worker_is_listed_until_it_has_its_share(tmp_path):
    with Cluster(tmp_path, FEEDS) as cluster:
        (first,) = cluster.grow()
        cluster.worker().start()

        def shares_once_ready():
            status = first.get("/api/v1/status")
            shares = [len(worker["leases"]) for worker in status["workers"]]
            return status["ready"] and len(shares) == 2 and shares

        assert first.wait_for(shares_once_ready) == [4, 4]  # six partitions, the intake and the delivery
