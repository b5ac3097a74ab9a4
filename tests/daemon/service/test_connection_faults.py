"""Each fault of a connection shows in the log, /readyz and the metrics, and heals with its cause."""

import contextlib
import json
import select
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest

from tests.servers import Daemon, Mosquitto, client, program, wait_for

FEED = '[[feed]]\nname = "f"\ntopic = "data/{id}"\nmodel = "ses"\nseason = 1\n'
both_links = pytest.mark.parametrize("protocol", ['protocol = "5"', 'protocol = "3.1.1"'], ids=["5", "3.1.1"])


class Relay:
    """Carries connections to the broker, and can cut them or let them go dead without a word."""

    def __init__(self, port):
        self._server, self._target = socket.create_server(("127.0.0.1", 0)), ("127.0.0.1", port)
        self.url, self.mode = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}", "open"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._server.accept()[:1], daemon=True).start()

    def _carry(self, near):
        with contextlib.suppress(OSError), near, socket.create_connection(self._target) as far:
            dead = False
            while self.mode != "cut":
                for source in select.select([near] if dead else [near, far], [], [], 0.05)[0]:
                    if not (data := source.recv(65536)):
                        return
                    if not (dead := dead or self.mode == "dead"):
                        (far if source is near else near).sendall(data)

    def close(self):
        self._server.close()


def shows(daemon, *reasons):
    def seen():
        return [reason for reason in reasons if daemon.metric("trigg_mqtt_failures_total", reason=reason)]

    reason = daemon.wait_for(seen, f"a fault of {reasons}")[0]
    assert f"Broker fault: {reason.replace('_', ' ')}" in daemon.log()
    daemon.wait_for(lambda: "The broker at" in daemon.request("/readyz")[1])


def heals(daemon, broker, **options):
    daemon.wait_for(daemon.ready)
    before = daemon.count()
    broker.publish([("data/a", 1)], **options)
    daemon.wait_for_count(before + 1)
    assert daemon.metric("trigg_mqtt_connected") == 1


@both_links
def test_a_rival_client_a_dead_line_a_cut_and_a_broker_restart(tmp_path, broker, protocol):
    with (
        contextlib.closing(Relay(broker.port)) as relay,
        Daemon(tmp_path / "daemon", FEED, relay.url, mqtt=f"{protocol}\nkeep_alive = 3") as daemon,
    ):
        heals(daemon, broker)
        with client(broker.port, "trigg"):
            daemon.wait_for(lambda: "may be lost" in daemon.log())  # the rival asked for a clean session
        assert "client_id" in daemon.log()
        heals(daemon, broker)
        for mode, reason in (("dead", "silent"), ("cut", "lost")):
            relay.mode, before = mode, daemon.count()
            broker.publish([("data/a", 1)] * 10)
            shows(daemon, reason)
            assert daemon.metric("trigg_mqtt_connected") == 0
            relay.mode = "open"
            daemon.wait_for_count(before + 10)
            heals(daemon, broker)
        broker.stop()
        shows(daemon, "lost")
        broker.start()
        heals(daemon, broker)
        assert (daemon.count(), daemon.log().count("may be lost")) == (25, 1)


@both_links
def test_wrong_credentials_heal_when_the_file_is_mended_and_never_show(tmp_path, protocol):
    users, secret = tmp_path / "users", tmp_path / "secret"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", users, "trigg", "right-horse"], check=True)
    secret.write_text("wrong-horse\n")
    mqtt = f'{protocol}\nusername = "trigg"\npassword_file = "{secret}"'
    with (
        Mosquitto(tmp_path / "broker", f"password_file {users}") as broker,
        Daemon(tmp_path / "daemon", FEED, broker, mqtt=mqtt, ready=False) as daemon,
    ):
        shows(daemon, "credentials")
        shown = "".join(daemon.request(path)[1] for path in ("/readyz", "/metrics", "/api/v1/status", "/"))
        secret.write_bytes(b"\xef\xbb\xbfright-horse\r\n")
        heals(daemon, broker, credentials=("trigg", "right-horse"))
        assert "horse" not in shown + daemon.log()


@both_links
def test_a_refused_subscription_is_tried_until_it_is_allowed(tmp_path, protocol):
    def allow(subscribe):
        access = {"publishClientSend": True, "publishClientReceive": True, "subscribe": subscribe, "unsubscribe": True}
        rules = {"defaultACLAccess": access, "groups": [{"groupname": "all"}], "anonymousGroup": "all"}
        (tmp_path / "rules.json").write_text(json.dumps({**rules, "clients": [], "roles": []}))

    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None) or pytest.skip("no plug-in")
    allow(False)
    settings = f"allow_anonymous true\nplugin {plugin}\nplugin_opt_config_file {tmp_path}/rules.json"
    with (
        Mosquitto(tmp_path / "broker", settings) as broker,
        Daemon(tmp_path / "daemon", FEED, broker, mqtt=protocol, ready=False) as daemon,
    ):
        shows(daemon, "subscription")
        assert "data/+" in daemon.request("/readyz")[1]
        broker.stop()
        allow(True)
        broker.start()
        heals(daemon, broker)


@pytest.mark.parametrize("kept", [True, False], ids=["session kept", "session lost"])
def test_a_broker_outage_gives_no_false_zeros_and_no_alarms(tmp_path, kept):
    def sell(first, last):
        seconds = range(first, last)
        broker.publish(
            [(f"data/{n}", {"time": at, "value": 50 + (at * 7 + n) % 5}) for at in seconds for n in range(5)]
        )

    feed = FEED + 'period = "1s"\naggregate = "sum"\ngrace = "2s"'
    with (
        Mosquitto(tmp_path / "broker", shipped=kept) as broker,
        Daemon(tmp_path / "daemon", feed, broker) as daemon,
    ):
        last = int(time.time()) + 2
        sell(last - 100, last)
        daemon.wait_for_count(500)
        broker.stop()
        daemon.wait_for(lambda: time.time() > last + 4)
        broker.start()
        daemon.wait_for(daemon.ready)
        now = int(time.time()) - 1
        sell(now, now + 5)
        daemon.wait_for_count(525)
        for series in daemon.get_all("series"):
            values = [step["value"] for step in daemon.get(f"/api/v1/series/{series['id']}")["history"]]
            assert None in values
            assert 0 not in values
        assert not daemon.metric("trigg_alarms_total")


def test_messages_with_no_time_that_waited_out_a_stop_give_no_false_zeros(tmp_path):
    feed = FEED + 'period = "1s"\naggregate = "sum"'
    with Mosquitto(tmp_path / "broker") as broker, Daemon(tmp_path / "daemon", feed, broker) as daemon:
        broker.publish([("data/a", "5")])
        daemon.wait_for_count(1)
        daemon.stop()
        stopped = time.time()
        broker.publish([("data/a", "5")] * 3)
        wait_for(lambda: time.time() > stopped + 2)
        daemon.start()
        daemon.wait_for_count(4)
        (series,) = daemon.get_all("series")

        def values():
            return [step["value"] for step in daemon.get(f"/api/v1/series/{series['id']}")["history"]]

        daemon.wait_for(lambda: sum(filter(None, values())) == 20)
        assert values()[: max(n for n, value in enumerate(values()) if value)][-1] is None
