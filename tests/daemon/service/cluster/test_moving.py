"""A state moves from one process to a cluster, and from a cluster's backup to another cluster."""

import json
import random

from benchmarks.failover import FEEDS, outcome, send, shop, undisturbed
from benchmarks.load import counted
from tests.clusters import Cluster
from tests.servers import Daemon, subscriber, wait_for

MESSAGES = shop(4, random.Random(1))
PARTS = [MESSAGES[number * len(MESSAGES) // 5 : (number + 1) * len(MESSAGES) // 5] for number in range(5)]


def succeeds(daemon, *arguments):
    done = daemon.command(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refuses(daemon, *arguments):
    done = daemon.command(*arguments)
    assert done.returncode, done.stdout
    assert "Traceback" not in done.stderr
    return done.stderr


def test_history_models_alarms_and_waiting_messages_all_move(tmp_path):
    expected = undisturbed(tmp_path / "alone", MESSAGES)
    with Cluster(tmp_path, FEEDS) as cluster, subscriber(cluster.broker.port, "trigg/events/#") as published:
        with Daemon(tmp_path / "worker0", FEEDS, cluster.broker) as single:
            send(cluster.broker, PARTS[0] + PARTS[1])
            single.wait_for_count(len(PARTS[0] + PARTS[1]))
            send(cluster.broker, PARTS[2])  # it is killed with a journal, and perhaps part way through a batch
        worker = cluster.worker()
        assert "Move it in with `trigg cluster load`" in refuses(worker, "run")
        succeeds(worker, "cluster", "load")
        assert "has a state already" in refuses(worker, "cluster", "load")
        worker.start()
        cluster.settle()
        send(cluster.broker, PARTS[3])
        worker.wait_for(lambda: counted(worker) == len(MESSAGES) - len(PARTS[4]))
        succeeds(worker, "backup", "running")
        worker.stop()
        succeeds(worker, "backup", "stopped")
        worker.configure(cluster.config(settings='name = "same"\npartitions = 6'))
        damaged = worker.folder / "running" / "partition-5.bin"
        damaged.write_bytes((whole := damaged.read_bytes())[:-1])
        assert "partition-5.bin is damaged" in refuses(worker, "cluster", "load", "running")
        damaged.write_bytes(whole)
        succeeds(worker, "cluster", "load", "running")
        worker.configure(cluster.config(settings='name = "other"\npartitions = 4'))
        succeeds(worker, "cluster", "load", "stopped")
        send(cluster.broker, PARTS[4])
        worker.start()
        cluster.settle()
        assert outcome(worker, [worker], len(MESSAGES)) == expected
        wanted = {event["id"] for event in expected[1]}
        wait_for(lambda: {json.loads(each.payload)["id"] for each in published} == wanted, "every event on MQTT")
        worker.kill()
        worker.configure(cluster.config(settings='name = "same"\npartitions = 6'))
        worker.start()
        cluster.settle()
        assert counted(worker) == len(MESSAGES) - len(PARTS[4])
        assert len(worker.get_all("series")) + len(worker.get_all("groups")) == len(expected[0])
