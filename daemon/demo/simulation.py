"""A simulated shop. Nothing here is real data: it is drawn from a seeded generator, with faults planted in it."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta

import numpy as np

from trigg.numeric.arrays import Floats

Message = tuple[str, dict[str, object]]

DAYS = 182
STORES = {"harbour": 1.0, "station": 1.6}
ITEMS = {"tea": 110, "milk": 140, "bread": 90, "coffee": 45, "batteries": 0.5}
WEEK = np.array([0.85, 0.8, 0.9, 1.0, 1.25, 1.45, 0.75])
FRIDGES = {"dairy": 3.5, "deli": 2.5}
DOOR_OPENS, DOOR_CYCLE, DOOR_SECONDS = 60, 600, 45

FAULTS = (
    "tea at the harbour store has sold 45% less for six days",
    "coffee at the station store has been climbing for twelve days",
    "the till for bread at the station store went silent nine days ago",
    "milk at the harbour store has missed its deliveries and is running out",
    "the dairy fridge's door is left open a minute from now, and every ten minutes",
)


def sales(today: date) -> dict[tuple[str, str], Floats]:
    """Units sold by store and item on each day before today. NaN is a day with no message."""
    season = WEEK[(today.weekday() - DAYS + np.arange(DAYS)) % 7]
    means = {(store, item): size * usual * season for store, size in STORES.items() for item, usual in ITEMS.items()}
    means["harbour", "tea"][-6:] *= 0.55
    means["station", "coffee"][-12:] *= np.linspace(1.06, 1.9, 12)
    random = np.random.default_rng(1)
    sold = {series: random.poisson(mean).astype(float) for series, mean in means.items()}
    sold["station", "bread"][-9:] = np.nan
    return sold


def stock(sold: Floats, usual: float, *, missed: int = 0) -> Floats:
    """Units left each evening, when a delivery every third morning fills the shelf but for the last `missed` days."""
    levels, full = np.empty(DAYS), round(9.2 * usual + 10)
    for day in range(DAYS):
        delivered = day == 0 or (day < DAYS - missed and (DAYS - missed - 1 - day) % 3 == 0)
        levels[day] = max(0, (full if delivered else levels[day - 1]) - np.nan_to_num(sold[day]))
    return levels


def shop(today: date) -> Iterator[Message]:
    """Each day's sales and stock, oldest first, and a figure for today, which closes yesterday."""
    sold = sales(today)
    left = {item: stock(sold["harbour", item], ITEMS[item], missed=7 * (item == "milk")) for item in ITEMS}
    for day in range(DAYS + 1):
        time, last = (today - timedelta(DAYS - day)).isoformat(), min(day, DAYS - 1)
        for (store, item), units in sold.items():
            if np.isfinite(units[last]):
                yield f"demo/sales/{store}/{item}", {"time": time, "value": int(units[day if day < DAYS else -7])}
        for item, levels in left.items():
            yield f"demo/stock/harbour/{item}", {"time": time, "value": int(levels[last])}


def fridges(start: float, second: int) -> Iterator[Message]:
    """Each fridge's temperature at this many seconds after the start, or before it if negative."""
    noise = np.random.default_rng(second % 2**32).normal(0, 0.12, len(FRIDGES))
    since_opened = (second - DOOR_OPENS) % DOOR_CYCLE
    warmth = 3.0 if second >= DOOR_OPENS and since_opened < DOOR_SECONDS else 0.0
    time = datetime.fromtimestamp(int(start) + second, UTC).isoformat()
    for (fridge, usual), error in zip(FRIDGES.items(), noise.tolist(), strict=True):
        yield f"demo/fridges/{fridge}", {"time": time, "value": round(usual + error + warmth * (fridge == "dairy"), 2)}
