"""Batch size, restarts and the timing of fits change no result."""

import dataclasses
import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.daemon.engine.driving import Result, collect, daily, grid, noise, replay
from trigg.daemon.engine.contract.records import Close
from trigg.daemon.engine.engine import Engine

FEEDS = {
    "skip": daily(model="auto", false_alarm_every=50),
    "zero": daily(model="holt_winters", aggregate="sum", grace="1d", on_loss="alert"),
    "event": daily(period="event", on_loss="refit"),
}


def eventful():
    values = noise(0, 6, 160)
    values[0, 90:] += 6
    values[1, 70] += 12
    values[2, 80:] += 0.4 * np.arange(80)
    values[3, 100:125] = np.nan
    values[4, :40] = np.nan
    values[5] = np.random.default_rng(1).poisson(0.4, 160)
    values[:, 130:134] = np.nan
    return grid(values)


@functools.cache
def undisturbed(feed):
    return collect(Engine([FEEDS[feed]], keep_steps=True), eventful(), Close("f")).by_series()


@pytest.mark.parametrize("feed", FEEDS)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000))
def test_any_batches_restarts_and_delays_of_fits_give_the_same_steps_and_events(feed, seed):
    random, whole = np.random.default_rng(seed), eventful()
    engine, running = Engine([FEEDS[feed]], defer_fits=True, keep_steps=True), []
    total = Result(engine, [], [])

    def take(*records):
        part = collect(engine, *records)
        total.steps += part.steps
        total.events += part.events

    def finish(jobs):
        for job in jobs:
            job.run()
            engine.finish(job)

    for part in np.split(np.arange(len(whole.times)), np.sort(random.integers(0, len(whole.times), 40))):
        take(dataclasses.replace(whole, series=whole.series[part], times=whole.times[part], values=whole.values[part]))
        if random.random() < 0.2:
            arrays = {name: array.copy() for name, array in engine.snapshot().items()}
            engine, running = Engine.restore(arrays, defer_fits=True, keep_steps=True), []
        elif random.random() < 0.7:
            finish(running)
            running = engine.take_fits(random.integers(1, 8))
    take(Close("f"))
    while running := running or engine.take_fits(5):
        running = finish(running)
    take()
    assert engine.backlog == 0
    assert total.by_series() == undisturbed(feed)


def test_no_step_depends_on_later_values():
    values = noise(2, 120)
    other = np.r_[values[:100], values[100:] + 50]
    for column in ("forecast", "lower", "upper"):
        first, second = (replay(each, model="auto").column(column) for each in (values, other))
        np.testing.assert_array_equal(first[:101], second[:101])


def test_a_series_does_not_depend_on_its_neighbours():
    values = noise(3, 3, 120)
    np.testing.assert_array_equal(replay(values).column("score"), replay(values[:1]).column("score"))


def test_a_snapshot_holds_no_objects():
    result = collect(Engine([FEEDS["skip"]]), eventful())
    assert not any(array.dtype.hasobject for array in result.engine.snapshot().values())
