"""A million series under `auto`, with season 7 and full histories: memory, the cost of a step, and a restart."""

import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.fleet import Fleet
from benchmarks.startup import seconds
from benchmarks.table import Row
from tests.servers import Daemon
from trigg.daemon.store.interface import Commit
from trigg.daemon.store.sqlite import SqliteStore

SERIES, DAYS = 1_000_000, 12
CONFIG = '[[feed]]\nname = "fleet"\ntopic = "fleet/{store}/{sku}"\nperiod = "1d"\nseason = 7\ngrace = "0s"\n'


def step_and_store(count, folder):
    """In a process of its own, so that the memory is given back before the daemon needs it."""
    fleet = Fleet("auto", count)
    fleet.seconds_a_step(2, time.perf_counter)
    cost = fleet.seconds_a_step(DAYS, time.perf_counter)
    if folder:
        store = SqliteStore(folder)
        position = store.commit(Commit([fleet.engine.configuration]))
        store.snapshot(fleet.engine.snapshot(), position)()
        store.close()
    return cost


def apart(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(step_and_store, *arguments).result()


def measure():
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder, CONFIG)
        fewer, million = apart(SERIES // 10, None), apart(SERIES, daemon.state)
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
            peak = (
                int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{daemon.process.pid}/status").read_text())[1])
                * 1024
                / 1e9
            )
            yield Row(f"{name}: memory", "peak, once restarted and scraped", "", f"{peak:.2f} GB", "6 GB", peak < 6)
        finally:
            daemon.stop()
