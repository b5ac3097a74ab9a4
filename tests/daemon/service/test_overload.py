"""A busy engine stalls neither intake nor the keep-alive, and what waits for it is bounded."""

import asyncio
import contextlib
import threading

import pytest

from benchmarks.load import packets, publisher
from trigg.daemon.config.load import parse_config
from trigg.daemon.engine.engine import Engine
from trigg.daemon.intake.mqtt.link import WINDOW
from trigg.daemon.service.pipeline import worker
from trigg.daemon.service.single.daemon import Daemon
from trigg.daemon.store import sqlite

QUEUE, SENT, KEEP_ALIVE = 2000, 50_000, 2


async def until(condition):
    async with asyncio.timeout(180):
        while not condition():
            await asyncio.sleep(0.02)


@pytest.mark.parametrize("busy_with", [(Engine, "apply"), (sqlite, "write_snapshot")], ids=["periods", "a snapshot"])
async def test_intake_goes_on_up_to_its_bound_and_the_connection_lives(tmp_path, broker, monkeypatch, busy_with):
    config = parse_config(
        f'[mqtt]\nurl = "{broker.url}"\nkeep_alive = {KEEP_ALIVE}\n[http]\nlisten = "127.0.0.1:0"\n'
        '[[feed]]\nname = "f"\ntopic = "data/{id}"\nmodel = "ses"\nseason = 1\nperiod = "1y"'
    )
    busy, released, work = threading.Event(), threading.Event(), getattr(*busy_with)

    def slowly(*arguments):
        busy.set()
        released.wait(180)
        return work(*arguments)

    def committed():
        return daemon.self_metrics.registry.get_sample_value("trigg_batch_size_sum")

    def send():
        with publisher(broker.port) as publish:
            publish(packets([("data/a", b"1")] * SENT))

    async def overload(daemon):
        monkeypatch.setattr(*busy_with, slowly)
        monkeypatch.setattr(store, "wants_snapshot", lambda: not busy.is_set())
        await until(busy.is_set)
        await asyncio.to_thread(send)
        await until(lambda: committed() > QUEUE / 2)
        await asyncio.sleep(2.5 * KEEP_ALIVE)  # longer than the broker waits for a sign of life
        assert committed() <= QUEUE + 4 * WINDOW
        released.set()
        await until(lambda: daemon.own_observations()[""]["f"]["accepted"] == SENT)
        assert not daemon.problems()
        assert broker.log().count(" as trigg ") == 1
        daemon.stopping.set()

    monkeypatch.setattr(worker, "MAX_QUEUED", QUEUE)
    monkeypatch.setattr(sqlite, "COPIED", 0)  # as for a large state, which the engine waits for
    with contextlib.closing(sqlite.SqliteStore(tmp_path / "state")) as store:
        daemon = Daemon(config, None, store)
        try:
            await daemon.run(overload)
        finally:
            released.set()
    assert committed() == SENT
