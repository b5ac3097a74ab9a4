"""The soak: python -m benchmarks.soak [--minutes 20] [--rate 500] [--embedded]

Series come, shift, fall silent and are dropped, at a steady rate. Memory and disk rise and fall with each snapshot, so
the peaks of the last third of the run are compared with those of the middle third.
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
LIFE = 120  # values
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
retention = "20s"
"""


def round_of(number, alive, chance):
    """A value from each series that is alive, and one unreadable message. Every fifth series shifts late in life."""
    messages = [("soak/junk", b"{")]
    for slot in range(alive):
        generation, age = divmod(number + slot * LIFE // alive, LIFE)
        value = chance.gauss(50, 2) + 30 * (slot % 5 == 0 and age > 0.8 * LIFE)
        messages.append((f"soak/{generation}-{slot}", b'{"value": %.2f, "n": %d}' % (value, number)))
    return messages


def soak(seconds, rate, embedded=False):
    """Raises AssertionError if memory, disk or the number of series grows, and otherwise returns a summary."""
    chance, alive, samples = random.Random(0), int(rate * PACE), []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as running:
        broker = None if embedded else running.enter_context(Mosquitto(Path(folder, "broker")))
        daemon = running.enter_context(Daemon(Path(folder, "daemon"), CONFIG, broker))
        send, started = running.enter_context(publisher(daemon.mqtt_port)), time.monotonic()
        for number in range(rounds := int(seconds / PACE)):
            time.sleep(max(0, started + number * PACE - time.monotonic()))
            send(packets(round_of(number, alive, chance)))
            if number % 20 == 0:
                disk, series = daemon.metric("trigg_state_bytes") / 1e6, daemon.metric("trigg_series")
                samples.append((memory(daemon.process), disk, series))
        daemon.wait_for(lambda: counted(daemon) + counted(daemon, "late") == rounds * alive, "every observation")
    third = len(samples) // 3
    middle, last = (
        [max(column) for column in zip(*part, strict=True)] for part in (samples[third:-third], samples[-third:])
    )
    summary = (
        f"{rounds * alive:,} messages, {alive * rounds // LIFE:,} series. Peaks of the middle and last thirds: "
        + ", ".join(
            f"{name} {before:.1f} and {after:.1f}"
            for name, before, after in zip(("memory MB", "disk MB", "series"), middle, last, strict=True)
        )
    )
    assert all(after <= TOLERANCE * before for before, after in zip(middle, last, strict=True)), summary
    return summary


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--rate", type=int, default=500, help="messages a second")
    parser.add_argument("--embedded", action="store_true")
    options = parser.parse_args()
    print(soak(60 * options.minutes, options.rate, options.embedded))
