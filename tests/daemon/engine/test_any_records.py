"""Whatever comes, in whatever order, the engine keeps its word."""

import json

import msgspec
import numpy as np
import pytest

from tests.daemon.engine.driving import START, Result, batch, collect, daily
from trigg.daemon.engine.contract.records import Close, Command, Configure, Outage, Tick
from trigg.daemon.engine.contract.settings import KnownEvent, Supply
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import HOUR


def pick(random, *options):
    return options[random.integers(len(options))]


def settings(random, fixed):
    supply = None if fixed["period"] == "event" else Supply(lead_time=3, stock="stock")
    event = KnownEvent(name="e", dates=("01-03/01-04", "01-09"), closed=pick(random, False, True))
    feed = daily(
        **fixed,
        model=pick(random, "auto", "holt_winters", "naive"),
        season=pick(random, "auto", 1, 6),
        gap=pick(random, "skip", "zero", "hold"),
        grace=pick(random, "0s", "90m"),
        history=pick(random, 64, 90),
        false_alarm_every=pick(random, 10, 1000),
        on_loss=pick(random, "both", "refit", "alert"),
        direction=pick(random, "both", "down"),
        monitors=pick(random, None, ("brown",), ("record", "shewhart")),
        retention=pick(random, None, "2d"),
        calendar=pick(random, (), (event,)),
        inventory=pick(random, None, supply),
    )
    return Configure((feed, daily(name="stock", period="event")))


def records(random, engine, fixed):
    now, levels = START, np.array([100.0, 0.0, -5.0])
    for _ in range(500):
        now += pick(random, *[HOUR] * 60, 9 * HOUR, 0, 0, 200 * HOUR if random.random() < 0.2 else 0)
        if random.random() < 0.03:
            levels[random.integers(3)] = pick(random, 0, 1e-200, 1, 1e6, -1e29, 1e29)
        values = levels * (1 + 0.05 * random.normal(size=3) * pick(random, 1, 1, 0)) + random.poisson(0.2, 3)
        rows = [
            (item, now - pick(random, *[0] * 9, HOUR), pick(random, *[v] * 20, np.nan)) for item, v in enumerate(values)
        ]
        yield batch(rows[: pick(random, 3, 3, 3, 2)], quiet=random.random() < 0.02)
        yield batch([(0, now, random.integers(0, 400))], feed="stock")
        view = engine.feeds["f"]
        series = view.id(int(pick(random, *view.rows()))) if len(view) else ""
        action = pick(random, "refit", "accept", "accept", "exclude", "include", "mute", "forget", "acknowledge")
        rare = (
            Command(action, series, now - 5 * HOUR, now + 3 * HOUR, verdict=("fault", "expected")[now // HOUR % 2]),
            Tick(now + 99 * HOUR, 2 * HOUR),
            Outage(now - 2 * HOUR, now),
            Close("f", now),
        )
        if random.random() < 0.15:
            yield pick(random, *rare, *rare, settings(random, fixed))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_nothing_raises_and_each_alarm_is_resolved_once(seed):
    random = np.random.default_rng(seed)
    fixed = {"period": pick(random, "1h", "event"), "aggregate": pick(random, "last", "sum", "delta")}
    engine = Engine(settings(random, fixed).feeds, keep_steps=True, defer_fits=seed % 2 == 0)
    total = Result(engine, [], [])
    for record in records(random, engine, fixed):
        for job in engine.take_fits(random.integers(2)):
            job.run()
            engine.finish(job)
        total.events += collect(engine, record).events
        if random.random() < 0.05:
            view = engine.feeds["f"]
            ahead = view.forecasts(view.rows())
            assert not (ahead.lower > ahead.upper).any()
            assert not np.isinf(ahead.upper).any()
            view.inventory(view.rows())
            assert all(view.describe(row) for row in view.rows())
            engine.snapshot()
    total.events += collect(engine, Configure(())).events
    assert total.of("alarm")
    assert sorted(event.alarm for event in total.of("resolved")) == sorted(event.id for event in total.of("alarm"))
    assert len({event.id for event in total.events}) == len(total.events)
    json.dumps(msgspec.to_builtins(total.events), allow_nan=False)
    assert not [
        event for event in total.events if "nan" in event.summary.split() or "no usable forecast" in event.summary
    ]
