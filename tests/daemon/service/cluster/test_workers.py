"""Two workers on one NATS server, as their users meet them."""

import json
import signal

import pytest

from benchmarks.load import counted, frozen
from tests.clusters import Cluster
from tests.daemon.outputs.receivers import Hook
from tests.daemon.outputs.standin import samples
from tests.daemon.service.cluster.shop import FEEDS, ITEMS, publish, sales, series, values_of, write_history
from tests.servers import subscriber, wait_for


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Store "a" has twelve series in alarm."""
    with Hook() as hook, Cluster(tmp_path_factory.mktemp("c"), f'{FEEDS}\n[[webhook]]\nurl = "{hook.url}"') as running:
        running.hook = hook
        running.grow(2)
        publish(running, sales("a", range(64), jump_from=60))
        yield running


def test_leases_are_spread_and_each_worker_exports_its_own_series_and_a_share_of_the_totals(cluster):
    leases = list(cluster.leases().values())
    assert [len(each) for each in leases] == [4, 4]
    assert sorted(leases[0] + leases[1]) == ["delivery", "intake-main", *(f"partition-{number}" for number in range(6))]
    texts = [worker.request("/metrics")[1] for worker in cluster.running()]
    observed = [samples(text, "trigg_observed") for text in texts]
    exported = [{each.labels["item"] for each in own if each.labels["store"] == "a"} for own in observed]
    assert all(exported)
    assert sorted(map(int, [*exported[0], *exported[1]])) == list(range(ITEMS))
    assert sum(worker.count() for worker in cluster.running()) == counted(cluster.workers[0])
    assert [worker.metric("trigg_leases", kind="partition") for worker in cluster.running()] == [3, 3]
    assert "3 partitions, intake-main" in cluster.workers[0].command("status").stdout
    assert "3 partitions, intake-main" in cluster.workers[0].request("/")[1]


def test_either_worker_gives_the_same_answers_and_pages_for_every_series(cluster):
    one, other = cluster.running()
    listed, group = series(one, "store=a"), one.get("/api/v1/groups")["groups"][0]
    paged, cursor = [], ""
    while cursor is not None:
        page = other.get(f"/api/v1/series?q=store=a&limit=5&cursor={cursor}")
        paged, cursor = paged + page["series"], page["next"]
    assert (len(listed), paged) == (ITEMS, listed)
    for path in (*(f"series/{each['id']}" for each in listed), f"groups/{group['id']}", "events"):
        assert one.get(f"/api/v1/{path}") == other.get(f"/api/v1/{path}")
    assert {alarm["series"] for alarm in other.get("/api/v1/alarms")["alarms"]} >= {each["id"] for each in listed}
    for path in ("/", "/series?q=store%3Da"):
        text = other.request(path)[1]
        assert all(each["id"] in text for each in listed)
    for path in (f"/series/{listed[0]['id']}", f"/series/{listed[-1]['id']}", f"/groups/{group['id']}", "/groups"):
        assert one.request(path)[0] == other.request(path)[0] == 200
    assert other.request("/api/v1/series/0123456789abcdef")[0] == 404


def test_each_alarm_is_delivered_and_logged_once_and_each_series_has_a_retained_forecast(cluster):
    alarms = sorted(event["id"] for event in cluster.workers[0].get_all("events") if event["type"] == "alarm")
    wait_for(lambda: len(cluster.hook.taken) >= len(alarms), "the webhook")
    assert sorted(body["id"] for body in cluster.hook.taken if body["type"] == "alarm") == alarms
    logs = "".join(worker.log() for worker in cluster.workers)
    assert [logs.count(f'"id": "{alarm}"') for alarm in alarms] == [1] * len(alarms)
    with subscriber(cluster.broker.port, "trigg/forecasts/sales/a/+") as forecasts:
        wait_for(lambda: len({message.topic for message in forecasts}) == ITEMS, "the forecasts")


def test_an_action_reaches_any_series_and_a_rejection_any_worker(cluster):
    publish(cluster, sales("b", range(3)))
    one, other = cluster.running()
    for each in series(one, "store=b"):
        assert one.request(f"/api/v1/series/{each['id']}/forget", data=b"")[0] == 200
    assert series(other, "store=b") == []
    cluster.broker.publish([("sales/b/0", "{")])
    for worker in (one, other):
        worker.wait_for(lambda worker=worker: worker.get("/api/v1/rejections")["rejections"], "the rejection")
        worker.wait_for(lambda worker=worker: counted(worker, "rejected") == 1, "its count")


def test_history_is_imported_while_the_cluster_runs_and_raises_no_event(cluster):
    worker, rows = cluster.workers[0], sales("c", range(70), jump_from=50)
    write_history(worker.folder / "history.csv", rows)
    events = worker.get_all("events")
    assert "Imported 840 observations of 12 series" in worker.command("import", "history.csv").stdout
    refused = worker.command("import", "history.csv")
    assert (refused.returncode, "840 of 840 rows are not newer" in refused.stderr) == (2, True)
    assert "12 series were started again" in worker.command("import", "history.csv", "--replace").stdout
    cluster.settle()
    assert values_of(worker, "store=c,item=5") == [body["value"] for _, body in rows[5::ITEMS]]
    assert [event for event in worker.get_all("events")[len(events) :] if event["labels"].get("store") == "c"] == []


def test_a_worker_that_wakes_after_its_lease_sends_none_of_its_successors_events(cluster):
    sender, before = cluster.holder("delivery"), len(cluster.hook.taken)
    (other,) = (worker for worker in cluster.running() if worker is not sender)
    item = samples(other.request("/metrics")[1], "trigg_observed")[0].labels
    (own,) = (each for each in series(other, f"store={item['store']}") if each["labels"]["item"] == item["item"])
    taken = other.log().count("from_worker")
    with frozen(sender.process):
        assert other.get(f"/api/v1/series/{own['id']}")["labels"] == own["labels"]
        assert other.log().count("from_worker") == taken  # that answer waited for no takeover
        assert "Not ready." in other.request("/series")[1]  # which leaves out the series of the other
        cluster.broker.publish(sales("d", range(64), jump_from=60))
        cluster.settle([other])
        logged = len(sender.log())
        other.wait_for(
            lambda: len({b["series"] for b in cluster.hook.taken if b["labels"].get("store") == "d"}) >= ITEMS
        )
    sender.wait_for(lambda: '"lease": "delivery", "event": "A lease was lost"' in sender.log(), "it to notice")
    cluster.settle()
    wait_for(lambda: not any(worker.metric("trigg_undelivered_events") for worker in cluster.running()))
    delivered = [body["id"] for body in cluster.hook.taken[before:]]
    assert len(delivered) == len(set(delivered))
    assert '"type": "alarm"' not in sender.log()[logged:]


def test_a_worker_with_other_settings_does_not_join_until_they_are_applied(cluster):
    one, other = cluster.running()
    changed = cluster.config(cluster.feeds.replace("season = 1", "season = 1\nhorizon = 3"))
    odd = cluster.worker(changed)
    refused = odd.command("run")
    assert (refused.returncode, "has horizon = 3 here and 7 there" in refused.stderr) == (2, True)
    one.reload(changed)
    assert "trigg cluster apply" in one.log()
    assert "horizon = 3 in place of 7" in odd.command("cluster", "apply").stdout
    for worker in (one, other):  # at once, when a heartbeat may not yet have told them
        worker.reload(changed)
        assert worker.metric("trigg_config_reload_successful") == 1
    for each in series(one, "store=a"):
        other.wait_for(lambda each=each: len(other.get(f"/api/v1/series/{each['id']}")["forecast"]) == 3)
    cluster.feeds = cluster.feeds.replace("season = 1", "season = 1\nhorizon = 3")


def test_a_feed_is_split_over_two_workers_and_joined_again_without_loss(cluster):
    one = cluster.running()[0]
    days = iter(range(200))

    def under(settings, sessions):
        one.configure(cluster.config(settings=f"partitions = 6\n{settings}"))
        assert one.command("cluster", "apply").returncode == 0
        one.wait_for(
            lambda: {name for held in cluster.leases().values() for name in held if "intake" in name} == sessions
        )
        cluster.settle()

    def both():
        chosen = [next(days) for _ in range(20)]
        publish(cluster, sales("north", chosen) + sales("south", chosen))

    both()
    split = 'intakes = { north = ["sales/north/#"], south = ["sales/south/#"] }'
    under(split, {"intake-main", "intake-north", "intake-south"})
    wait_for(lambda: '"topics": []' in "".join(worker.log() for worker in cluster.workers), "the old session to let go")
    both()
    assert len({cluster.holder(f"intake-{name}") for name in ("main", "north", "south")}) == 2
    under("", {"intake-main"})
    both()
    assert values_of(one, "store=south,item=5") == [body["value"] for _, body in sales("south", range(59))[5::ITEMS]]


def test_a_worker_that_is_stopped_hands_over_at_once(cluster):
    one, other = cluster.running()
    before, taken = one.get_all("series"), other.log().count("from_worker")
    assert one.stop(signal.SIGTERM) == 0
    assert other.get_all("series") == before
    cluster.settle()
    assert other.log().count("from_worker") == taken  # no lease had to run out
    assert not [line for worker in cluster.workers for line in worker.log().splitlines() if "Traceback" in line]
    assert all(json.loads(line) for line in other.log().splitlines())
