"""Upgrading from what kill -9 left of the first release, alone and in a cluster. See tests/stored_state.py."""

import json
import shutil
from collections import Counter
from datetime import date

from tests.clusters import Cluster
from tests.servers import Daemon
from tests.stored_state import (
    CLUSTER,
    FOLDER,
    ITEMS,
    KILLED,
    MENDED,
    SHOP,
    SILENT,
    deliver,
    demand,
    noon,
    said_by,
    trade,
)

END = 190
GOING_ON = {
    ("level_shift", "a", "tea"),
    ("level_shift", "b", "sugar"),
    ("stale", "a", "salt"),
    ("stockout", "b", "salt"),
    ("joint", None, "a"),
}


def unpacked(name, folder):
    shutil.unpack_archive(FOLDER / f"{name}-format-1.zip", folder)
    return json.loads((folder / "said.json").read_text())


def day_of(event):
    return (date.fromisoformat(event["time"][:10]) - date.fromisoformat(noon(0)[:10])).days


def about(alarm):
    labels = alarm["labels"]
    return alarm["kind"], *((labels["store"], labels["sku"]) if "sku" in labels else (None, labels.get("store")))


def ids(events):
    return sorted(event["id"] for event in events)


def values_of(series):
    """The clock goes on closing the silent series' periods, and these push its oldest values out."""
    values = [(step["time"], step["value"]) for step in series["history"] if step["value"] is not None]
    return values[-60:] if tuple(map(series["labels"].get, ("store", "sku"))) in SILENT else values


def facts(said):
    return {
        "counts": {feed["name"]: feed["observations"] for feed in said["feeds"]},
        "values": {each["id"]: values_of(each) for each in said["series"]},
        "mutes": {each["id"]: each["muted_until"] for each in said["series"] + said["groups"]},
    }


def opens_whole(daemon, old):
    """Returns what the daemon says now."""
    new, sent = said_by(daemon), len(old["events"])
    assert facts(new) == facts(old)
    assert new["events"][:sent] == old["events"]
    added = new["events"][sent:]
    assert {(event["type"], event.get("reason")) for event in added} <= {("resolved", "upgraded")}
    assert sorted(ids(new["alarms"]) + [event["alarm"] for event in added]) == ids(old["alarms"])
    going_on = [alarm for alarm in old["alarms"] if about(alarm) in GOING_ON]
    assert len(going_on) == len(GOING_ON)
    assert set(ids(going_on)) <= set(ids(new["alarms"]))
    return new


def carries_on(daemon, publish, old):
    def reach(first, last):
        deliver(daemon, publish, trade(first, last))

        def stepped():
            series = [each for each in said_by(daemon)["series"] if each["feed"] == "sales"]
            return all(day_of(each["history"][-1]) == last - 2 for each in series)

        daemon.wait_for(stepped, "every series to reach the last day")
        return said_by(daemon)

    going_on = [alarm for alarm in old["alarms"] if about(alarm) in GOING_ON]
    meanwhile = reach(KILLED - 1, MENDED)
    assert set(ids(going_on)) <= set(ids(meanwhile["alarms"]))
    repeats = sum(demand(item, KILLED - 1) is not None for item in ITEMS)
    assert facts(meanwhile)["counts"]["sales"]["duplicate"] == repeats

    last = reach(MENDED, END)
    assert last["alarms"] == []
    daemon.wait_for(lambda: set(ids(going_on)) <= {each.get("alarm") for each in daemon.get_all("events")})
    events = daemon.get_all("events")
    assert Counter(each["alarm"] for each in events if each["type"] == "resolved") == Counter(
        each["id"] for each in events if each["type"] == "alarm"
    )
    raised = [each for each in events[len(old["events"]) :] if each["type"] == "alarm"]
    assert [each for each in raised if day_of(each) < KILLED - 1 or each["labels"].get("sku") == "oil"] == []
    assert all(day_of(each) >= MENDED for each in events if each.get("alarm") in ids(going_on))
    assert '"level": "error"' not in daemon.log()


def test_a_killed_daemon_is_upgraded_and_killed_again(tmp_path):
    daemon = Daemon(tmp_path, SHOP)
    old = unpacked("killed", daemon.state)
    with daemon:
        new = opens_whole(daemon, old)
        daemon.kill()
        daemon.start()
        assert said_by(daemon) == new
        assert daemon.log().count("Took over the state") == 1
        carries_on(daemon, daemon.publish, old)


def test_a_killed_cluster_is_upgraded_and_killed_again(tmp_path):
    cluster = Cluster(tmp_path, SHOP, settings=CLUSTER)
    old = unpacked("killed-cluster", cluster.servers[0].folder)
    with cluster:
        (worker,) = cluster.grow()
        new = opens_whole(worker, old)
        worker.kill()
        (worker,) = cluster.grow()
        again = opens_whole(worker, old)
        assert (again["events"], ids(again["alarms"])) == (new["events"], ids(new["alarms"]))
        carries_on(worker, cluster.broker.publish, old)
