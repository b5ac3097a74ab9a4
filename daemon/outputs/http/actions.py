"""An operator's request, as a record for the journal."""

import re
from datetime import UTC, datetime, timedelta
from typing import Literal, get_args

import msgspec
import numpy as np

from trigg.daemon.engine.contract.records import EARLIEST, LARGEST, LATEST, Command, Observations, series_key
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs.http.access import Refusal
from trigg.numeric.naming import unknown

Action = Literal["refit", "accept", "exclude", "mute", "forget"]
_TIMES = {"exclude": ("since", "until"), "mute": ("until",)}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def command(name: str, series: str, body: bytes, periods: Periods) -> Command:
    """The command that a request stands for. A time with no offset is in the feed's zone."""
    if name not in get_args(Action):
        raise Refusal(404, unknown("action", name, get_args(Action)))
    try:
        given = msgspec.json.decode(body.strip() or b"{}", type=dict[str, str])
    except ValueError:
        raise Refusal(400, 'The body must be a JSON object of times, as in {"until": "2026-03-09T08:00"}.') from None
    needed = _TIMES.get(name, ())
    if set(given) != set(needed):
        wanted = " and ".join(f'"{key}"' for key in needed) or "no keys"
        raise Refusal(400, f"{name} takes {wanted} in its JSON body.")
    times = {key: _time(key, given[key], periods) for key in needed}
    if name == "exclude" and times["since"] >= times["until"]:
        raise Refusal(400, "The stretch must end after it starts.")
    return Command(msgspec.convert(name, Action), series, **times)


def plan(feed: Feed, labels: dict[str, str], body: bytes) -> Observations:
    """The planned drivers of one series, from a JSON array with an object for each period."""
    if not feed.drivers:
        raise Refusal(400, f'Feed "{feed.name}" has no drivers to plan. Name them in its `drivers`.')
    example = msgspec.json.encode([{"time": "2026-03-09", feed.drivers[0]: 1}]).decode()
    try:
        rows = msgspec.json.decode(body, type=list[dict[str, str | float | bool | None]])
    except ValueError:
        raise Refusal(400, f"The body must be a JSON array of times and drivers, as in {example}.") from None
    periods, drivers = Periods.of(feed), np.full((len(rows), len(feed.drivers)), np.nan)
    times = np.array([_planned_time(str(row.pop("time", "")), feed, periods) for row in rows], np.int64)
    for planned, row in zip(drivers, rows, strict=True):
        for name, given in row.items():
            if name not in feed.drivers:
                raise Refusal(400, unknown("driver", name, feed.drivers))
            if isinstance(given, str) or abs(given or 0) > LARGEST:
                raise Refusal(400, f'"{name}" must be a number within ±{LARGEST:g}, true or false.')
            planned[feed.drivers.index(name)] = np.nan if given is None else given
    if not rows or np.isnan(drivers).all(axis=1).any():
        raise Refusal(400, f"Give each time at least one driver, as in {example}.")
    series, values = np.zeros(len(rows), np.int64), np.full(len(rows), np.nan)
    return Observations(feed.name, [series_key(labels)], series, times, values, drivers=drivers)


def _planned_time(text: str, feed: Feed, periods: Periods) -> int:
    """A date alone is the feed's day of that date, as in a message."""
    is_date = re.fullmatch(r"\d{4}-?\d\d-?\d\d", text)
    return _time("time", f"{text}T{feed.day_starts}" if is_date else text, periods)


def _time(key: str, text: str, periods: Periods) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise Refusal(400, f'"{key}" must be a time in ISO 8601, as in "2026-03-09" or "2026-03-09T08:00Z".') from None
    time = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
    if not EARLIEST <= time < LATEST:
        raise Refusal(400, f'"{key}" must lie between the years 1000 and 9000.')
    return time if moment.tzinfo else int(periods.zone.instants(np.array([time]))[0])
