"""Brokers other than Mosquitto, each on loopback with all its files in one folder."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.servers import TIMEOUT, Process, free_port, listening, program, publish

AEDES = Path(__file__).with_name("aedes")
RABBITMQ = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")  # the one on PATH runs the system's node, as its user
ACTIVEMQ = Path("/usr/share/activemq")
ACTIVEMQ_CODEC = Path("/usr/share/java/mqtt-client.jar")  # Debian's activemq lacks it, and accepts no MQTT client


class Broker(Process):
    def __init__(self, folder):
        super().__init__(folder, type(self).__name__.lower())
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def publish(self, messages, **options):
        publish(self.port, messages, **options)


class Aedes(Broker):
    """It keeps its sessions in memory."""

    def start(self):
        if not (AEDES / "node_modules/aedes").exists():
            pytest.skip("aedes is not installed: npm install --prefix tests/aedes")
        self.launch([program("node"), AEDES / "server.js", str(self.port)])
        self.wait_for(lambda: listening(self.port), "aedes to listen")


class RabbitMQ(Broker):
    """Clients with no name may do anything. The user "reader", whose password is the same, may not publish."""

    _epmd = None

    def start(self):
        if not RABBITMQ.exists():
            pytest.skip("rabbitmq-server is not installed")
        if not self._epmd:  # Erlang would start a name server that outlives the test
            self._epmd_port = str(free_port())
            self._epmd = subprocess.Popen([program("epmd"), "-address", "127.0.0.1", "-port", self._epmd_port])
            self._write_settings()
        environment = {
            "PATH": "/usr/bin:/bin",
            "LANG": "C.UTF-8",
            "HOME": str(self.folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": self._epmd_port,
            "ERL_FLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none",
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_LOG_BASE": str(self.folder),
            "RABBITMQ_MNESIA_BASE": str(self.folder / "data"),
            "RABBITMQ_CONF_ENV_FILE": str(self.folder / "none"),
            "RABBITMQ_CONFIG_FILE": str(self.folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(self.folder / "plugins"),
        }
        starts = self.log().count("Server startup complete")
        self.launch([RABBITMQ], env=environment, stdin=subprocess.DEVNULL, start_new_session=True)
        self.wait_for(lambda: self.log().count("Server startup complete") > starts, "RabbitMQ to listen")

    def _write_settings(self):
        writable = {"guest": ".*", "reader": "^mqtt-subscription-"}
        definitions = {
            "vhosts": [{"name": "/"}],
            "users": [{"name": name, "password": name, "tags": ""} for name in writable],
            "permissions": [
                {"user": name, "vhost": "/", "configure": ".*", "read": ".*", "write": write}
                for name, write in writable.items()
            ],
        }
        (self.folder / "definitions.json").write_text(json.dumps(definitions))
        (self.folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        (self.folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            f"load_definitions = {self.folder}/definitions.json\n"
        )

    def kill(self):
        """The process that was started is a script, and Erlang is its child."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait(TIMEOUT)

    def __exit__(self, *_):
        super().__exit__()
        if self._epmd:
            self._epmd.kill()
            self._epmd.wait(TIMEOUT)


class ActiveMQ(Broker):
    """ActiveMQ Classic, with its sessions on disk."""

    def start(self):
        if not (ACTIVEMQ.exists() and ACTIVEMQ_CODEC.exists()):
            pytest.skip("activemq or libmqtt-client-java is not installed")
        (self.folder / "lib").mkdir(exist_ok=True)
        shutil.copy(ACTIVEMQ_CODEC, self.folder / "lib")
        broker = f"broker:(mqtt://127.0.0.1:{self.port})?useJmx=false&brokerName=test&dataDirectory={self.folder}/data"
        homes = [f"-Dactivemq.home={ACTIVEMQ}", f"-Dactivemq.base={self.folder}"]
        self.launch([program("java"), "-Xmx512m", *homes, "-jar", ACTIVEMQ / "bin/activemq.jar", "start", broker])
        self.wait_for(lambda: listening(self.port), "ActiveMQ to listen")
