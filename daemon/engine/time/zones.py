"""A time zone's offsets for whole arrays of times, in microseconds since 1970."""

import functools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from trigg.daemon.engine.contract.records import SECOND as SECOND
from trigg.numeric.arrays import Ints
from trigg.numeric.naming import unknown

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_BLOCK = 366 * DAY


class _Rules(NamedTuple):
    """The stretches of constant offset that cover one block of time, with a margin."""

    since: Ints
    offset: Ints

    def at(self, times: Ints) -> Ints:
        return np.asarray(np.searchsorted(self.since, times, side="right") - 1)

    def offsets(self, times: Ints) -> Ints:
        return self.offset[self.at(times)]

    def local(self, times: Ints) -> Ints:
        stretch = self.at(times)
        reached = self.since[stretch] - 1 + self.offset[np.maximum(stretch - 1, 0)]
        return np.asarray(np.maximum(times + self.offset[stretch], reached))

    def instants(self, local: Ints) -> Ints:
        before, after = self.offsets(local - DAY), self.offsets(local + DAY)
        stretch = self.at(local - before)
        return np.where(self.offset[stretch] == before, local - before, np.maximum(local - after, self.since[stretch]))


class Zone:
    """An IANA time zone. Raises ValueError for a name that is none."""

    def __init__(self, name: str) -> None:
        try:
            self._info = ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            hint = unknown("timezone", name, available_timezones()).partition(" Choose from")[0]
            raise ValueError(f'{hint} Zones are named as in "Europe/London".') from None
        self.fixed = self._info.utcoffset(None) is not None
        self._always = self.offset(0)  # if it is fixed
        self._rules = functools.lru_cache(maxsize=256)(self._read_rules)

    def moment(self, time: int) -> datetime:
        """The date and time on the zone's clocks."""
        return (_EPOCH + timedelta(microseconds=time)).astimezone(self._info)

    def instant(self, moment: datetime) -> int:
        """The time of a moment. One without an offset is read on the zone's clocks, as `instants` reads it."""
        time = (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
        return time if moment.tzinfo else int(self.instants(np.array([time]))[0])

    def offset(self, time: int) -> int:
        """What the zone's clocks are ahead of UTC."""
        return (self.moment(time).utcoffset() or timedelta()) // timedelta(microseconds=1)

    def offsets(self, times: Ints) -> Ints:
        """`offset` for many times."""
        return np.full_like(times, self._always) if self.fixed else self._by_block(_Rules.offsets, times)

    def local(self, times: Ints) -> Ints:
        """The reading of a wall clock that stands still through the repeated hour, so that it never runs backward."""
        return times + self._always if self.fixed else self._by_block(_Rules.local, times)

    def instants(self, local: Ints) -> Ints:
        """The first instant at which the wall clock has reached each reading."""
        return local - self._always if self.fixed else self._by_block(_Rules.instants, local)

    def _by_block(self, convert: Callable[[_Rules, Ints], Ints], times: Ints) -> Ints:
        blocks, result = times // _BLOCK, np.empty_like(times)
        for block in np.unique(blocks).tolist():
            inside = blocks == block
            result[inside] = convert(self._rules(block), times[inside])
        return result

    def _read_rules(self, block: int) -> _Rules:
        days = range(block * _BLOCK - 4 * DAY, (block + 1) * _BLOCK + 4 * DAY, DAY)
        since, offset = [days[0]], [self.offset(days[0])]
        for day in days[1:]:
            if (new := self.offset(day)) != offset[-1]:
                low, high = day - DAY, day
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (low, middle) if self.offset(middle) == new else (middle, high)
                since.append(high)
                offset.append(new)
        return _Rules(np.array(since), np.array(offset))
