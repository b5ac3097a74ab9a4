"""How observations become periods."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from tests.daemon.engine.driving import START, batch, collect, daily, grid, replay
from trigg.daemon.engine.closing import duplicates
from trigg.daemon.engine.contract.records import Close, Observations, Outage, Outcome, Tick
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE, SECOND

ACCEPTED, DUPLICATE, LATE, MISSING, REJECTED = Outcome
NOW = START + 1000 * DAY


def start(**settings):
    return Engine([daily(**settings)], keep_steps=True)


def at(*rows):
    """Observations of item 0 from days since the start and values."""
    return batch([(0, START + int(day * DAY), *rest) for day, *rest in rows])


@pytest.mark.parametrize(
    ("aggregate", "expected"), [("last", 2), ("sum", 9), ("mean", 3), ("min", 2), ("max", 4), ("count", 3)]
)
def test_a_period_is_aggregated(aggregate, expected):
    result = collect(start(aggregate=aggregate), at((0.1, 4), (0.9, 2), (0.5, 3), (0.95, nan)), Close("f"))
    assert_array_equal(result.column("value"), [expected])


@pytest.mark.parametrize(("gap", "filled"), [("skip", nan), ("zero", 0), ("hold", 5)])
def test_a_gap_is_filled_as_asked_but_a_missing_value_never_is(gap, filled):
    result = collect(start(gap=gap), at((0, 5), (2, nan), (3, 7)), Close("f"))
    assert_array_equal(result.column("value"), [5, filled, nan, 7])


def test_a_counter_gives_its_gains_through_a_reset_and_a_dip():
    readings = [100, 110, 108, 115, 3, 10]
    assert_array_equal(replay(readings, aggregate="delta").column("value"), [nan, 10, 0, 5, 3, 7])


def test_a_period_stays_open_for_its_grace():
    engine = start(aggregate="sum", grace="6h")
    outcomes = engine.apply(at((0.5, 1), (1.2, 10), (0.9, 2), (1.25, 10), (0.9, 4)))
    assert outcomes.tolist() == [ACCEPTED] * 4 + [LATE]
    assert_array_equal(collect(engine).column("value"), [3])


def test_a_grace_may_span_several_periods():
    result = collect(start(aggregate="sum", grace="3d"), at((3, 4), (1, 2), (0, 1), (9, 5)), Close("f"))
    assert_array_equal(result.column("value"), [1, 2, 0, 4, 0, 0, 0, 0, 0, 5])


def test_each_event_is_a_step_and_an_earlier_one_is_late():
    engine = start(period="event")
    assert engine.apply(at((1, 5), (1, 6), (0.5, 7), (9, 8))).tolist() == [ACCEPTED, ACCEPTED, LATE, ACCEPTED]
    assert_array_equal(collect(engine).column("value"), [5, 6, 8])


def test_an_id_counts_once_in_each_series():
    engine = start(aggregate="sum")
    rows = [(0, START, 1, "a"), (1, START, 1, "a"), (0, START, 1, "b"), (0, START + 5 * DAY, 1, "a")]
    assert engine.apply(batch(rows)).tolist() == [ACCEPTED] * 3 + [DUPLICATE]
    assert engine.feeds["f"].outcomes == {"accepted": 3, "duplicate": 1, "late": 0, "missing": 0, "rejected": 0}


def test_the_memory_of_ids_is_bounded_and_holds_the_latest(monkeypatch):
    monkeypatch.setattr(duplicates, "REMEMBERED", 256)
    engine, ids = start(aggregate="sum"), np.arange(1, 5001, dtype=np.uint64)

    def send(some):
        zeros = np.zeros(len(some), np.int64)
        return engine.apply(Observations("f", ["{}"], zeros, zeros, np.ones(len(some)), some))

    assert (send(ids) == ACCEPTED).all()
    assert (send(ids[-256:]) == DUPLICATE).all()
    assert sum(len(array) for name, array in engine.snapshot().items() if name.endswith("_ids")) <= 1024


def test_what_is_out_of_range_is_rejected_and_moves_no_clock():
    engine = start()
    rows = [(0, START, 1), (0, 2**62, 1), (0, START + 9 * DAY, np.inf), (1, START, nan), (0, START, 2)]
    assert engine.apply(batch(rows)).tolist() == [ACCEPTED, REJECTED, REJECTED, MISSING, ACCEPTED]
    assert (len(engine.feeds["f"]), engine.feeds["f"].latest_time) == (1, START)


def test_a_full_feed_refuses_new_series_and_keeps_the_rest():
    outcomes = start(max_series=2).apply(batch([(item, START, 1) for item in (0, 1, 2, 0)]))
    assert outcomes.tolist() == [ACCEPTED, ACCEPTED, REJECTED, ACCEPTED]


def test_the_clock_closes_a_period_once_the_backlog_is_drained():
    engine = start(grace="5m")
    assert not collect(engine, at((0.5, 1)), Tick(NOW, 0), Tick(NOW, 12 * HOUR)).steps
    assert not collect(engine, Tick(NOW, 5 * MINUTE, drained=False)).steps
    assert_array_equal(collect(engine, Tick(NOW, 0)).column("value"), [1])


def test_the_clock_is_never_ahead_of_the_wall():
    assert not collect(start(), at((0.5, 1)), Tick(START, 0), Tick(START + DAY - 1, 9 * DAY)).steps


def test_history_published_series_by_series_is_not_closed_under_the_publisher():
    engine = start(grace="1m")
    collect(engine, batch([(1, START + 500 * DAY, 1)]), Tick(NOW, 0), Tick(NOW, HOUR))
    for day in range(5):
        assert engine.apply(at((day, 1))).tolist() == [ACCEPTED]
        collect(engine, Tick(NOW, SECOND), Tick(NOW, SECOND))


def test_an_outage_makes_no_zeros():
    records = grid([5, 5]), Outage(START + 2 * DAY, START + 3 * DAY + 1), grid([5], first=5), Close("f")
    assert_array_equal(collect(start(aggregate="sum"), *records).column("value"), [5, 5, nan, nan, 0, 5])


def test_a_gap_longer_than_the_history_restarts_the_series():
    result = collect(start(history=64), grid([5] * 30), grid([9, 9], first=100), Close("f"))
    kept = result.engine.feeds["f"].history(0)
    assert_array_equal(kept.forecast, [nan, 9])
    assert kept.state == ["warming"] * 2
    assert [event.type for event in result.events] == ["alarm", "resolved"]


def test_a_first_value_from_1970_leaves_no_trail():
    result = collect(start(aggregate="sum"), batch([(0, 0, 3)]), grid([5, 6]), Close("f"))
    assert_array_equal(result.column("value"), [3, 5, 6])
    assert_array_equal(result.engine.feeds["f"].history(0).value, [5, 6])


def test_an_idle_series_is_dropped_and_its_row_used_again():
    engine = start(retention="1h")
    collect(engine, at((0, 1)), Tick(NOW, 0), Tick(NOW, 2 * HOUR))
    assert len(engine.feeds["f"]) == 0
    result = collect(engine, batch([(1, START, 7)]), Close("f"))
    assert_array_equal(result.engine.feeds["f"].history(0).value, [7])
