"""The soak: python -m benchmarks.soak [--minutes 20] [--rate 4000] [--embedded]

Series come, shift, fall silent and are dropped, at a steady rate. Memory and disk rise and fall with each snapshot, so
the peaks of the last third of the run are compared with those of the middle third. The memory of ids grows until it
has had 2.1 million, so a run that has sent fewer by the end of its middle third is not yet flat.
"""

import argparse
import contextlib
import random
import tempfile
import time
from pathlib import Path

from benchmarks.load import counted, memory, packets, publisher
from tests.servers import Daemon, Mosquitto

PACE = 0.25  # seconds between two values of a series
TOLERANCE = 1.1
CONFIG = """
[state]
keep_events = 500
[[feed]]
name = "soak"
topic = "soak/{id}"
id = "n"
period = "1s"
aggregate = "mean"
grace = "1s"
"""


def round_of(number, alive, life, chance):
    """A value from each series that is alive, and one unreadable message. Every fifth series shifts late in life."""
    messages = [("soak/junk", b"{")]
    for slot in range(alive):
        generation, age = divmod(number + slot * life // alive, life)
        value = chance.gauss(50, 2) + 30 * (slot % 5 == 0 and age > 0.8 * life)
        messages.append((f"soak/{generation}-{slot}", b'{"value": %.2f, "n": %d}' % (value, number)))
    return messages


def settled_size(folder):
    """The bytes in the state folder. A third snapshot is there only for a moment, and so counts as no reading."""
    with contextlib.suppress(FileNotFoundError):
        paths = list(folder.rglob("*"))
        if sum(path.name.startswith("snapshot-") for path in paths) <= 2:
            return sum(path.stat().st_size for path in paths)
    return 0


def soak(seconds, rate, life=30, embedded=False):
    """The peaks of memory, disk and series, by name, as pairs for the middle and the last third."""
    chance, alive, samples = random.Random(0), int(rate * PACE), []
    config = f'{CONFIG}retention = "{life // 2}s"'
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as running:
        broker = None if embedded else running.enter_context(Mosquitto(Path(folder, "broker")))
        daemon = running.enter_context(Daemon(Path(folder, "daemon"), config, broker))
        send, started = running.enter_context(publisher(daemon.mqtt_port)), time.monotonic()
        for number in range(rounds := int(seconds / PACE)):
            time.sleep(max(0, started + number * PACE - time.monotonic()))
            send(packets(round_of(number, alive, int(life / PACE), chance)))
            if number % (1 + rounds // 400) == 0:
                disk = settled_size(daemon.state) / 1e6
                series = sum(daemon.get("/api/v1/status")["feeds"][0]["series"].values())
                samples.append((memory(daemon.process), disk, series))
        daemon.wait_for(lambda: counted(daemon) + counted(daemon, "late") == rounds * alive, "every observation")
        assert '"level": "error"' not in daemon.log()
    third = len(samples) // 3
    columns = zip(("memory MB", "disk MB", "series"), zip(*samples, strict=True), strict=True)
    return {name: (max(column[third:-third]), max(column[-third:])) for name, column in columns}


def is_flat(middle, last):
    return last <= TOLERANCE * middle


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--rate", type=int, default=4000, help="messages a second")
    parser.add_argument("--embedded", action="store_true")
    options = parser.parse_args()
    peaks = soak(60 * options.minutes, options.rate, embedded=options.embedded)
    for name, (middle, last) in peaks.items():
        print(f"{name}: {middle:,.0f} in the middle third, {last:,.0f} in the last")
    raise SystemExit(0 if all(is_flat(*pair) for pair in peaks.values()) else "Not flat.")
