"""Which series are members of which groups, and which periods every member has closed."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from trigg.daemon.engine.contract.records import labels_of, series_key
from trigg.daemon.engine.groups.layout import ENTRY
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.state.layout import NEVER, QUIET, UNCHARTED, UNJUDGED, UNSEEN
from trigg.daemon.engine.time.zones import SECOND
from trigg.numeric.arrays import Ints, Table

_GATHERING_TIME = 10 * SECOND  # for which a new group waits for members that have not been heard of


class Roster:
    """Follows the feeds as series come and go. `settle(feed, row)` must bring a series' history up to date."""

    def __init__(self, state: GroupState, settle: Callable[[str, int], None]) -> None:
        self._state, self._settle = state, settle
        self._feeds = state.plan.sources
        self._columns = {name: np.flatnonzero([m.feed == name for m in state.plan.members]) for name in self._feeds}
        self._places: dict[tuple[str | None, ...], int] = {
            tuple(m.labels.values()): i for i, m in enumerate(state.plan.members) if not m.is_input
        }
        self._generations: dict[str, int] = {}
        self._ids = {name: np.zeros(0, np.uint64) for name in self._feeds}
        self._offers: dict[int, dict[tuple[str, ...], dict[tuple[str, ...], int]]] = defaultdict(dict)
        """For each input: by the `by` labels that a series has, and then by their values, its row."""
        self._index: dict[str, tuple[Ints, Ints, Ints]] = {}

    def draws_on(self, feed: str) -> bool:
        return feed in self._columns

    def follow(self) -> None:
        """Place series that are new, and drop those that are gone."""
        changed = [name for name in self._feeds if self._generations.get(name) != self._state.feeds[name].generation]
        if not changed:
            return
        for name in changed:
            self._follow_feed(name)
        self._place_inputs()
        self._index.clear()

    def deserted(self) -> list[int]:
        """The groups that have no member left but inputs."""
        own = self._state.arrays["members"]["series"][:, : len(self._places)]
        return list(np.flatnonzero((self._state.arrays["status"]["id"] != 0) & ~own.any(axis=1)).tolist())

    def places(self, feed: str, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """For each place that one of these series fills: its position in `rows`, its group and its member."""
        if feed not in self._index:
            columns = self._columns.get(feed, np.zeros(0, np.int64))
            members = self._state.arrays["members"][:, columns]
            groups, which = np.nonzero(members["series"])
            order = np.argsort(members["row"][groups, which], kind="stable")
            self._index[feed] = members["row"][groups, which][order], groups[order], columns[which][order]
        series, groups, members = self._index[feed]
        first = np.searchsorted(series, rows)
        counts = np.searchsorted(series, rows, side="right") - first
        positions = np.repeat(np.arange(len(rows)), counts)
        found = np.arange(len(positions)) + (first - np.cumsum(counts) + counts)[positions]
        return positions, groups[found], members[found]

    def take(self, feed: str, closed: Table) -> None:
        """Queue the members' share of a feed's closed periods, and mark those that only the group can judge."""
        positions, groups, members = self.places(feed, closed["row"])
        if self._state.plan.explains:
            closed["flags"][positions[self._state.plan.overrides[members]]] |= UNCHARTED
        closed = closed[positions]
        flags = closed["flags"] | np.where(closed["occasion"], UNSEEN, 0)
        self._queue(groups, members, closed["period"], closed["value"], flags)

    def join(self, *, clock: bool = False, ended: bool = False) -> None:
        """Move each group on to the first period that one of its members has not closed.

        Only word from the `clock`, or that a file has `ended` up to here, excuses a member that is unheard of or far
        behind, so that how observations are cut into batches changes nothing.
        """
        state, status = self._state, self._state.arrays["status"]
        members, slowest, fastest = state.arrays["members"], np.full(len(status), NEVER), np.full(len(status), -NEVER)
        heard = np.zeros(len(status), np.int64)
        for name, columns in self._columns.items():
            gathering = state.feeds[name].arrays["gathering"]
            if len(gathering):
                rows = members["row"][:, columns]
                known = (members["series"][:, columns] != 0) & (gathering["count"][rows] > 0)
                closed = gathering["open_from"][rows]
                slowest = np.minimum(slowest, np.where(known, closed, NEVER).min(axis=1))
                fastest = np.maximum(fastest, np.where(known, closed, -NEVER).max(axis=1))
                heard += known.sum(axis=1)
        ready = heard == members.shape[1]
        if clock or ended:
            ready |= (heard > 0) & (ended | (status["created"] + _GATHERING_TIME <= state.feed.metadata.uptime))
            slowest = np.where(ready, np.maximum(slowest, fastest - state.plan.history * ready), slowest)
        status["joined"][ready] = np.maximum(status["joined"], slowest)[ready]

    def _queue(self, groups: Ints, members: Ints, periods: Ints, values: Table, flags: Ints) -> None:
        state = self._state
        entries = np.zeros(len(periods), ENTRY)
        entries["group"], entries["member"], entries["period"], entries["value"] = groups, members, periods, values
        entries["turns"], entries["phase"] = state.plan.feed.turns(periods), state.plan.feed.phases(periods)
        entries["flags"] = flags
        entries = entries[periods >= state.arrays["status"]["joined"][groups]]
        state.arrays["pending"] = np.concatenate([state.arrays["pending"], entries], dtype=ENTRY)

    def _follow_feed(self, name: str) -> None:
        feed, members = self._state.feeds[name], self._state.arrays["members"]
        ids, before = feed.arrays["gathering"]["id"].copy(), self._ids[name]
        before = np.concatenate([before, np.zeros(len(ids) - len(before), np.uint64)])
        self._generations[name], self._ids[name] = feed.generation, ids
        changed = np.flatnonzero(ids != before)
        if len(gone := changed[before[changed] != 0]):
            for column in self._columns[name].tolist():
                members["series"][np.isin(members["series"][:, column], before[gone]), column] = 0
                self._offers.pop(column, None)
            changed = np.flatnonzero(ids) if self._state.plan.group.inputs else changed
        for row in changed[ids[changed] != 0].tolist():
            self._consider(name, row, labels_of(feed.metadata.keys[row]))

    def _consider(self, feed: str, row: int, labels: dict[str, str]) -> None:
        state, group = self._state, self._state.plan.group
        by = {name: labels[name] for name in group.by if name in labels}
        place = self._places.get(tuple(labels.get(name) for name in group.members))
        if feed == group.feed and place is not None and len(by) == len(set(group.by)):
            key = series_key(by)
            self._place(state.rows[key] if key in state.rows else state.add(key), place, row)
        for column, member in enumerate(state.plan.members[len(self._places) :], len(self._places)):
            if member.feed == feed and member.labels.items() <= labels.items():
                self._offers[column].setdefault(tuple(by), {}).setdefault(tuple(by.values()), row)

    def _place_inputs(self) -> None:
        """An input serves every group that agrees with it on the `by` labels that it has."""
        state = self._state
        for column, offers in self._offers.items():
            empty = (state.arrays["members"]["series"][:, column] == 0) & (state.arrays["status"]["id"] != 0)
            for group in np.flatnonzero(empty).tolist():
                labels = labels_of(state.metadata.keys[group])
                for names in sorted(offers, key=len, reverse=True):
                    if (row := offers[names].get(tuple(labels[name] for name in names))) is not None:
                        self._place(group, column, row)

    def _place(self, group: int, column: int, row: int) -> None:
        """Fill a place, unless it is taken, and queue what history the series already has."""
        member, name = self._state.arrays["members"][group, column], self._state.plan.members[column].feed
        if member["series"]:
            return
        feed = self._state.feeds[name]
        member["series"], member["row"] = feed.arrays["gathering"]["id"][row], row
        self._settle(name, row)
        if len(kept := feed.arrays["history"][row].take(feed.recent(row, feed.plan.history))):
            each, periods = np.ones(len(kept), np.int64), feed.periods(row, len(kept))
            flags = np.where(kept["marks"] & UNJUDGED, QUIET | UNSEEN, QUIET)
            self._queue(group * each, column * each, periods, kept["value"], flags)
