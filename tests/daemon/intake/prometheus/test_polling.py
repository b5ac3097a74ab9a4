"""The daemon on real servers. Samples are written ahead of time, so each second's value is known beforehand."""

import random
import time
from datetime import datetime

import pytest

from tests.clusters import Nats
from tests.daemon.intake.prometheus.stores import Brokerless, Prometheus, VictoriaMetrics
from tests.daemon.outputs.receivers import Alertmanager, Hook
from tests.servers import Daemon, Mosquitto

FEED = """
[[feed]]
name = "load"
query = "load"
period = "1s"
grace = "2s"
history = 400
model = "ses"
season = 1
false_alarm_every = 1000000
"""
AHEAD = 900  # seconds of samples, enough for a first start that compiles


def value_at(second):
    return 100 + random.Random(second).randrange(-50, 50) / 10


def fill(store, hosts=("a", "b")):
    now = int(time.time())
    seconds = range(now - 450, now + AHEAD)
    samples = [(second, value_at(second)) for second in seconds]
    store.write(*(({"__name__": "load", "host": host}, samples) for host in hosts))
    return now


def server(store):
    return f'[prometheus]\nurl = "{store.url}"\n'


def histories(daemon, feed="load"):
    """For each series, the end of each period in seconds, and its value."""
    found = [daemon.get(f"/api/v1/series/{each['id']}") for each in daemon.get_all("series") if each["feed"] == feed]
    return [[(int(datetime.fromisoformat(s["time"]).timestamp()) + 1, s["value"]) for s in f["history"]] for f in found]


def catch_up(daemon, series=2):
    now = time.time()
    daemon.wait_for(daemon.ready, "the daemon to be ready")
    daemon.wait_for(lambda: [bool(h) and h[-1][0] > now - 3 for h in histories(daemon)] == [True] * series, "now")


def assert_whole(daemon, kept=400):
    for history in histories(daemon):
        seconds = range(history[-1][0] + 1 - kept, history[-1][0] + 1)
        assert history == [(second, pytest.approx(value_at(second))) for second in seconds]
    assert daemon.count("late") == 0


@pytest.mark.parametrize("kind", [Prometheus, VictoriaMetrics])
def test_a_warm_start_an_outage_of_either_side_and_a_fault_that_comes_back_as_an_alert(tmp_path, kind):
    summed = FEED + 'aggregate = "sum"\n'  # so that a doubled period would show
    faulty = FEED.replace('"load"', '"faulty"', 1).replace('"load"', '"load + old + scalar(new or vector(0))"')
    with kind(tmp_path / "store") as store, Hook() as hook, Alertmanager(tmp_path / "am", hook) as alertmanager:
        config = f'{server(store)}[alertmanager]\nurls = ["{alertmanager.url}"]\n{summed}{faulty}'
        now = fill(store)
        store.write(({"__name__": "old", "host": "a"}, [(now + n, 500 * (-40 <= n < -30)) for n in range(-450, AHEAD)]))
        with Brokerless(tmp_path / "daemon", config) as daemon:
            catch_up(daemon)
            assert {each["state"] for each in daemon.get_all("series") if each["feed"] == "load"} == {"in_control"}
            assert sum(value > 500 for _, value in histories(daemon, "faulty")[0]) == 10
            assert "trigg_mqtt_connected" not in daemon.request("/metrics")[1]
            assert not (daemon.state / "broker").exists()
            store.stop()
            daemon.wait_for(lambda: daemon.metric("trigg_query_failures_total", feed="load") >= 3, "failures")
            assert "Connection refused" in daemon.request("/readyz")[1]
            store.start()
            catch_up(daemon)
            assert [event for event in daemon.get_all("events") if event["type"] == "alarm"] == []
            daemon.kill()
            now = int(time.time())
            store.write(({"__name__": "new"}, [(second, -60) for second in range(now, now + 300)]))
            daemon.start()
            (alert,) = daemon.wait_for(lambda: hook.alerts("firing"), "the alert")
            catch_up(daemon)
            assert_whole(daemon)
    assert (alert["labels"]["feed"], alert["labels"]["host"]) == ("faulty", "a")
    assert alert["annotations"]["direction"] == "down"


def test_a_failing_query_shows_and_stops_no_other_feed_and_the_brokers_clock_closes_none_of_its_periods(tmp_path):
    others = '[[feed]]\nname = "bad"\nquery = "sum(load"\n[[feed]]\nname = "typo"\nquery = "laod"\n'
    others += '[[feed]]\nname = "f"\ntopic = "f"\n'
    with Prometheus(tmp_path / "store") as store, Mosquitto(tmp_path / "broker") as broker:
        fill(store)
        with Daemon(tmp_path / "daemon", server(store) + FEED + others, broker, ready=False) as daemon:
            daemon.wait_for(lambda: daemon.metric("trigg_query_up", feed="load") == 1, "the good query")
            daemon.wait_for(lambda: daemon.metric("trigg_mqtt_connected"), "the broker")
            broker.publish([("f", 1)])
            daemon.wait_for_count(1, feed="f")
            status, text = daemon.request("/readyz")
            assert (status, "bad" in text, "unclosed left parenthesis" in text) == (503, True, True)
            assert 'trigg_query_up{feed="bad"} 0' in daemon.request("/metrics")[1]
            assert "unclosed left parenthesis" in daemon.request("/")[1]
            store.stop()
            time.sleep(3)  # of the broker's ticks
            store.start()
            daemon.reload(server(store) + FEED + others.replace("sum(load", "sum(load)").replace("laod", "sum(load)"))
            catch_up(daemon)
            assert_whole(daemon)
            assert min(daemon.count(feed="bad"), daemon.count(feed="typo")) >= 7  # minutes of history


def test_a_cluster_with_no_broker_goes_on_where_a_worker_left_off(tmp_path):
    with Prometheus(tmp_path / "store") as store, Nats(tmp_path / "nats") as nats:
        fill(store, hosts="abcdef")
        config = f'[cluster]\nservers = ["{nats.url}"]\npartitions = 3\n{server(store)}{FEED}aggregate = "sum"\n'
        config = config.replace("history = 400", "history = 64")
        with Brokerless(tmp_path / "one", config) as one, Brokerless(tmp_path / "two", config) as two:
            one.wait_for(lambda: all(one.metric("trigg_leases") and each.ready() for each in (one, two)))
            (holder,) = (w["url"] for w in two.get("/api/v1/status")["workers"] if "intake-main" in w["leases"])
            leaving, staying = (one, two) if holder.startswith(one.url) else (two, one)
            assert leaving.stop() == 0
            staying.wait_for(lambda: staying.metric("trigg_leases") == 5, "the leases")
            catch_up(staying, series=6)
            assert_whole(staying, kept=64)
            assert staying.get_all("events") == []
            assert '"level": "error"' not in one.log() + two.log()
