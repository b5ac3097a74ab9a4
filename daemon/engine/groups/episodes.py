"""From a group's signal to calm, with one alarm and one resolution.

One odd period needs no response. A second signal, or one from a monitor that weighs many periods, shows a lasting
change, and the model is identified again. If the correlations have changed, the chart learns them afresh, and the
episode ends once it has been calm under the new ones.
"""

import math
import re

from msgspec.structs import replace

from trigg.daemon.engine.alarms import wording
from trigg.daemon.engine.alarms.announce import What, event_about
from trigg.daemon.engine.contract.events import Direction, Ending
from trigg.daemon.engine.contract.records import digest, labels_of
from trigg.daemon.engine.groups.advance import CALM, SILENT
from trigg.daemon.engine.groups.state import Episode, GroupState
from trigg.daemon.engine.policy.back_off import claim_refit
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.state.lifecycle import STALE, Trigger, after
from trigg.daemon.engine.state.state import Diagnosis
from trigg.models.joint import recursion
from trigg.monitors.t2.blame import Blame, blame
from trigg.monitors.t2.settings import CORRELATION, NAMES, POINT
from trigg.monitors.t2.state import SIGNALS, clear_signals, relearn

_RELEARN_AT = 3  # signals in an episode that show the covariance to be wrong
_FAILED_AT = 5  # and that show refitting to have failed
_BUILDING = 0.6  # of its limit: a chart of correlation this high keeps an episode open
_LEAST_CHANGE = 0.3  # of a correlation that is worth an alarm, in Fisher's z: from 0 to 0.3, or from 0.9 to 0.82


def review(state: GroupState, row: int) -> Reason | None:
    """Move a group through its life cycle after the period just stepped. Returns any need to fit."""
    status, reason = state.arrays["status"][row], None
    kept = state.arrays["charted"][row, (status["count"] - 1) % state.plan.history]
    if status["silence"] >= SILENT:
        close(state, row, Ending("stale", "No longer judged, as its data have stopped"))
        status["state"] = after(status["state"], Trigger.SILENT)
    elif status["state"] == STALE:
        status["state"] = after(status["state"], Trigger.HEARD)
    if kept["score"] >= 0:
        status["state"] = after(status["state"], Trigger.WARMED)
    if kept["score"] >= 1:
        reason = _signal(state, row)
    elif row in state.metadata.episodes and status["calm"] >= CALM:
        reason = _calm(state, row)
    kept["state"] = status["state"]
    return reason if reason and state.plan.on_loss != "alert" and claim_refit(status) else None


def close(state: GroupState, row: int, how: Ending) -> None:
    """End a group's episode, if it has one."""
    resolve(state, row, how)
    if state.metadata.episodes.pop(row, None):
        status = state.arrays["status"][row]
        status["state"] = after(status["state"], Trigger.CALM)


def alarm(state: GroupState, row: int, diagnosis: Diagnosis) -> None:
    """Raise a group's alarm, unless it is raised, muted, or about an import."""
    status, now = state.arrays["status"][row], state.now(row)
    if diagnosis.falls_due(now) and not (status["quiet"] or now < status["muted_until"]):
        diagnosis.alarm, diagnosis.since = _raise(state, row, "alarm", diagnosis.summary), now
        state.feed.metadata.alarms += 1


def resolve(state: GroupState, row: int, how: Ending) -> None:
    """Resolve a group's alarm, if it has one."""
    if (episode := state.metadata.episodes.get(row)) and episode.diagnosis.alarm:
        _raise(state, row, "resolved", episode.diagnosis.summary, how)
        episode.diagnosis.alarm = None


def start_afresh(state: GroupState, row: int) -> None:
    """Have the chart learn how the members move together from here on."""
    relearn(state.arrays["charts"][row])
    state.arrays["status"]["regime"][row] = state.arrays["status"]["count"][row]


def note_refit(state: GroupState, row: int, summary: str) -> None:
    """Report a change to a group's model, or an attempt at one."""
    if not state.arrays["status"]["quiet"][row]:
        _raise(state, row, "refit", summary)
        state.feed.metadata.refits += 1


def describe(state: GroupState, row: int) -> str:
    """A group's model in plain words."""
    if not state.arrays["status"]["width"][row]:
        return "waiting for enough periods to fit"
    words = recursion.describe(state.arena.row(row))
    return re.sub(r"\bmember (\d+)\b", lambda found: state.plan.members[int(found[1]) - 1].name, words)


def member_labels(state: GroupState, row: int, member: int) -> dict[str, str]:
    """The labels of the series that fills a place, or those that the place asks for if none does."""
    place, filled = state.plan.members[member], state.arrays["members"][row, member]
    if filled["series"]:
        return labels_of(state.feeds[place.feed].metadata.keys[filled["row"]])
    return labels_of(state.metadata.keys[row]) | place.labels


def _signal(state: GroupState, row: int) -> Reason | None:
    status, chart = state.arrays["status"][row], state.arrays["charts"][row]
    found, episode = blame(chart), state.metadata.episodes.get(row)
    if found.monitor != POINT:
        clear_signals(chart)
    if episode is None:
        diagnosis = _diagnosis(state, row, found)
        if not _matters(state, diagnosis, found):
            return None
        episode = state.metadata.episodes[row] = Episode(diagnosis, member_labels(state, row, found.member))
        status["state"] = after(status["state"], Trigger.LOST)
    episode.signals += 1
    episode.lasting = episode.signals > 1 or found.monitor != POINT
    if found.monitor == CORRELATION or episode.signals % _RELEARN_AT == 0:
        episode.relearned = True
        start_afresh(state, row)
    if state.plan.on_loss != "refit" or episode.signals >= _FAILED_AT:
        alarm(state, row, episode.diagnosis)
    return Reason.LOSS if episode.lasting else None


def _calm(state: GroupState, row: int) -> Reason | None:
    episode, status = state.metadata.episodes[row], state.arrays["status"][row]
    if state.arrays["charts"][row, SIGNALS + CORRELATION] > _BUILDING and status["calm"] < 4 * CALM:
        return None
    close(
        state,
        row,
        Ending("settled", "Settled into a new pattern")
        if episode.relearned
        else Ending("recovered", "Back in control"),
    )
    return Reason.LOSS if episode.lasting else None  # there is now some history since the change


def _matters(state: GroupState, diagnosis: Diagnosis, found: Blame) -> bool:
    if found.monitor == CORRELATION:
        return abs(math.atanh(found.lately) - math.atanh(found.before)) >= _LEAST_CHANGE
    feed = state.plan.feed.feed
    least = max(feed.min_deviation, feed.min_relative_deviation * abs(diagnosis.expected or 0.0))
    return abs(diagnosis.size or 0.0) >= least


def _diagnosis(state: GroupState, row: int, found: Blame) -> Diagnosis:
    plan, status = state.plan, state.arrays["status"][row]
    step = state.arrays["history"][row, (status["count"] - 1) % plan.history, found.member]
    observed, expected, name = float(step["value"]), float(step["forecast"]), plan.members[found.member].name
    onset = plan.feed.time(int(status["period"]) - found.periods + 1)
    when, size = wording.moment(plan.feed.periods, onset), observed - expected
    direction: Direction = "up" if found.high else "down"
    side = "high" if found.high else "low"
    against = "its inputs" if len(plan.outputs) == 1 else "the rest of the group"
    if found.partner is not None:
        size = found.lately - found.before
        direction = "up" if size > 0 else "down"
        how = "have come to move" if abs(found.lately) > abs(found.before) else "no longer move as closely"
        way = "together" if max(found.lately, found.before, key=abs) > 0 else "against each other"
        summary = f"{name} and {plan.members[found.partner].name} {how} {way} since {when}"
        summary += f" (correlation {found.lately:.1f}, usually {found.before:.1f})"
    elif found.monitor == POINT:
        summary = f"{name} is too {side} for {against}: {wording.number(observed)} against a forecast of "
        summary += f"{wording.number(expected)} ({when})"
    else:
        summary = f"{name} has been out of step with {against} since {when}, mostly too {side}"
    return Diagnosis("joint", onset, summary, direction, NAMES[found.monitor], expected, observed, size)


def _raise(state: GroupState, row: int, what: What, summary: str, ending: Ending | None = None) -> str:
    status, episode, now = state.arrays["status"][row], state.metadata.episodes.get(row), state.now(row)
    about = episode.diagnosis if episode else Diagnosis(None, now, "")
    identity = digest(state.id(row), what, str(now), str(status["serial"]))
    status["serial"] += 1
    event = event_about(
        about, what, now, summary, plan=state.plan.feed, key=state.metadata.keys[row], identity=identity, ending=ending
    )
    member = episode.member if episode else None
    state.events.append(replace(event, series=state.id(row), group=state.plan.group.name, member=member))
    return event.id
