"""The daemon from message to event, as a real process."""

import csv
import json
import signal
import socket
from pathlib import Path

import pytest

from tests.servers import Daemon, free_port, listening, subscriber, wait_for

HOUSING = Path(__file__).parents[3] / "daemon" / "demo" / "classic" / "housing_starts.csv"
SIMPLE = '[[feed]]\nname = "f"\ntopic = "data/{id}"\nmodel = "ses"\nseason = 1\n'
SHIFTING = [50 + (7 * n) % 5 + 40 * (n >= 80) for n in range(100)]


def test_a_restart_half_way_gives_the_steps_and_events_of_a_replay(tmp_path, broker):
    feed = '[[feed]]\nname = "housing"\ntopic = "housing"\nperiod = "1mo"\nhistory = 200\nfalse_alarm_every = 50'
    rows = list(csv.reader(HOUSING.read_text().splitlines()))[1:]
    messages = [("housing", {"time": time, "value": float(value)}) for time, value in rows]
    closing = ("housing", {"time": f"{int(rows[-1][0][:4]) + 1}-01-20", "value": 100})  # as the end of a file does
    with Daemon(tmp_path / "daemon", feed, broker) as daemon:
        replay = ("--config", "trigg.toml", "--feed", "housing", "--steps", "steps.csv", "--events", "events.jsonl")
        assert daemon.command("replay", HOUSING, *replay).returncode == 0
        events = [json.loads(line) for line in (daemon.folder / "events.jsonl").read_text().splitlines()]
        with subscriber(broker.port, "trigg/events/housing") as received:
            broker.publish(messages[:78])
            daemon.wait_for_count(78)
            assert daemon.stop() == 0
            broker.publish(messages[78:100])
            daemon.start()
            broker.publish([*messages[100:], closing])
            daemon.wait_for_count(len(rows) + 1)
            daemon.wait_for(lambda: len({message.payload for message in received}) >= len(events))
        (series,) = daemon.get_all("series")
        history = daemon.get(f"/api/v1/series/{series['id']}")["history"]
        stored = daemon.get_all("events")
    steps = list(csv.DictReader((daemon.folder / "steps.csv").read_text().splitlines()))
    assert len(history) == len(steps) == len(rows)
    for live, filed in zip(history, steps, strict=True):
        assert all(live[name] == filed[name] for name in ("time", "model", "state")), (live, filed)
        for name in ("value", "forecast", "lower", "upper", "score"):
            assert live[name] == (pytest.approx(float(filed[name]), rel=1e-5, abs=1e-4) if filed[name] else None)
    assert any(event["type"] == "alarm" for event in events)
    assert [json.loads(payload) for payload in dict.fromkeys(message.payload for message in received)] == events
    assert [event["id"] for event in stored] == [event["id"] for event in events]


def test_the_embedded_broker_carries_a_feed_and_ends_with_a_killed_daemon(tmp_path):
    with Daemon(tmp_path) as daemon:
        with subscriber(daemon.mqtt_port, "trigg/events/default") as received:
            daemon.publish([("data/shop/tea", value) for value in SHIFTING])
            alarm = daemon.wait_for(lambda: [m for m in received if json.loads(m.payload)["type"] == "alarm"])[0]
        assert json.loads(alarm.payload)["labels"] == {"topic": "data/shop/tea"}
        daemon.wait_for_count(100)
        events = daemon.get_all("events")
        daemon.kill()
        wait_for(lambda: not listening(daemon.mqtt_port), "the broker to end")
        daemon.start()
        daemon.wait_for_count(100)
        assert (daemon.count(), daemon.get_all("events")) == (100, events)
        assert all(daemon.log().count(f'"id": "{event["id"]}"') == 1 for event in events)
        assert daemon.stop(signal.SIGINT) == 0
        assert not listening(daemon.mqtt_port)


def test_a_taken_port_says_how_to_use_the_broker_there(tmp_path):
    daemon = Daemon(tmp_path)
    with socket.create_server(("127.0.0.1", daemon.mqtt_port)):
        result = daemon.command("run")
    assert result.returncode == 1
    assert f'url = "mqtt://127.0.0.1:{daemon.mqtt_port}"' in result.stderr


def test_bad_messages_are_counted_kept_and_shown_and_a_second_daemon_is_refused(tmp_path, broker):
    with Daemon(tmp_path / "daemon", SIMPLE, broker) as daemon:
        broker.publish([("data/a", b"{oops\x1b[2J[bold]")] * 500 + [("data/a", value) for value in SHIFTING])
        daemon.wait_for_count(100)
        assert daemon.log().count("Rejected a message") == 10
        second = daemon.command("run")
        assert (second.returncode, "in use by another Trigg" in second.stderr) == (1, True)
        daemon.kill()
        daemon.start()
        assert daemon.count("rejected") == 500
        status = daemon.command("status")
        assert status.returncode == 0
        assert all(text in status.stdout for text in ("Ready", "500", "data/a", "{oops\\x1b[2J[bold]"))
    assert "No daemon answers" in daemon.command("status").stderr


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_a_message_counts_once_in_each_feed_and_neither_retained_copies_nor_events_count(tmp_path, broker, protocol):
    feeds = SIMPLE + '[[feed]]\nname = "all"\ntopic = "#"\nmodel = "ses"\nseason = 1\n'
    broker.publish([("data/kept", 1)], retain=True)
    with Daemon(tmp_path / "daemon", feeds, broker, mqtt=f'protocol = "{protocol}"') as daemon:
        with subscriber(broker.port, "trigg/events/all") as received:
            broker.publish([("data/a", value) for value in SHIFTING])
            daemon.wait_for(lambda: received)
        daemon.stop()
        daemon.start()
        broker.publish([("data/last", 1)])
        daemon.wait_for(lambda: daemon.metric("trigg_series") >= 6)
        assert (daemon.count(feed="f"), daemon.count(feed="all"), daemon.count("rejected")) == (102, 102, 0)


def test_forecasts_are_retained_and_cleared_with_their_series(tmp_path, broker):
    with Daemon(tmp_path / "daemon", SIMPLE + "horizon = 3\npublish_forecasts = true", broker) as daemon:
        with subscriber(broker.port, "trigg/forecasts/#") as received:
            broker.publish([("data/tea", value) for value in SHIFTING[:60]])
            daemon.wait_for_count(60)
            (series,) = daemon.get_all("series")
            expected = daemon.get(f"/api/v1/series/{series['id']}")["forecast"]
            daemon.wait_for(lambda: received and json.loads(received[-1].payload)["forecast"] == expected)
        with subscriber(broker.port, "trigg/forecasts/#") as received:
            kept = wait_for(lambda: received)[0]
            assert (kept.topic, kept.retain, len(expected)) == ("trigg/forecasts/f/tea", True, 3)
            assert json.loads(kept.payload)["labels"] == {"id": "tea"}
            daemon.reload(SIMPLE.replace('"f"', '"other"'))
            daemon.wait_for(lambda: received[-1].payload == b"")


def test_a_daemon_without_its_broker_is_alive_but_not_ready_and_stops_cleanly(tmp_path):
    with Daemon(tmp_path, SIMPLE, f"mqtt://127.0.0.1:{free_port()}", ready=False) as daemon:
        daemon.wait_for(lambda: daemon.metric("trigg_mqtt_failures_total", reason="unreachable"))
        assert (daemon.request("/healthz")[0], daemon.request("/readyz")[0]) == (200, 503)
        status = daemon.command("status")
        assert (status.returncode, "Not ready" in status.stdout) == (1, True)
        assert daemon.stop() == 0
