"""A real Prometheus, with the shipped rules, that scrapes two workers."""

import time

from tests.clusters import Cluster
from tests.daemon.outputs.receivers import Prometheus
from tests.daemon.service.cluster.shop import FEEDS, ITEMS, publish, sales


def alerts(prometheus):
    """When each firing alarm began, by its labels."""
    found = [each for each in prometheus.api("alerts")["alerts"] if each["labels"]["alertname"] == "TriggAlarm"]
    return {frozenset(each["labels"].items()): each["activeAt"] for each in found}


def total(prometheus, expression):
    return sum(float(each["value"][1]) for each in prometheus.query(expression) or ())


def test_an_alert_fires_without_a_break_and_totals_hold_when_its_worker_dies(tmp_path):
    messages = sales("a", range(64), jump_from=60)
    with Cluster(tmp_path, FEEDS) as cluster:
        victim, other = cluster.grow(2)
        publish(cluster, messages)
        count = len(other.get("/api/v1/alarms")["alarms"])
        assert 0 < victim.metric("trigg_alarm_info") < count >= ITEMS
        with Prometheus(tmp_path / "prometheus", victim, other) as prometheus:
            before = prometheus.wait_for(lambda: len(found := alerts(prometheus)) >= count and found, "the alerts")
            assert len(before) == count
            assert total(prometheus, "trigg_observations_total") == len(messages)
            victim.kill()
            moved = f'trigg_alarm_info{{instance="127.0.0.1:{other.port}"}}'
            prometheus.wait_for(lambda: total(prometheus, moved) == count, "a scrape of the successor")
            evaluated = f'timestamp(ALERTS{{alertname="TriggAlarm"}}) > {time.time()}'
            prometheus.wait_for(lambda: prometheus.query(evaluated), "the rules to be evaluated")
            assert alerts(prometheus) == before
            prometheus.wait_for(lambda: total(prometheus, "trigg_observations_total") == len(messages), "the totals")
            assert total(prometheus, "increase(trigg_observations_total[5m])") == 0
