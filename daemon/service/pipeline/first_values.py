"""A feed's first value: saying what to set while none comes, and marking the time before it as unseen."""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np
import structlog

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import NO_VALUE
from trigg.daemon.engine.contract.records import SECOND, Outage
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.intake.payloads.decoder import Decoded, Message, Rejection
from trigg.daemon.intake.payloads.hints import time_hint, value_hint
from trigg.daemon.store.interface import Commit

STARTED = "started"
"""A note of the feeds that have had a value from the broker."""
IMPORTED = "imported"
"""A note of the time at which each feed's imported history ends."""
_IN_TRANSIT = 5 * SECOND  # a message that is no older than this at the start is live, and not part of a backlog
_EMPTY = f"{NO_VALUE} found: the field is empty, or a word for a missing value"
log = structlog.get_logger()


class FirstValues:
    """Watches each feed until its first value. `has_run` is whether the state has met a broker before."""

    def __init__(self, note: Callable[[str], bytes], has_run: bool) -> None:
        self._note, self._saved = note, note(STARTED)
        self._started = msgspec.json.decode(self._saved or b"[]", type=set[str])
        self._all_started = has_run and not self._saved  # under a release that kept no such note
        self._watched: dict[str, FeedConfig] = {}
        self._listening_since: dict[str, int] = {}
        self._told: set[str] = set()

    def use(self, feeds: Sequence[FeedConfig]) -> None:
        """Watch these from now on."""
        self._watched, self._told = {feed.name: feed for feed in feeds}, set()
        if feeds:
            self._started = set(self._watched) if self._all_started else self._started & self._watched.keys()
            self._listening_since = {name: at for name, at in self._listening_since.items() if name in self._watched}
            self._all_started = False

    def review(self, messages: Sequence[Message], decoded: Decoded, commit: Commit, now: int) -> list[Rejection]:
        """Add to a batch's commit what its first values call for. Returns hints to list with the rejected messages."""
        if not self._watched:
            return []
        for name in self._watched:
            self._listening_since.setdefault(name, now)
        for observations, origins in zip(decoded.observations, decoded.origins, strict=True):
            if observations.feed in self._watched and (valued := ~np.isnan(observations.values)).any():
                feed = self._watched.pop(observations.feed)
                topic, payload, _, arrival = messages[origins[valued][0]]
                if hint := time_hint(feed, topic, payload, arrival):
                    log.warning(hint, feed=feed.name, topic=topic)
                if feed.name not in self._started:
                    self._started.add(feed.name)
                    self._mark_unseen(feed, int(observations.times[valued].min()), commit)
        if (started := msgspec.json.encode(sorted(self._started))) != self._saved:
            commit.metadata[STARTED] = self._saved = started
        hints = []
        for name in decoded.valueless.keys() - self._started - self._told:
            position = decoded.valueless[name]
            topic, payload, *_ = messages[position]
            hint = value_hint(self._watched[name], topic, payload)
            log.warning("The feed has had messages, but no value yet", feed=name, topic=topic, hint=hint or _EMPTY)
            hints += [Rejection(name, topic, hint, position)] if hint else []
            self._told.add(name)
        return hints

    def _mark_unseen(self, feed: FeedConfig, earliest: int, commit: Commit) -> None:
        """Nobody listened from the end of an import, nor early in the period in which live data start."""
        periods, start = Periods.of(feed), self._listening_since[feed.name]
        if periods.event:
            return
        live = earliest >= start - _IN_TRANSIT
        imported = msgspec.json.decode(self._note(IMPORTED) or b"{}", type=dict[str, int]).get(feed.name)
        if imported is not None:
            until = start if live else periods.start_of(periods.index_of(earliest)) - 1
            if until >= imported:
                commit.records.insert(0, Outage(imported, until, feeds=[feed.name]))
        elif live:
            commit.records.append(Outage(start, start, feeds=[feed.name]))  # a feed heeds it once it has a time
