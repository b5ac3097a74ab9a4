"""The limits under a memory cap: python -m benchmarks.limits [--times 100] [--cap 1000]

Input past each limit is sent to a daemon that may allocate only so much. All of it must be counted as rejected, and
a series that was there before must carry on.
"""

import argparse
import json
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.load import counted, frozen, memory, packets, publisher
from tests.servers import Daemon, Mosquitto

MAX_SERIES = 1000
FEED = f'[[feed]]\nname = "capped"\ntopic = "data/{{id}}"\nmax_series = {MAX_SERIES}\n'


def excesses(times):
    """By limit, the messages that pass it."""
    records = json.dumps([{"value": 1}] * 70_000, separators=(",", ":")).encode()
    return {
        "payload size": [("data/old", b'{"value": 1, "pad": "%b"}' % (b"x" * 7 * 2**20))] * times,
        "nesting": [("data/old", b"[" * 400_000 + b"]" * 400_000)] * times,
        "records in a message": [("data/old", records)] * times,
        "label length": [(f"data/{n}{'x' * 60_000}", b"1") for n in range(10 * times)],
        "series in a feed": [(f"data/new{n}", b"1") for n in range(3000 * times)],
    }


def trial(times, cap):
    """Raises AssertionError if anything is not refused or not survived, and otherwise returns a summary."""
    lines, rejected = [], 0
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder, "broker")) as broker,
        Daemon(Path(folder, "daemon"), FEED, broker, mqtt="keep_alive = 600") as daemon,
        publisher(broker.port) as send,
    ):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (cap * 10**6,) * 2)
        send(packets([("data/old", b"1")] + [(f"data/{n}", b"1") for n in range(MAX_SERIES - 1)]))
        daemon.wait_for_count(MAX_SERIES)
        idle = memory(daemon.process)
        for number, (limit, messages) in enumerate(excesses(times).items(), 1):
            with frozen(daemon.process):
                send(packets([*messages, ("data/old", b"1")]))
            started, rejected = time.perf_counter(), rejected + len(messages)
            daemon.wait_for(lambda: counted(daemon) >= MAX_SERIES + number, "the old series to carry on")  # noqa: B023
            assert (counted(daemon), counted(daemon, "rejected")) == (MAX_SERIES + number, rejected), limit
            lines.append(f"{limit}: {len(messages):,} messages refused in {time.perf_counter() - started:.1f} s")
        assert daemon.ready()
        assert "MemoryError" not in daemon.log()
        peak = memory(daemon.process, "VmHWM")
        lines.append(f"resident memory {idle:.0f} MB before and {peak:.0f} MB at its peak, under a cap of {cap} MB")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=100, help="the scale of each excess")
    parser.add_argument("--cap", type=int, default=1000, help="in MB")
    print(trial(**vars(parser.parse_args())))
