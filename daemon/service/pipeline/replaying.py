"""A backlog that comes slowly, among live messages, as AWS IoT replays one.

Round trips cannot show such a backlog, but the times that its messages state do. While it lasts, no period is closed by
the clock. A live message closes its own series' periods all the same, so the absence is then not judged.
"""

import time
from collections.abc import Sequence

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import SECOND, Observations, Outage
from trigg.daemon.engine.state.plan import Plan

LULL = 2.0  # seconds with no message from the absence, after which none is left
STANDSTILL = 60.0  # seconds in which their times do not advance, as when live messages state only a date


class Replay:
    """Follows the messages of one absence, which lasted from `since` to `until`, in microseconds."""

    def __init__(self, since: int, until: int, feeds: Sequence[FeedConfig]) -> None:
        self._since, self._until = since, until
        self._feeds = {feed.name: feed for feed in feeds}
        self._overdue: dict[str, int] = {}
        self._heard = self._advanced = time.monotonic()
        self._replayed: dict[str, int] = {}
        """By feed, the latest time that the replay has reached."""
        self._live: set[str] = set()
        self._seemed_drained = self._slow = False
        self.overtaken: set[str] = set()
        """The feeds in which live messages have passed the replay by more than the grace."""

    @property
    def over(self) -> bool:
        return time.monotonic() > min(self._heard + LULL, self._advanced + STANDSTILL)

    def is_drained(self, seems_so: bool) -> bool:
        """Whether no backlog is left, given what a round trip has shown."""
        self._seemed_drained |= seems_so
        return seems_so and not self._slow

    def outages(self, batch: Sequence[Observations]) -> list[Outage]:
        """What to commit before these observations."""
        found = []
        for observations in batch:
            feed, times = observations.feed, observations.times
            live, stored = times >= self._until, (times >= self._since) & (times < self._overdue_before(feed))
            if stored.any():
                after_live = feed in self._live or (live.any() and stored[live.argmax() :].any())
                self._slow |= bool(self._seemed_drained or after_live)
                self._heard = time.monotonic()
                if (reached := int(times[stored].max())) > self._replayed.get(feed, 0):
                    self._advanced, self._replayed[feed] = self._heard, reached
            if live.any():
                self._live.add(feed)
        for feed in sorted(self._live - self.overtaken) if self._slow else ():
            if self._since < self._overdue_before(feed):
                self.overtaken.add(feed)
                found.append(Outage(self._since, self._until, lost=False, feed=feed))
        return found

    def _overdue_before(self, feed: str) -> int:
        """A message from just before the end of the absence is no more than a little delayed."""
        if feed not in self._overdue:
            grace = Plan(self._feeds[feed].plain()).grace if feed in self._feeds else 0
            self._overdue[feed] = self._until - max(grace, SECOND)
        return self._overdue[feed]
