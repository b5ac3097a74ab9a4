"""Raising events. An episode gives one alarm and one resolution, and both are made here."""

from typing import Literal

from trigg.daemon.engine.contract.events import Ending, Event
from trigg.daemon.engine.contract.records import digest, labels_of
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.state.state import Diagnosis, FeedState

What = Literal["alarm", "resolved", "refit"]


def event_about(
    about: Diagnosis,
    what: What,
    time: int,
    summary: str,
    *,
    plan: Plan,
    key: str,
    identity: int,
    series: str | None = None,
    ending: Ending | None = None,
) -> Event:
    """The event for a diagnosis of whatever has this key: a series, a group, a cohort or a feed."""
    return Event(
        id=f"{identity:016x}",
        type=what,
        feed=plan.feed.name,
        labels=labels_of(key),
        time=plan.periods.text(time),
        onset=plan.periods.text(about.onset),
        kind=about.kind,
        direction=about.direction,
        monitor=about.monitor,
        expected=about.expected,
        observed=about.observed,
        summary=f"{ending.words}. Was: {summary}" if ending else summary,
        size=about.size,
        series=series,
        alarm=about.alarm if what == "resolved" else None,
        reason=ending.reason if ending else None,
        members=about.members,
        top=about.top,
    )


def _raise(
    state: FeedState,
    row: int | None,
    what: What,
    time: int,
    about: Diagnosis,
    summary: str,
    ending: Ending | None = None,
) -> str:
    key, serial, series = "{}", 0, None
    if row is not None:
        serials = state.arrays["status"]["serial"]
        key, serial, series = state.metadata.keys[row], serials.item(row), state.id(row)
        serials[row] = serial + 1
    identity = digest(state.plan.feed.name, key, what, str(about.kind), str(time), str(serial))
    event = event_about(
        about, what, time, summary, plan=state.plan, key=key, identity=identity, series=series, ending=ending
    )
    state.events.append(event)
    return event.id


def alarm(state: FeedState, row: int | None, time: int, diagnosis: Diagnosis) -> None:
    """Raise the alarm for a series or, with no row, the whole feed; unless it is raised, muted, or about an import."""
    if not diagnosis.falls_due(time):
        return
    status = state.arrays["status"]
    if row is not None and (status["quiet"].item(row) or time < status["muted_until"].item(row)):
        return
    diagnosis.alarm, diagnosis.since = _raise(state, row, "alarm", time, diagnosis, diagnosis.summary), time
    state.metadata.alarms += 1


def resolve(state: FeedState, row: int | None, time: int, diagnosis: Diagnosis | None, how: Ending) -> None:
    """Resolve a diagnosis' alarm, if it had one."""
    if diagnosis and diagnosis.alarm:
        _raise(state, row, "resolved", max(time, diagnosis.since), diagnosis, diagnosis.summary, how)
        diagnosis.alarm = None


def refit(state: FeedState, row: int, now: int, diagnosis: Diagnosis | None, summary: str) -> None:
    """Report a change to a series' model, or an attempt at one."""
    if state.arrays["status"]["quiet"][row]:
        return
    _raise(state, row, "refit", now, diagnosis or Diagnosis(None, now, ""), summary)
    state.metadata.refits += 1
