"""A million series under `auto`, with season 7 and full histories: memory, the cost of a step, and a restart."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.fleet import CONFIG, Fleet
from benchmarks.load import deliver, memory, packets
from benchmarks.startup import seconds
from benchmarks.table import Row
from tests.servers import Daemon, Mosquitto

SERIES, DAYS, LIVE_DAYS = 1_000_000, 12, 3


def step_and_store(count, folder):
    """In a process of its own, so that the memory is given back before the daemon needs it.

    Returns the seconds of a step and, if the state is stored, the messages of the next days.
    """
    fleet = Fleet("auto", count)
    fleet.seconds_a_step(2, time.perf_counter)
    cost = fleet.seconds_a_step(DAYS, time.perf_counter)
    if not folder:
        return cost, []
    fleet.move_to(folder)
    return cost, [fleet.next_messages() for _ in range(LIVE_DAYS)]


def apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(step_and_store, *arguments).result()


def measure():
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder, "broker")) as broker:
        daemon = Daemon(folder, CONFIG, broker)
        (fewer, _), (million, days) = apart(SERIES // 10, None), apart(SERIES, daemon.state)
        name, ratio = "1,000,000 series, `auto`", million / fewer
        yield Row(
            f"{name}: a step",
            f"{million * 1e6:.2f} µs",
            f"{fewer * 1e6:.2f} µs at 100,000",
            f"{ratio:.2f} times",
            "1.5 times",
            ratio <= 1.5,
        )
        try:
            restart = seconds(daemon.start)
            assert daemon.metric("trigg_series") == SERIES
            yield Row(f"{name}: restart", "to ready", "", f"{restart:.0f} s", "30 s", restart <= 30)
            restarted = memory(daemon.process, "VmHWM") / 1000
            deliver(broker, [daemon], [*days, packets([("fleet/new/1", b"1")])])  # a new series makes the arrays grow
            peak, before = memory(daemon.process, "VmHWM") / 1000, f"{restarted:.2f} GB once restarted"
            yield Row(f"{name}: memory", f"peak over {LIVE_DAYS} live days", before, f"{peak:.2f} GB", "6 GB", peak < 6)
        finally:
            daemon.stop()
