"""Real NATS servers and workers for tests and benchmarks, on loopback or in a network namespace of their own."""

import asyncio
import contextlib
import json
import os
import random
import subprocess
from pathlib import Path

import nats
import pytest

from tests.servers import Daemon, Mosquitto, Process, free_port, program, wait_for
from trigg.daemon.intake.mqtt.embedded import server_program


class Namespace:
    """A second host, joined to this one by a link that can be cut. The addresses are of the range for benchmarks."""

    def __init__(self):
        number = random.SystemRandom().randrange(2**14)
        self.name, subnet = f"trigg{number}", f"198.19.{number >> 6}"
        self.outside, self.inside = (f"{subnet}.{(number & 63) * 4 + end}" for end in (1, 2))
        self.prefix = (program("ip"), "netns", "exec", self.name)

    def _ip(self, words):
        subprocess.run([program("ip"), *words.split()], check=True, capture_output=True)

    def __enter__(self):
        name = self.name
        try:
            self._ip(f"netns add {name}")
        except subprocess.CalledProcessError:
            pytest.skip("making a network namespace needs root")
        self._ip(f"link add {name} type veth peer name line netns {name}")
        self._ip(f"address add {self.outside}/30 dev {name}")
        self._ip(f"link set {name} up")
        self._ip(f"-n {name} address add {self.inside}/30 dev line")
        self._ip(f"-n {name} link set lo up")
        self.mend()
        return self

    def cut(self):
        self._ip(f"-n {self.name} link set line down")

    def mend(self):
        self._ip(f"-n {self.name} link set line up")

    def __exit__(self, *_):
        self._ip(f"link delete {self.name}")
        self._ip(f"netns delete {self.name}")


class Nats(Process):
    """nats-server with JetStream and its default settings. `settings` are more lines for its file."""

    def __init__(self, folder, settings="", host="127.0.0.1"):
        super().__init__(folder, "nats")
        self.host, self.port, self.route_port, self.settings = host, free_port(), free_port(), settings
        self.name, self.url, self.peers = self.folder.name, f"nats://{host}:{self.port}", []

    def start(self):
        lines = [f"server_name: {self.name}", f"listen: {self.host}:{self.port}", 'jetstream { store_dir: "store" }']
        if self.peers:
            routes = json.dumps([f"nats://{peer.host}:{peer.route_port}" for peer in self.peers])
            lines.append(f"cluster {{ name: test, listen: {self.host}:{self.route_port}, routes: {routes} }}")
        (self.folder / "nats.conf").write_text("\n".join([*lines, self.settings, ""]))
        starts = self.log().count("Server is ready")
        self.launch([*self.prefix, server_program(), "-c", "nats.conf"])
        self.wait_for(lambda: self.log().count("Server is ready") > starts, "nats-server to listen")

    def ask(self, verb, body=None, stream="trigg"):
        """An answer of the JetStream API about a stream, or None if there is none for now."""

        async def request():
            async with await nats.connect(self.url, allow_reconnect=False) as client:
                reply = await client.request(f"$JS.API.STREAM.{verb}.{stream}", json.dumps(body or {}).encode(), 2)
            return json.loads(reply.data)

        with contextlib.suppress(nats.errors.Error, TimeoutError):
            answer = asyncio.run(request())
            return None if "error" in answer else answer


class Cluster(contextlib.ExitStack):
    """Mosquitto, NATS servers, and workers as they are added. With a `namespace`, the first of each is inside it."""

    def __init__(self, folder, feeds, *, servers=1, settings="partitions = 6", namespace=None, nats_settings=""):
        super().__init__()
        self.folder, self.feeds, self.settings, self.namespace = Path(folder), feeds, settings, namespace
        self.host = namespace.outside if namespace else "127.0.0.1"
        self.broker = Mosquitto(self.folder / "broker")
        if namespace:
            self.broker.settings += f"\nlistener {self.broker.port} {self.host}"
        self.servers = [Nats(self.folder / f"nats{number}", nats_settings, self.host) for number in range(servers)]
        if namespace:
            self.servers[0] = Nats(self.folder / "nats0", nats_settings, namespace.inside)
            self.servers[0].prefix = namespace.prefix
        for server in self.servers if servers > 1 else ():
            server.peers = self.servers
        self.urls, self.workers = [server.url for server in self.servers], []

    def __enter__(self):
        with contextlib.ExitStack() as started:
            for server in (self.broker, *self.servers):
                started.enter_context(server)
            self.push(started.pop_all())
        return self

    def config(self, feeds=None, settings=None):
        table = f"[cluster]\nservers = {json.dumps(self.urls)}\n{self.settings if settings is None else settings}"
        return f"{table}\n{feeds or self.feeds}"

    def worker(self, config=None):
        """One that is not yet started."""
        url, name = f"mqtt://{self.host}:{self.broker.port}", f"worker{len(self.workers)}"
        worker = Daemon(self.folder / name, config or self.config(), url, ready=False)
        if self.namespace and not self.workers:
            worker.prefix = self.namespace.prefix
        self.workers.append(worker)
        self.callback(worker.__exit__)
        return worker

    def grow(self, count=1):
        """Start workers, wait until the cluster has settled, and return them."""
        added = [self.worker() for _ in range(count)]
        for worker in added:
            worker.start()
            if worker.prefix:  # alone for now, so that it keeps the intake
                worker.wait_for(lambda worker=worker: '"Ready"' in worker.log(), "the first worker")
        self.settle()
        return added

    def running(self):
        return [worker for worker in self.workers if worker.process and worker.process.poll() is None]

    def settle(self, workers=None):
        """Wait until just these workers, or all that run, are in the cluster and say that it is ready."""
        workers = workers or self.running()
        for worker in (worker for worker in workers if not worker.prefix):
            worker.wait_for(lambda worker=worker: self._settled(worker, workers), "the cluster to settle")

    def _settled(self, worker, workers):
        status = worker.ready() and worker.get("/api/v1/status")
        return status and status["ready"] and len(status["workers"]) == len(workers)

    def leases(self, asking=None):
        """The leases of each worker that runs."""
        asking = asking or next(worker for worker in self.running() if not worker.prefix)
        by_url = {each["url"].rstrip("/"): each["leases"] for each in asking.get("/api/v1/status")["workers"]}
        return {worker: by_url[worker.url] for worker in self.running() if worker.url in by_url}

    def holder(self, lease):
        return next(worker for worker, leases in self.leases().items() if lease in leases)

    def leader(self):
        """The server that leads the stream, once every replica is up to date."""

        def current():
            info = (self.servers[-1].ask("INFO") or {}).get("cluster", {})
            return all(each["current"] for each in info.get("replicas", ())) and info.get("leader")

        name = wait_for(current, "the stream to have a leader")
        return next(server for server in self.servers if server.name == name)

    def make_leader(self, server):
        while self.leader() is not server:
            self.servers[-1].ask("LEADER.STEPDOWN", {"placement": {"preferred": server.name}})


def cpu_seconds(process):
    """User and system time so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
