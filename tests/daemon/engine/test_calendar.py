from datetime import date, timedelta

import numpy as np
import pytest

from tests.daemon.engine.driving import daily, day_of, noise, replay
from trigg.daemon.engine.contract.settings import KnownEvent
from trigg.daemon.engine.engine import Engine

RARE = {"false_alarm_every": 100_000}


def on(*days):
    return tuple(date(2024, 1, 1) + timedelta(day) for day in days)


def test_a_recurring_promotion_is_learned_and_raises_no_alarm():
    values = noise(0, 2, 200)
    values[:, [60, 120, 180]] *= 2
    promotion = KnownEvent(name="sale", dates=on(60, 120, 180, 202), labels={"item": "0"})
    result = replay(values, calendar=(promotion,), **RARE)
    assert not result.of("alarm", 0)
    assert result.of("alarm", 1)
    np.testing.assert_allclose(result.column("forecast")[[60, 61, 120, 121, 180]], [100, 100, 200, 100, 200], rtol=0.03)
    ahead = result.engine.feeds["f"].forecasts(np.array([0, 1]), 4).value
    np.testing.assert_allclose(ahead, [[100, 100, 200, 100], [100] * 4], rtol=0.05)


def test_a_closure_is_missing_data_and_not_zero_sales():
    values = noise(0, 3, 150)
    values[:, 100:110] = np.nan
    closure = KnownEvent(name="refit", dates=("2024-04-10/2024-04-19",), closed=True)
    result = replay(values, aggregate="sum", calendar=(closure,), **RARE)
    assert not result.events
    assert np.flatnonzero(np.isnan(result.column("value"))).tolist() == list(range(100, 110))
    assert result.column("forecast")[110] == pytest.approx(100, abs=1)


def test_public_holidays_come_by_country_and_are_learned_by_name():
    values, christmases = noise(0, 730), [359, 724]
    values[christmases] = 20
    result = replay(values, holidays="GB-ENG", **RARE)
    assert not result.of("alarm")
    np.testing.assert_allclose(result.column("forecast")[christmases], [100, 20], atol=2)
    assert [day_of(event.time) for event in replay(values, **RARE).of("alarm")] == christmases


def test_a_yearly_range_may_span_the_new_year():
    closure = KnownEvent(name="winter", dates=("12-30/01-02", "02-29"), closed=True)
    result = replay(noise(0, 430), aggregate="sum", calendar=(closure,))
    assert np.flatnonzero(result.column("forecast") == 0).tolist() == [59, 364, 365, 366, 367]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"calendar": (KnownEvent(name="sale", dates=("27.11.2026",)),)}, 'calendar "sale": cannot read "27.11.2026"'),
        ({"calendar": (KnownEvent(name="sale", dates=("2026-02-02/2026-01-01",)),)}, "the earlier date comes first"),
        ({"holidays": "Atlantis"}, 'holidays "Atlantis".*ISO 3166'),
        ({"holidays": "GB", "period": "1mo"}, "a week or less"),
        ({"closed_on_holidays": True}, "needs a country"),
    ],
)
def test_a_bad_calendar_is_refused_with_its_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        Engine([daily(**settings)])
