"""Partitions together must give what one engine gives, which is the reference throughout."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.daemon.engine.driving import START, Result, batch, collect, daily, grid, key, noise
from tests.daemon.engine.groups.scenes import broken, group, stores
from trigg.daemon.engine.contract.records import Close, Moves, Observations, Outage, Partition, Tick, series_key
from trigg.daemon.engine.contract.settings import Group, Input, KnownEvent, Supply
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.partitioning.placement import Placement, in_step, part_of, ties_for
from trigg.daemon.engine.partitioning.repartitioning import Repartitioning
from trigg.daemon.engine.partitioning.watermarks import watermark_of
from trigg.daemon.engine.time.zones import DAY, HOUR, SECOND
from trigg.daemon.store import codec

LABELS = {"f": ("store", "item"), "stock": ("store", "item"), "price": ("store",), "weather": ()}
FAR = START + 10_000 * DAY


class Partitioned:
    """Several engines, driven as one."""

    def __init__(self, feeds, groups=(), count=5, snapshots=None):
        self.placement = Placement(count, ties_for(feeds, groups, LABELS))
        places = [Partition(number, count) for number in range(count)]
        if snapshots:
            dealt = Repartitioning(snapshots, self.placement)
            copies = [{name: array.copy() for name, array in dealt.partition(n).items()} for n in range(count)]
            self.engines = [Engine.restore(copies[each.number], keep_steps=True, partition=each) for each in places]
        else:
            self.engines = [Engine(feeds, groups, keep_steps=True, partition=each) for each in places]

    def apply(self, record, exchange=True):
        parts = [record] * len(self.engines)
        if isinstance(record, Observations):
            watermark, dealt = (
                watermark_of(record, self.engines[0].feeds[record.feed].periods),
                self.placement.deal(record),
            )
            positions = [dealt.get(number, np.zeros(0, int)) for number in range(len(parts))]
            parts = [in_step(part_of(record, each), each, watermark) for each in positions]
        for engine, part in zip(self.engines, parts, strict=True):
            engine.apply(part)
        while reports := [report for engine in self.engines for report in engine.take_reports()]:
            for report in reports * 2:  # as after a replay
                if isinstance(report, Moves) and not exchange:
                    continue
                for engine in self.engines if isinstance(report, Moves) else self.engines[:1]:
                    engine.apply(codec.decode(codec.encode(report)))

    def take_steps(self):
        return [steps for engine in self.engines for steps in engine.take_steps()]

    def take_events(self):
        return [event for engine in self.engines for event in engine.take_events()]


def outcome(*results):
    steps = [json.dumps([part.feed, step]) for result in results for part in result.steps for step in part]
    return sorted(steps), sorted((event for result in results for event in result.events), key=lambda e: e.id)


def in_pieces(whole, size):
    return [part_of(whole, np.arange(at, min(at + size, len(whole.times)))) for at in range(0, len(whole.times), size)]


def compare(feeds, records, groups=(), count=5) -> Result:
    expected = collect(Engine(feeds, groups, keep_steps=True), *records)
    assert outcome(collect(Partitioned(feeds, groups, count), *records)) == outcome(expected)
    return expected


def diagnosed(count=12, days=200):
    """Series with a shift, one that stops, sparse ones, and ten days on which all are silent."""
    values = noise(1, count, days)
    values[0, 80:] += 8
    values[1, 150:] = np.nan
    values[2:5][np.random.default_rng(2).random((3, days)) < 0.3] = np.nan
    values[:, 100:115] = np.nan
    return values


@pytest.mark.parametrize("size", [7, 500])
@pytest.mark.parametrize("settings", [{}, {"aggregate": "sum"}, {"period": "event"}])
def test_partitions_give_the_steps_and_events_of_one_engine(settings, size):
    lost = Outage(START + 40 * DAY, START + 42 * DAY)
    pieces = in_pieces(grid(diagnosed()), size)
    expected = compare([daily(**settings)], [pieces[0], lost, *pieces[1:], Close("f")])
    assert [event.type for event in expected.events if not event.labels] == ["alarm", "resolved"]
    assert expected.of("alarm", 0)
    assert expected.of("alarm", 1)


@pytest.mark.parametrize("period", ["1d", "event"])
@pytest.mark.parametrize("series", [2, 12])
def test_a_silence_that_the_clock_finds_raises_one_alarm_even_if_the_first_partition_has_no_series(period, series):
    values, days = noise(3, series, 70), [Tick(FAR, SECOND)] + [Tick(FAR, DAY)] * 30
    records = [grid(values[:, :60]), *days, grid(values[:, 60:], first=92), Close("f")]
    expected = compare([daily(period=period)], records, count=64)
    assert [(event.type, event.kind) for event in expected.events if not event.labels] == [
        ("alarm", "stale"),
        ("resolved", "stale"),
    ]


def shop():
    """Settings with a group in each store, stock, a known event and ids; and their records, in two halves."""
    promotion = (KnownEvent(name="sale", dates=("2024-02-10", "2024-06-10", "2024-12-10")),)
    supply = Supply(lead_time=3, stock="stock")
    feeds = [daily(season=1, model="auto", inventory=supply, calendar=promotion), daily(name="stock", monitors=())]
    values = np.array([np.vstack([broken(seed, 220, 140), noise(seed, 2, 360)]) for seed in range(4)])
    sales = stores(values)
    sales = replace(sales, ids=np.arange(1, len(sales.times) + 1, dtype=np.uint64))
    stock = replace(stores(np.broadcast_to(np.linspace(900, 100, 360), values.shape)), feed="stock")
    records = [each for pair in zip(in_pieces(stock, 200), in_pieces(sales, 200), strict=True) for each in pair]
    return feeds, [group(by=("store",))], records[:50], [records[49], *records[50:], Close("f")]


def test_groups_and_stock_work_as_in_one_engine():
    feeds, groups, early, late = shop()
    expected = compare(feeds, early + late, groups)
    assert {"joint", "stockout"} <= {event.kind for event in expected.events}


def test_a_backup_made_while_moves_are_on_their_way_goes_on_as_it_would_have():
    values = noise(5, 12, 120)
    values[:, 80:] -= 20
    early, last, late = grid(values[:, :80]), grid(values[:, 80:82], first=80), grid(values[:, 82:], first=82)
    expected = collect(Engine([daily()], keep_steps=True), early, last, late, Close("f"))
    assert any(event.members for event in expected.events)
    stopped = Partitioned([daily()])
    stopped.apply(early)
    stopped.apply(last, exchange=False)
    before = collect(stopped)
    restored = Partitioned([daily()], count=3, snapshots=[engine.snapshot() for engine in stopped.engines])
    assert outcome(before, collect(restored, late, Close("f"))) == outcome(expected)


@pytest.mark.parametrize("counts", [[5], [3, 7], [4, 1]])
def test_a_state_that_is_dealt_out_anew_goes_on_as_it_would_have(counts):
    feeds, groups, early, late = shop()
    engine = Engine(feeds, groups, keep_steps=True)
    collect(engine, *early)
    assert engine.groups["g"].open_alarms() or engine.feeds["f"].open_alarms()
    engines = [engine]
    for count in counts:
        dealt = Partitioned(feeds, groups, count, [each.snapshot() for each in engines])
        engines = dealt.engines
    assert outcome(collect(dealt, *late)) == outcome(collect(engine, *late))
    assert sum(each.feeds["f"].outcomes["duplicate"] for each in engines) == 200
    assert sum(each.feeds["f"].alarms_total for each in engines) == engine.feeds["f"].alarms_total


def test_series_spread_evenly_and_keep_their_places():
    placement = Placement(32, {})
    numbers = placement.of("f", [series_key({"store": str(n // 100), "sku": str(n % 100)}) for n in range(20_000)])
    assert stats.chisquare(np.bincount(numbers)).statistic < stats.chi2.ppf(0.999, 31)
    # The CRC-32 of "123456789" is the standard check value.
    assert placement.of("f", ["123456789"]) == [(0xCBF43926 * 0x9E3779B1 % 2**32) * 32 // 2**32]


@pytest.mark.parametrize(("source", "together"), [("price", 1), ("weather", 50)])
def test_a_group_lies_with_its_inputs_and_other_series_stay_spread(source, together):
    setting = Group(name="g", feed="f", by=("store",), members={"item": ("0", "1")}, inputs={"x": Input(feed=source)})
    placement = Placement(1000, ties_for([daily(), daily(name=source)], [setting], LABELS))

    def of(item):
        return placement.of("f", [series_key({"store": str(store), "item": item}) for store in range(50)])

    inputs = [series_key({"store": str(store)} if source == "price" else {}) for store in range(50)]
    assert (of("0") == of("1")).all()
    assert (of("0") == placement.of(source, inputs)).all()
    assert len(set(of("0"))) == pytest.approx(50 / together, rel=0.1)
    assert len(set(of("2"))) > 40


def test_a_feed_with_two_intakes_closes_nothing_while_one_is_away_or_has_a_backlog():
    engine = Engine([daily(aggregate="sum"), daily(name="other")], keep_steps=True)

    def tick(intake, drained=True):
        return Tick(FAR, 13 * HOUR, drained, intake, {"f": ["north", "south"]})

    first = [batch([(0, START, 1)]), batch([(0, START, 1)], "other"), tick("north"), tick("south")]
    assert not collect(engine, *first, *[tick("north")] * 5).steps
    assert not collect(engine, tick("south", drained=False), tick("north"), tick("south", drained=False)).steps
    closed = collect(engine, tick("south"), tick("north")).steps
    assert [(part.feed, part.keys) for part in closed] == [("f", [key(0)])]  # 39 hours have passed for both


def test_a_retained_copy_counts_only_for_a_new_series():
    engine = Engine([daily(period="event")])
    engine.apply(batch([("old", START, 1)]))
    copies = replace(batch([("old", START + 1, 1), ("new", START + 1, 1)]), retained=np.array([True, True]))
    assert engine.apply(copies).tolist() == [1, 0]
    assert engine.feeds["f"].outcomes["duplicate"] == 1
