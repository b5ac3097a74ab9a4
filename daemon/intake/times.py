"""Instants, in microseconds since 1970 UTC, from counts and from the times of a local clock."""

from collections.abc import Hashable
from datetime import UTC, datetime, timedelta, tzinfo

from trigg.daemon.config.checks import EPOCH_UNITS
from trigg.daemon.engine.contract.records import EARLIEST, LATEST
from trigg.daemon.engine.time.zones import DAY, MINUTE
from trigg.daemon.intake.faults import Unreadable

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
LOCAL_EPOCH = datetime(1970, 1, 1)


def epoch_unit(count: float) -> str:
    """The unit in which a count since 1970 is a time between 1973 and 5138."""
    size = abs(count)
    return "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"


def from_epoch(count: float, unit: str | None = None) -> int:
    """The instant of a count since 1970. Without a unit, its size decides. Raises Unreadable."""
    if not abs(count) < 1e22:
        raise Unreadable("the time is not between the years 1000 and 9000")
    unit = unit or epoch_unit(count)
    return in_range(int(count // 1000) if unit == "ns" else round(count * int(EPOCH_UNITS[unit])))


def from_days(count: float) -> datetime:
    """The date, on no particular zone's clocks, that lies this many days after 1 January 1970. Raises Unreadable."""
    return LOCAL_EPOCH + in_range(round(count * 86_400) * 1_000_000) * MICROSECOND


def in_range(instant: int) -> int:
    """The instant, if the engine can take it. Raises Unreadable."""
    if not EARLIEST < instant < LATEST:
        raise Unreadable("the time is not between the years 1000 and 9000")
    return instant


def instants(moment: datetime, zone: tzinfo) -> tuple[int, int]:
    """The first and the last instant that a time can mean. They differ only in the hour that the clocks repeat.

    A time in the hour that they skip is read as from a clock not yet put forward. Raises Unreadable.
    """
    if moment.tzinfo is not None:
        instant = in_range((moment - EPOCH) // MICROSECOND)
        return instant, instant
    clock = in_range((moment - LOCAL_EPOCH) // MICROSECOND)
    before, after = zone.utcoffset(moment), zone.utcoffset(moment.replace(fold=1))
    first = clock - before // MICROSECOND if before else clock
    return first, first if before == after else max(first, clock - (after or timedelta()) // MICROSECOND)


def to_datetime(instant: int, zone: tzinfo = UTC) -> datetime:
    """The time that clocks in a zone show at an instant."""
    return (EPOCH + instant * MICROSECOND).astimezone(zone)


class RepeatedHour:
    """Tells the two passes through a repeated hour apart, by the moment at which each series' times step back."""

    _DISORDER = 5 * MINUTE  # a smaller step back is taken for messages out of order
    _MOST_SERIES = 2_000_000

    def __init__(self) -> None:
        self._seen: dict[Hashable, tuple[int, int, bool]] = {}  # earliest, latest, and whether it has stepped back

    def choose(self, series: Hashable, first: int, last: int) -> int:
        """Which of two instants is meant. Call it in the order in which the times were written."""
        seen = self._seen.get(series)
        if seen is None or abs(first - seen[0]) > DAY:
            if len(self._seen) >= self._MOST_SERIES:
                self._seen.clear()
            self._seen[series] = (first, first, False)
            return first
        earliest, latest, again = seen
        hourly = first == earliest == latest and first % MINUTE == 0
        again = again or hourly or first < latest - self._DISORDER
        self._seen[series] = (earliest, max(latest, first), again)
        return last if again else first
