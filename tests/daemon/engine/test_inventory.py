import numpy as np
import pytest
from scipy import stats

from benchmarks.alarms import STEADY
from benchmarks.reorder import coverage
from tests.daemon.engine.driving import collect, daily, day_of, grid, noise, replay
from trigg.daemon.engine.contract.records import Close
from trigg.daemon.engine.contract.settings import Items, Supply
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.inventory.catalog import packed

FEEDS = (
    daily(aggregate="sum", false_alarm_every=100_000, inventory=Supply(lead_time="1w", stock="stock")),
    daily(name="stock", period="event", monitors=()),
)


def inventory(result):
    view = result.engine.feeds["f"]
    return view.inventory(view.rows())


def linked(demand, stock, **options):
    return collect(Engine(FEEDS, keep_steps=True, **options), grid(stock, feed="stock"), grid(demand), Close("f"))


def test_poisson_demand_has_about_the_poisson_reorder_point():
    values = np.random.default_rng(0).poisson(10, (30, 300))
    found = inventory(replay(values, model="auto", inventory=Supply(lead_time=7)))
    assert found.demand.mean() == pytest.approx(70, abs=1)
    assert np.median(found.reorder_point) == pytest.approx(stats.poisson.ppf(0.95, 70), abs=3)
    assert (np.diff(found.quantiles) >= 0).all()
    assert np.isnan([found.stock, found.cover, found.stockout_chance]).all()


def test_errors_carry_across_leads():
    # The sum of a random walk's next 7 values has the variance 1² + 2² + ... + 7² = 140, not 1 + 2 + ... + 7.
    walks = 1000 + noise(0, 30, 300, mean=0).cumsum(axis=1)
    found = inventory(replay(walks, model="naive", season=1, inventory=Supply(lead_time=7)))
    assert np.median(found.reorder_point - found.demand) == pytest.approx(1.645 * np.sqrt(140), rel=0.2)


@pytest.mark.parametrize("family", ["lumpy demand", "skewed"])
def test_the_reorder_point_keeps_its_service_level(family):
    assert 0.92 <= coverage(STEADY[family](np.random.default_rng(0), (40, 80)).astype(float)) <= 0.98


def test_cover_and_the_chance_of_running_out_follow_the_stock():
    found = inventory(linked(noise(0, 3, 100, mean=10), np.array([[35], [70], [200]]) * np.ones(100)))
    np.testing.assert_allclose(found.cover, [3.5, 7, 20], rtol=0.05)
    np.testing.assert_allclose(found.stockout_chance, [1, 0.5, 0], atol=0.3)


def test_running_low_gives_one_alarm_and_days_without_stock_are_not_learned():
    stock = np.r_[np.full(80, 205), np.arange(195, 0, -10), np.zeros(10), np.full(20, 300)]
    demand = np.where((stock == 0) | (np.roll(stock, 1) == 0), 0, noise(0, 130, mean=10))
    result = linked(demand, stock)
    alarm, resolved = result.events
    assert (alarm.kind, alarm.observed, stock[day_of(alarm.time)]) == ("stockout", 65, 65)
    assert alarm.summary.startswith("65 in stock, about 6.")
    assert (resolved.alarm, day_of(resolved.time)) == (alarm.id, 110)
    assert result.column("forecast")[112] == pytest.approx(10, abs=0.5)

    deferred = linked(demand, stock, defer_fits=True)
    engine = Engine.restore({name: array.copy() for name, array in deferred.engine.snapshot().items()})
    assert deferred.events + engine.take_events() == result.events


def test_inventory_needs_periods():
    with pytest.raises(ValueError, match="inventory needs demand in periods"):
        Engine([daily(period="event", inventory=Supply(lead_time=3))])


def test_a_feed_of_prices_wins_over_the_file_and_outlasts_a_gap_and_a_restart():
    table = packed(["item"], ["0", "1"], ["Tea", "Gin"], price=[2, 3], stock=[40, 50])
    engine = Engine([daily(items=Items(table=table, feeds={"price": "prices"})), daily(name="prices")])
    prices = grid([[7, 8, np.nan], [np.nan] * 3, [1, 1, 1]], feed="prices")
    collect(engine, grid(np.ones((3, 3))), prices, Close("f"), Close("prices"))
    view = Engine.restore({name: array.copy() for name, array in engine.snapshot().items()}).feeds["f"]
    items = view.items(view.rows())
    assert (items.name, items.price.tolist()) == (["Tea", "Gin", ""], [8, 3, 1])
    np.testing.assert_equal(items.stock, [40, 50, np.nan])
