"""Raising events. An episode gives one alarm and one resolution, and both are made here."""

from typing import Literal

from trigg.daemon.engine.events import Event
from trigg.daemon.engine.plan import Plan
from trigg.daemon.engine.records import digest, labels_of
from trigg.daemon.engine.state import FeedState, Trouble

What = Literal["alarm", "resolved", "refit"]


def event_about(
    about: Trouble,
    what: What,
    time: int,
    summary: str,
    *,
    plan: Plan,
    key: str,
    identity: int,
    series: str | None = None,
) -> Event:
    """The event for a trouble of whatever has this key: a series, a group or a feed."""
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
        summary=summary,
        size=about.size,
        series=series,
        alarm=about.alarm if what == "resolved" else None,
    )


def _raise(state: FeedState, row: int | None, what: What, time: int, about: Trouble, summary: str) -> str:
    key, serial, series = "{}", 0, None
    if row is not None:
        serials = state.arrays["life"]["serial"]
        key, serial, series = state.notes.keys[row], serials.item(row), state.id(row)
        serials[row] = serial + 1
    identity = digest(state.plan.feed.name, key, what, str(about.kind), str(time), str(serial))
    event = event_about(about, what, time, summary, plan=state.plan, key=key, identity=identity, series=series)
    state.events.append(event)
    return event.id


def alarm(state: FeedState, row: int | None, time: int, trouble: Trouble) -> None:
    """Raise the alarm for a series or, with no row, the whole feed; unless it is raised, muted, or about an import."""
    if trouble.alarm:
        return
    life = state.arrays["life"]
    if row is not None and (life["quiet"].item(row) or time < life["muted_until"].item(row)):
        return
    trouble.alarm, trouble.since = _raise(state, row, "alarm", time, trouble, trouble.summary), time
    state.notes.alarms += 1


def resolve(state: FeedState, row: int | None, time: int, trouble: Trouble | None, how: str) -> None:
    """Resolve a trouble's alarm, if it had one."""
    if trouble and trouble.alarm:
        _raise(state, row, "resolved", max(time, trouble.since), trouble, f"{how}. Was: {trouble.summary}")
        trouble.alarm = None


def refit(state: FeedState, row: int, now: int, trouble: Trouble | None, summary: str) -> None:
    """Report a change to a series' model, or an attempt at one."""
    if state.arrays["life"]["quiet"][row]:
        return
    _raise(state, row, "refit", now, trouble or Trouble(None, now, ""), summary)
    state.notes.refits += 1
