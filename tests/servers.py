"""Real brokers and daemons for tests and benchmarks, each on free loopback ports."""

import contextlib
import getpass
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from pathlib import Path

import paho.mqtt.client as paho
import pytest
from prometheus_client.parser import text_string_to_metric_families

SHIPPED_SETTINGS = Path(__file__).parent.parent / "deploy" / "mosquitto" / "trigg.conf"
TRIGG = [sys.executable, "-c", "from trigg.daemon.cli.main import main; main()"]
TIMEOUT = 180  # a first start compiles, perhaps on a busy machine

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _own_ports():
    """Below those that the system gives to outgoing connections, and apart from those of the other test processes."""
    number = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = range(20_000 + number, 32_768, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
    return itertools.islice(itertools.cycle(ports), os.getpid() * 97 % len(ports), None)


_ports = _own_ports()


def free_port():
    """One that stays free while its server is stopped."""
    for port in _ports:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def wait_for(condition, what="the condition", timeout=TIMEOUT):
    """The first true result of `condition()`."""
    deadline, pause = time.monotonic() + timeout, 0.01
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
        pause = min(0.2, pause * 1.3)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _process_table():
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            yield path.read_text().split()


def program(name):
    """The path of an installed server. Without it the test is skipped."""
    return shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin") or pytest.skip(f"{name} is not installed")


def make_certificates(folder):
    """The .crt and .key files of "ca", and of a "server" on 127.0.0.1 and a "client" that it has signed."""
    for name, signer in (("ca", ""), ("server", "ca"), ("client", "ca")):
        command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.crt"
        signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
        extra = signed if signer else "-addext keyUsage=keyCertSign"
        arguments = f"{command} -subj /CN={name} {extra}".split()
        subprocess.run([program("openssl"), *arguments], cwd=folder, check=True, capture_output=True)


class Process:
    """A server that runs inside a `with` block, and may be stopped and started again in it."""

    process = None
    prefix = ()
    """A command that runs the server's, as for a network namespace."""

    def __init__(self, folder, name):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log_path = self.folder / f"{name}.log"
        self.log_path.touch()

    def launch(self, command, **options):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, **options)

    def wait_for(self, condition, what="the condition", timeout=TIMEOUT):
        """As `wait_for`, but it fails at once if the server ends, and shows the log."""

        def check():
            assert self.process.poll() is None, f"it ended with status {self.process.returncode}"
            return condition()

        try:
            return wait_for(check, what, timeout)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log()[-4000:]}") from None

    def log(self):
        return self.log_path.read_text(errors="replace")

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(TIMEOUT)

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.process:
            self.kill()


class Mosquitto(Process):
    """Mosquitto with the shipped settings. `settings` are more lines, which follow its plain listener."""

    def __init__(self, folder, settings="allow_anonymous true", *, shipped=True):
        super().__init__(folder, "mosquitto")
        self.port, self.settings, self.shipped = free_port(), settings, shipped
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self):
        lines = [
            f"user {getpass.getuser()}",
            f"persistence_location {self.folder}/",
            SHIPPED_SETTINGS.read_text() if self.shipped else "",
            f"listener {self.port} 127.0.0.1",
            self.settings,
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        starts = self.log().count(" running\n")
        self.launch([program("mosquitto"), "-c", "mosquitto.conf"])
        self.wait_for(lambda: self.log().count(" running\n") > starts, "Mosquitto to listen")

    def publish(self, messages, **options):
        publish(self.port, messages, **options)


class Daemon(Process):
    """`trigg run` in `folder`. `config` is the feeds and other tables; `mqtt` and `http` are more lines for theirs.

    `broker` is a Mosquitto, a URL, or None for the embedded one.
    """

    def __init__(self, folder, config="", broker=None, *, mqtt="", http="", environment=None, ready=True):
        super().__init__(folder, "trigg")
        self.port, self.mqtt_port = free_port(), getattr(broker, "port", None) or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.config_path, self.state = self.folder / "trigg.toml", self.folder / "trigg-data"
        self.broker_url, self.mqtt, self.http = getattr(broker, "url", broker), mqtt, http
        self.environment, self._ready = {**os.environ, **(environment or {})}, ready
        self.configure(config)

    def configure(self, config):
        """Write the configuration file."""
        where = f'url = "{self.broker_url}"' if self.broker_url else f'listen = "127.0.0.1:{self.mqtt_port}"'
        self.config_path.write_text(
            f'[mqtt]\n{where}\n{self.mqtt}\n[http]\nlisten = "127.0.0.1:{self.port}"\n{self.http}\n{config}\n'
        )

    def start(self, ready=None):
        self.launch([*self.prefix, *TRIGG, "run", str(self.config_path)], env=self.environment)
        if self._ready if ready is None else ready:
            self.wait_for(self.ready, "the daemon to be ready")

    def reload(self, config):
        """Returns once the daemon has taken or refused the new configuration."""
        before = self.log().count('"event": "Reload')
        self.configure(config)
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: self.log().count('"event": "Reload') > before, "the reload")

    def command(self, *arguments):
        """Run another command in the daemon's folder."""
        command = [*TRIGG, *map(str, arguments)]
        return subprocess.run(command, cwd=self.folder, env=self.environment, capture_output=True, text=True)

    def request(self, path, headers=None, data=None):
        """The status and the text. The status is 0 while nothing listens."""
        try:
            with _direct.open(urllib.request.Request(self.url + path, data, headers or {}), timeout=TIMEOUT) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def get(self, path):
        status, text = self.request(path)
        assert status == 200, f"{path}: {status} {text}"
        return json.loads(text)

    def get_all(self, what):
        """Every page of "series" or "events"."""
        found, cursor = [], ""
        while cursor is not None:
            page = self.get(f"/api/v1/{what}?limit=1000" + (f"&cursor={cursor}" if cursor else ""))
            found += page[what]
            cursor = page["next"] if page[what] else None
        return found

    def embedded_broker(self):
        """The process id of the daemon's only child."""
        (child,) = (s for s in _process_table() if s[3] == str(self.process.pid) and s[1] == "(nats-server)")
        return int(child[0])

    def ready(self):
        return self.request("/readyz")[0] == 200

    def metric(self, name, **labels):
        """The sum of the samples with this name and these labels."""
        lines = [line for line in self.request("/metrics")[1].split("\n") if line.startswith(name)]
        samples = [s for family in text_string_to_metric_families("\n".join(lines)) for s in family.samples]
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    def count(self, outcome="accepted", **labels):
        return self.metric("trigg_observations_total", outcome=outcome, **labels)

    def wait_for_count(self, count, outcome="accepted", **labels):
        """Wait until so many observations are counted, and no period waits for its cohorts or for a fit."""
        self.wait_for(lambda: self.count(outcome, **labels) >= count, f"{count} {outcome} observations")
        self.wait_for(lambda: not self.metric("trigg_cohort_queue"), "the cohorts")
        self.wait_for(lambda: not self.metric("trigg_fit_queue"), "the fits")

    def publish(self, messages, **options):
        publish(self.mqtt_port, messages, **options)


@contextlib.contextmanager
def client(port, client_id="", credentials=None):
    """A connected paho client, with its own thread."""
    connection = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
    connection.max_inflight_messages_set(200)
    if credentials:
        connection.username_pw_set(*credentials)
    connection.connect("127.0.0.1", port)
    connection.loop_start()
    try:
        wait_for(connection.is_connected, "the broker to accept the client", 30)
        yield connection
    finally:
        connection.disconnect()
        connection.loop_stop()


def publish(port, messages, *, qos=1, retain=False, credentials=None):
    """Send pairs of topic and payload in order, and wait until the broker has them. A dict or list goes as JSON."""
    with client(port, credentials=credentials) as connection:
        sent = [
            connection.publish(topic, json.dumps(payload) if isinstance(payload, dict | list) else payload, qos, retain)
            for topic, payload in messages
        ]
        wait_for(lambda: all(message.is_published() for message in sent), "the broker to take the messages")


@contextlib.contextmanager
def subscriber(port, pattern, credentials=None):
    """A list that fills with the paho messages on a topic filter."""
    received, subscribed = [], threading.Event()
    with client(port, credentials=credentials) as connection:
        connection.on_message = lambda _client, _data, message: received.append(message)
        connection.on_subscribe = lambda *_: subscribed.set()
        connection.subscribe(pattern, 1)
        assert subscribed.wait(30)
        yield received
