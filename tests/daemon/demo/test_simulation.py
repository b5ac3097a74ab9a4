from datetime import date, timedelta

import numpy as np
import pytest

from tests.daemon.engine.driving import micros
from trigg.daemon.demo import feeds, simulation
from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.engine import Engine
from trigg.daemon.outputs.alarms import open_alarms


@pytest.mark.parametrize("today", [date(2026, 3, 2) + timedelta(days) for days in range(7)], ids=str)
def test_the_planted_faults_are_open_alarms_on_any_day_of_the_week(today):
    engine = Engine(feeds.configuration().plain_feeds()[:2])
    for topic, body in simulation.shop(today):
        _, feed, store, item = topic.split("/")
        time, value = np.array([micros(f"{body['time']}T00:00Z")]), np.array([body["value"]], float)
        key = series_key({"store": store, "item": item})
        engine.apply(Observations(f"simulated_{feed}", [key], np.zeros(1, np.int64), time, value))
    engine.apply(Close("simulated_sales", int(time[0])))
    found = {(alarm.labels["store"], alarm.labels["item"]): alarm for alarm in open_alarms(engine)}
    assert (found["station", "bread"].kind, found["harbour", "milk"].kind) == ("stale", "stockout")
    assert (found["harbour", "tea"].kind, found["harbour", "tea"].direction) == ("level_shift", "down")
    assert found["station", "coffee"].direction == "up"
