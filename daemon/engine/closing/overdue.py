"""Silence in a feed whose period is "event": there is no period to be missing, so it is measured in time."""

from trigg.daemon.engine.state.layout import FEED_SILENT, NEVER, QUIET, SILENCE
from trigg.daemon.engine.time.zones import MINUTE
from trigg.numeric.arrays import Row, Table
from trigg.numeric.jit import kernel

ESTABLISHED = 5  # values, before a series is missed
_WITH_FEED, _ALONE = 1, 2


@kernel
def _timeout(rules: Row, series: Row) -> int:
    return int(rules.stale_after or max(10 * series.usual_interval, 2 * series.longest_interval, MINUTE))


@kernel
def note_arrival(rules: Row, pulse: Row, series: Row, time: int) -> None:
    """Learn the habits of a series and of its feed from an observation."""
    pulse.timeout = _timeout(rules, series)
    if series.count > 0 and time > series.last_time:
        interval = time - series.last_time
        usual = series.usual_interval
        series.usual_interval += ((min(interval, 10 * usual) if usual else interval) - usual) / min(series.count, 20)
        series.longest_interval = max(0.999 * series.longest_interval, interval)
    note_watermark(pulse, time)
    series.overdue, series.overdue_from = 0, time


@kernel
def note_watermark(pulse: Row, time: int) -> None:
    """Learn the habits of a feed from the time of an observation."""
    if pulse.latest == -NEVER:
        pulse.latest = time
    elif time > pulse.latest:
        gap, lull = time - pulse.latest, pulse.lull_until - pulse.lull_from
        # A brief pause must not displace a lull from which series are still coming back.
        displaces = gap > lull or 2 * gap >= pulse.timeout or time > pulse.lull_until + 2 * lull
        if displaces and gap > 4 * pulse.usual_gap:
            pulse.lull_from, pulse.lull_until = pulse.latest, time
        pulse.usual_gap += 0.05 * (gap - pulse.usual_gap)
        pulse.latest = time


@kernel
def report_overdue(rules: Row, pulse: Row, series: Row, row: int, now: int, closed: Table, filled: int) -> int:
    """Add a SILENCE entry if a series has become overdue by `now`, and return the new number of entries.

    A series that fell silent with its whole feed gets its full timeout again once the feed is back.
    """
    if series.count < (1 if rules.stale_after else ESTABLISHED) or series.overdue == _ALONE:
        return filled
    timeout = _timeout(rules, series)
    if now < series.overdue_from + timeout:
        return filled
    half_way, plural = series.overdue_from + timeout // 2, pulse.latest >= pulse.plural_from
    if plural and pulse.lull_from <= half_way and pulse.lull_until >= series.overdue_from + timeout:
        lull_until = pulse.lull_until
    else:
        lull_until = series.overdue_from
    with_feed = plural and pulse.latest <= half_way
    if not with_feed and now < lull_until + timeout:
        return filled
    if with_feed and series.overdue == _WITH_FEED:
        return filled
    series.overdue = _WITH_FEED if with_feed else _ALONE
    entry = closed[filled]
    entry.row, entry.value = row, pulse.latest
    entry.period = (series.overdue_from if with_feed else lull_until) + timeout
    entry.flags = SILENCE | (FEED_SILENT if with_feed else 0) | (QUIET if series.quiet else 0)
    return filled + 1
