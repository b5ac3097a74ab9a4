"""Making an engine's alarms agree with the events that another build has sent."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from trigg.daemon.engine.alarms import episodes
from trigg.daemon.engine.alarms.announce import event_about
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import digest, series_key
from trigg.daemon.engine.groups.state import GroupState
from trigg.daemon.engine.state.annotations import OWN_ALARM
from trigg.daemon.engine.state.state import Diagnosis, FeedState


class Standing(NamedTuple):
    """Something that is wrong with a series, a group, a cohort or a feed."""

    state: FeedState
    key: str
    series: str | None
    group: str | None
    diagnosis: Diagnosis

    def alarm(self) -> Event:
        about = self.diagnosis
        event = event_about(
            about,
            "alarm",
            about.since,
            about.summary,
            plan=self.state.plan,
            key=self.key,
            identity=0,
            series=self.series,
        )
        return replace(event, id=about.alarm or "", group=self.group)


def standing(feeds: Iterable[FeedState], groups: Iterable[GroupState]) -> Iterator[Standing]:
    """Every diagnosis, whether or not it has an alarm."""
    for state in feeds:
        if state.metadata.silence:
            yield Standing(state, "{}", None, None, state.metadata.silence)
        for row, diagnosis in state.metadata.diagnoses():
            yield Standing(state, state.metadata.keys[row], state.id(row), None, diagnosis)
        for row, diagnosis in state.metadata.cohorts.diagnoses():
            cohort = f"{state.arrays['cohort_status']['id'].item(row):016x}"
            yield Standing(state, state.metadata.cohorts.keys[row], cohort, None, diagnosis)
    for group in groups:
        for row, episode in group.metadata.episodes.items():
            yield Standing(
                group.feed, group.metadata.keys[row], group.id(row), group.plan.group.name, episode.diagnosis
            )


class Handover:
    """What an engine had when another build stored it. `alarms` were open then."""

    def __init__(self, alarms: Iterable[Event], feeds: Mapping[str, FeedState], *, prompt: bool) -> None:
        self.prompt = prompt
        """That build judged each period as it closed, so it has answered for those that here wait for siblings."""
        self._alarms = {alarm.id: alarm for alarm in alarms}
        self._totals = {name: (feed.metadata.alarms, feed.metadata.refits) for name, feed in feeds.items()}
        self._reached = {name: feed.arrays["status"]["period"].copy() for name, feed in feeds.items()}
        self._latest = {name: int(periods.max()) for name, periods in self._reached.items() if len(periods)}

    def reconcile(
        self,
        sent: Iterable[Event],
        feeds: Mapping[str, FeedState],
        groups: Collection[GroupState],
        alone: bool,
        first: bool,
    ) -> list[Event]:
        """Keep open each sent alarm that the engine still has a cause for, and return resolutions of the others.

        What the engine has found by itself is left without an alarm, until a new period calls for one. Unless it is
        `alone`, an engine answers only for its own series and groups, and for cohorts and feeds if it is the `first`.
        """

        def own(event: Event) -> bool:
            if event.series is None or event.members is not None:
                return first
            if event.group:
                return alone or any(event.series in group.by_id for group in groups)
            return alone or (event.feed in feeds and series_key(event.labels) in feeds[event.feed].rows)

        sent = list(sent)
        ours, resolved = list(filter(own, sent)), {event.alarm for event in sent}
        causes, alarmed = {}, []
        for each in standing(feeds.values(), groups):
            if each.diagnosis.alarm and not each.group:
                alarmed.append(each)
            each.diagnosis.alarm = None
            causes[_slot(each.state.plan.feed.name, each.series, each.diagnosis.kind)] = each.diagnosis
        resolutions = []
        for alarm in (self._alarms | {event.id: event for event in ours if event.type == "alarm"}).values():
            if alarm.id in resolved:
                continue
            if cause := causes.pop(_slot(alarm.feed, alarm.series, alarm.kind), None):
                cause.alarm, cause.since = alarm.id, _instant(feeds[alarm.feed], alarm)
            else:
                resolutions.append(_resolution(alarm, feeds.get(alarm.feed)))
        ended = {_slot(event.feed, event.series, event.kind): event for event in ours if event.type == "resolved"}
        for each in (each for each in alarmed if not each.diagnosis.alarm):
            _follow_up(each, ended.get(_slot(each.state.plan.feed.name, each.series, each.diagnosis.kind)))
        self._count(ours, feeds)
        return resolutions

    def _count(self, sent: list[Event], feeds: Mapping[str, FeedState]) -> None:
        """The totals count what was sent since the snapshot, not what this build would have sent."""
        for name, feed in feeds.items():
            feed.metadata.alarms, feed.metadata.refits = self._totals.get(name, (0, 0))
        for event in sent:
            if event.type != "resolved" and event.feed in feeds and self._is_later(event, feeds[event.feed]):
                feeds[event.feed].metadata.alarms += event.type == "alarm"
                feeds[event.feed].metadata.refits += event.type == "refit"

    def _is_later(self, event: Event, feed: FeedState) -> bool:
        reached, row = self._reached.get(event.feed, ()), feed.rows.get(series_key(event.labels))
        if row is None or event.group:
            return not len(reached) or _instant(feed, event) > feed.plan.time(self._latest[event.feed])
        return row >= len(reached) or _instant(feed, event) > feed.plan.time(int(reached[row]))


def _follow_up(found: Standing, last_resolution: Event | None) -> None:
    """See to a diagnosis for which this build would have an alarm open, and the other has none."""
    state, diagnosis = found.state, found.diagnosis
    if (row := state.rows.get(found.key)) is None or state.id(row) != found.series:
        return
    status = state.arrays["status"][row]
    if diagnosis.kind == "stale":  # a silence is announced only as it is found, so have it found again
        del state.metadata.stale[row]
        status["reported_stale"] = False
    elif diagnosis.kind in OWN_ALARM:
        return  # every period looks at it
    elif last_resolution and _instant(state, last_resolution) > diagnosis.onset:
        episodes.accept(state, row)  # users have been told that it is over
    else:
        status["review_at"] = status["count"] + 1


def _slot(feed: str, series: str | None, kind: str | None) -> tuple[str, str | None, str | None]:
    return feed, series, kind if kind in OWN_ALARM else None


def _instant(feed: FeedState, event: Event) -> int:
    return feed.plan.periods.zone.instant(datetime.fromisoformat(event.time))


def _resolution(alarm: Event, feed: FeedState | None) -> Event:
    time, periods = alarm.time, feed.plan.periods if feed else None
    if feed and periods and (latest := feed.metadata.latest) is not None:
        latest = latest if periods.event else periods.start_of(periods.index_of(latest) - 1)
        time = periods.text(max(latest, _instant(feed, alarm)))
    summary = f"Trigg was upgraded, and finds nothing wrong now. Was: {alarm.summary}"
    return replace(
        alarm,
        id=f"{digest(alarm.id, 'resolved'):016x}",
        type="resolved",
        reason="upgraded",
        time=time,
        summary=summary,
        alarm=alarm.id,
    )
