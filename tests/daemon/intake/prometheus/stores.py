"""A real Prometheus and a real VictoriaMetrics, into which tests write samples, and a daemon that reads from them."""

import struct
import time
import urllib.request

import yaml

from tests.daemon.outputs.receivers import fetch
from tests.servers import Daemon, Process, free_port, listening, program

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, data):
    return bytes([number << 3 | 2]) + _varint(len(data)) + data


def _write_request(series):
    """The remote-write protocol: protocol buffers, in a Snappy block of one literal."""
    message = b""
    for labels, samples in series:
        named = (_field(1, _field(1, name.encode()) + _field(2, labels[name].encode())) for name in sorted(labels))
        timed = (_field(2, b"\x09" + struct.pack("<d", y) + b"\x10" + _varint(round(1000 * t))) for t, y in samples)
        message += _field(1, b"".join([*named, *timed]))
    return _varint(len(message)) + b"\xfc" + struct.pack("<I", len(message) - 1) + message


class Store(Process):
    def __init__(self, folder, *flags):
        super().__init__(folder, "store")
        self.port, self.flags = free_port(), flags
        self.url = f"http://127.0.0.1:{self.port}"

    def write(self, *series):
        """Each is its labels, and pairs of a time in seconds and a value."""
        headers = {"Content-Encoding": "snappy", "Content-Type": "application/x-protobuf"}
        _direct.open(urllib.request.Request(f"{self.url}/api/v1/write", _write_request(series), headers)).close()

    def answers(self, query="1", at=None):
        found = fetch(f"{self.url}/api/v1/query", query=query, time=at or time.time(), nocache=1)
        return found and found["data"]["result"]


class Prometheus(Store):
    """`web` is its file of TLS settings and users."""

    def __init__(self, folder, *flags, web=None):
        super().__init__(folder, *flags)
        (self.folder / "web.yml").write_text(yaml.dump(web or {}))
        (self.folder / "config.yml").write_text("storage: {tsdb: {out_of_order_time_window: 1000d}}")

    def start(self):
        flags = ["--config.file=config.yml", "--web.config.file=web.yml", "--web.enable-remote-write-receiver"]
        flags += ["--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{self.port}", *self.flags]
        starts = self.log().count("Server is ready")
        self.launch([program("prometheus"), *flags])
        self.wait_for(lambda: self.log().count("Server is ready") > starts and listening(self.port), "Prometheus")


class VictoriaMetrics(Store):
    def start(self):
        flags = ["-storageDataPath=data", f"-httpListenAddr=127.0.0.1:{self.port}", "-search.latencyOffset=1s"]
        self.launch([program("victoria-metrics"), *flags, *self.flags])
        self.wait_for(self.answers, "VictoriaMetrics")

    def write(self, *series):
        """Series of one name. It returns once they can be found."""
        super().write(*series)
        name = series[0][0]["__name__"]

        def exported():
            _direct.open(f"{self.url}/internal/force_flush").close()
            with _direct.open(f"{self.url}/api/v1/export?match[]={name}") as reply:
                return len(reply.readlines()) >= len(series)

        self.wait_for(exported, "the samples")


class Brokerless(Daemon):
    """One whose file has no [mqtt]."""

    def configure(self, config):
        self.config_path.write_text(f'[http]\nlisten = "127.0.0.1:{self.port}"\n{config}\n')
