"""From a snapshot's arrays to the states of its feeds and groups."""

from collections.abc import Callable, Mapping

import msgspec
import numpy as np

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.groups import fits as group_fits
from trigg.daemon.engine.groups import state as groups
from trigg.daemon.engine.groups.plan import GroupPlan
from trigg.daemon.engine.series.rebuild import rebuild
from trigg.daemon.engine.state.arena import grow
from trigg.daemon.engine.state.layout import CLOSED
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.state.state import BY_COHORT, BY_SERIES, FeedState, Metadata, blank_arrays
from trigg.daemon.engine.upgrade.alarms import Handover, standing
from trigg.daemon.engine.upgrade.facts import conform, conformed
from trigg.daemon.engine.upgrade.versions import Versions, this_build
from trigg.numeric.arrays import Table

Progress = Callable[[str, set[str], int, int], None]
"""Told of a feed or group, the parts of it that are being rebuilt, and how many of how many rows are done."""

# The arrays that hold each derived part. The rest are facts.
_OF_SERIES = {
    "models": ("arena",),
    "calibration": ("calibration",),
    "charts": ("charts",),
    "baseline": ("baseline", "pattern", "cohort_baseline", "cohort_pattern"),
    "episodes": (),
}
_OF_GROUPS = {"group models": ("arena", "moments"), "calibration": ("calibration",), "group charts": ("charts",)}
_AT_ONCE = 2000  # series rebuilt between two words of progress


class Opened:
    """A snapshot's states, in this release's layouts. It takes the arrays out of `snapshot`."""

    def __init__(self, snapshot: dict[str, Table], events: list[Event], on_progress: Progress) -> None:
        versions, prompt = Versions.of(snapshot), "feed0.waiting" not in snapshot
        self.feeds: dict[str, FeedState] = {}
        self.held: dict[str, Table] = {}
        self.waiting: dict[str, Table] = {}
        self.groups: list[groups.GroupState] = []
        outdated: dict[str | groups.GroupState, set[str]] = {}
        for number, metadata in enumerate(msgspec.msgpack.decode(snapshot.pop("metadata").data, type=list[Metadata])):
            arrays, name = _taken(snapshot, f"feed{number}."), metadata.feed.name
            self.held[name] = conformed("held", arrays.pop("held"), CLOSED)
            self.waiting[name] = conformed("waiting", arrays.pop("waiting", self.held[name][:0]), CLOSED)
            outdated[name] = _conform(arrays, blank_arrays(Plan(metadata.feed)), BY_SERIES, _OF_SERIES, versions)
            for each in BY_COHORT:
                grow(arrays, each, len(arrays["cohort_status"]))
            if "models" in outdated[name]:
                metadata.codes.clear()
            self.feeds[name] = FeedState(metadata, events, arrays)
        plans = {name: feed.plan for name, feed in self.feeds.items()}
        for number, setting in enumerate(msgspec.msgpack.decode(snapshot["groups"].data, type=list[groups.Metadata])):
            arrays, plan = _taken(snapshot, f"group{number}."), GroupPlan(setting.group, plans)
            parts = _conform(arrays, groups.blank_arrays(plan), groups.BY_GROUP, _OF_GROUPS, versions)
            self.groups.append(groups.GroupState(setting, plan, self.feeds, arrays))
            outdated[self.groups[-1]] = parts
        self.handover = None
        """Set if the events since the snapshot may be other than those that this build raises."""
        if versions.build != this_build() or any(outdated.values()):
            alarms = [each.alarm() for each in standing(self.feeds.values(), self.groups) if each.diagnosis.alarm]
            self.handover = Handover(alarms, self.feeds, prompt=prompt)
        for whose, parts in outdated.items():
            if parts and isinstance(whose, str):
                _rebuild_series(self.feeds[whose], parts, on_progress)
            elif parts and not isinstance(whose, str):
                _rebuild_groups(whose, parts, on_progress)


def _taken(snapshot: dict[str, Table], prefix: str) -> dict[str, Table]:
    return {name.removeprefix(prefix): snapshot.pop(name) for name in list(snapshot) if name.startswith(prefix)}


def _conform(
    arrays: dict[str, Table],
    blanks: Mapping[str, Table],
    by_row: tuple[str, ...],
    derived: Mapping[str, tuple[str, ...]],
    versions: Versions,
) -> set[str]:
    """Bring arrays to the layouts of their blanks, leaving the outdated parts empty. Returns those parts."""

    def fits(name: str) -> bool:
        return name in arrays and (arrays[name].dtype, arrays[name].shape[1:]) == (
            blanks[name].dtype,
            blanks[name].shape[1:],
        )

    outdated = {part for part, names in derived.items() if part in versions.outdated or not all(map(fits, names))}
    for name in (name for part in outdated for name in derived[part]):
        arrays.pop(name, None)  # before its successor is made, for there may not be memory for both
    conform(arrays, blanks, by_row)
    if not len(arrays["arena"]):
        arrays["status"]["offset"] = arrays["status"]["width"] = 0
    return outdated


def _rebuild_series(state: FeedState, parts: set[str], on_progress: Progress) -> None:
    rows, name = np.flatnonzero(state.arrays["gathering"]["id"]), state.plan.feed.name
    for start in range(0, len(rows), _AT_ONCE):
        on_progress(name, parts, start, len(rows))
        rebuild(state, rows[start : start + _AT_ONCE], parts)
    if "baseline" in parts:  # those of cohorts start afresh, and can follow no episode
        state.metadata.cohorts.episodes.clear()
    on_progress(name, parts, len(rows), len(rows))


def _rebuild_groups(state: groups.GroupState, parts: set[str], on_progress: Progress) -> None:
    for done, row in enumerate(state.rows.values()):
        on_progress(state.plan.group.name, parts, done, len(state.rows))
        group_fits.rebuild(state, row)
    on_progress(state.plan.group.name, parts, len(state.rows), len(state.rows))
