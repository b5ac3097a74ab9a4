"""The engine for one feed, in plain Python values."""

from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

import msgspec
import numpy as np

from trigg.daemon.engine.contract.records import Close, Observations, Outcome, series_key
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.numeric.naming import unknown

Labels = Mapping[str, str] | None


class Stream:
    """One feed without a broker. `settings` are those of a [[feed]] that do not concern reading messages.

    Events, steps and forecasts are dictionaries, as in the HTTP API. Raises ValueError for a bad setting.
    """

    def __init__(self, name: str = "default", **settings: Any) -> None:
        for key in settings.keys() - Feed.__struct_fields__:
            raise ValueError(unknown("setting", key, Feed.__struct_fields__))
        try:
            self._engine = Engine([msgspec.convert({"name": name, **settings}, Feed)])
        except msgspec.ValidationError as error:
            raise ValueError(str(error).replace("`$.", "`")) from None
        self._view = self._engine.feeds[name]

    def observe(self, time: datetime | date | str, value: float | None, labels: Labels = None) -> list[dict[str, Any]]:
        """Take an observation, and return the events that it raises.

        A time with no offset is in the feed's zone, and None or NaN is a missing value. Raises ValueError, and goes on
        as before, if the observation is late or cannot be taken.
        """
        values = np.array([np.nan if value is None else value], np.float64)
        batch = Observations(self._view.name, [_key(labels)], np.zeros(1, np.int64), self._micros(time), values)
        outcome = self._engine.apply(batch)[0]
        if outcome == Outcome.LATE:
            raise ValueError(f"{time} is late: its period has closed. Give times in order, or set a longer grace.")
        if outcome == Outcome.REJECTED:
            raise ValueError(f"{value} at {time} is out of range, or the feed already has max_series series")
        return self._events()

    def close(self, until: datetime | date | str | None = None) -> list[dict[str, Any]]:
        """Close every period that would be closed at this time, or all that are open, and return the events."""
        self._engine.apply(Close(self._view.name, None if until is None else int(self._micros(until)[0])))
        return self._events()

    def history(self, labels: Labels = None) -> list[dict[str, Any]]:
        """A series' kept periods, oldest first. Raises KeyError for a series that has not been seen."""
        steps = self._view.history(self._row(labels))
        return [{name: cell for name, cell in step.items() if name != "labels"} for step in steps]

    def forecast(self, labels: Labels = None) -> list[dict[str, Any]]:
        """A series' forecast for each lead, from its last closed period. Raises KeyError as `history` does."""
        times, *columns = (column[0] for column in self._view.forecasts(np.array([self._row(labels)])))
        cells = ([cell if cell == cell else None for cell in column.tolist()] for column in columns)
        rows = zip(self._view.periods.texts(times), *cells, strict=True)
        return [dict(zip(("time", "value", "lower", "upper"), row, strict=True)) for row in rows]

    def _row(self, labels: Labels) -> int:
        if (row := self._view.row_of(_key(labels))) is None:
            raise KeyError(f"no series has the labels {_key(labels)}")
        self._engine.release(self._view.name, row)
        return row

    def _micros(self, time: datetime | date | str) -> np.ndarray:
        moment = time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
        return np.array([self._view.periods.zone.instant(moment)])

    def _events(self) -> list[dict[str, Any]]:
        return [msgspec.to_builtins(event) for event in self._engine.take_events()]


def _key(labels: Labels) -> str:
    return series_key({str(name): str(value) for name, value in (labels or {}).items()})
