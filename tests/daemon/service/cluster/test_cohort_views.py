"""A cohort whose members are spread over the partitions, as any worker shows it."""

import pytest

from tests.clusters import Cluster
from tests.daemon.service.cluster.shop import FEEDS, ITEMS, publish, sales


def test_every_worker_shows_a_cohorts_whole_total_and_takes_its_actions(tmp_path):
    stores = [sales(store, range(66), jump_from=60 if store == "a" else 1000) for store in "abc"]
    messages = sorted((message for store in stores for message in store), key=lambda message: message[1]["time"])
    with Cluster(tmp_path, FEEDS.partition("cohorts = []")[0]) as cluster:
        workers = cluster.grow(2)
        publish(cluster, messages)
        listed = workers[0].wait_for(
            lambda: [each for each in workers[0].get("/api/v1/cohorts")["cohorts"] if each["labels"] == {"store": "a"}]
        )
        path = f"/api/v1/cohorts/{listed[0]['id']}"
        workers[0].wait_for(lambda: workers[0].get(path)["alarms"], "the store's alarm")
        daily = [sum(body["value"] for _, body in stores[0][day * ITEMS :][:ITEMS]) for day in range(60)]
        for worker in workers:
            shown = worker.get(path)
            assert [step["value"] for step in shown["history"][:60]] == daily
            assert (len(shown["top"]), [each["labels"] for each in shown["part_of"]]) == (ITEMS, [{}])
            assert len(worker.get(f"/api/v1/cohorts/{shown['part_of'][0]['id']}")["parts"]) == 3
            assert worker.get("/api/v1/alarms")["alarms"][0]["series"] == shown["id"]
        last, members = shown["history"][59], [workers[0].get(f"/api/v1/series/{each['id']}") for each in shown["top"]]
        assert last["forecast"] == pytest.approx(sum(member["history"][59]["forecast"] for member in members))
        assert sum(worker.metric("trigg_cohort_info") for worker in workers) == 4
        assert workers[1].request(f"{path}/accept", data=b"{}")[0] == 200
        assert not workers[0].get(path)["alarms"]
