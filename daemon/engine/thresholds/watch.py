"""The alarm on a threshold. It is raised at once and resolved slowly, so that a series near its bound does not flap."""

import math

import numpy as np

from trigg.daemon.engine.alarms import announce
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.state.lifecycle import STALE
from trigg.daemon.engine.state.state import Breach, Diagnosis, FeedState
from trigg.daemon.engine.thresholds import wording
from trigg.daemon.engine.thresholds.crossing import LOOKING, Crossings, bounds_of, crossings
from trigg.numeric.arrays import Ints

_MARGIN = 3  # standard deviations inside the bound, beyond which a series is clear of it
_CLEAR_FOR = 3  # periods
_CALM_FOR = 50  # periods, for one that stays near its bound without passing it


def watch_thresholds(state: FeedState, rows: Ints) -> None:
    """Raise or resolve the alarms of these series after their latest period. To look twice changes nothing."""
    status, breaches = state.arrays["status"], state.metadata.breaches
    rows = rows[(status["waiting"][rows] == 0) & (status["count"][rows] > 0) & ~status["quiet"][rows]]
    if not len(rows):
        return
    found = crossings(state, rows)
    due = found.steps <= np.ceil(state.plan.within / found.pace)
    for i in np.flatnonzero(due.any(axis=0) | np.array([row in breaches for row in rows.tolist()])).tolist():
        row = int(rows[i])
        if status["state"][row] == STALE:
            end_breach(state, row, Ending("stale", "No longer judged, as its data have stopped"))
        elif math.isnan(found.value[i]):
            continue
        elif due[:, i].any():
            _raise(state, row, found, i)
        else:
            _calm(state, row, found, i)


def end_breach(state: FeedState, row: int, how: Ending) -> None:
    """Resolve a series' alarm, if it has one."""
    if breach := state.metadata.breaches.pop(row, None):
        announce.resolve(state, row, state.now(row), breach.diagnosis, how)


def drop_outdated(state: FeedState, new: Feed, how: Ending) -> None:
    """Resolve the alarms on a threshold that new settings have moved or removed."""
    bounds = (new.thresholds.above, new.thresholds.below) if new.thresholds else (None, None)
    for row, breach in list(state.metadata.breaches.items()):
        if breach.diagnosis.expected != bounds[_side(breach)]:
            end_breach(state, row, how)


def _raise(state: FeedState, row: int, found: Crossings, i: int) -> None:
    side, now, breaches = int(found.steps[:, i].argmin()), state.now(row), state.metadata.breaches
    if row in breaches and _side(breaches[row]) != side:
        if found.steps[side, i]:  # a forecast of the other bound is no reason to end this
            _calm(state, row, found, i)
            return
        end_breach(state, row, Ending("superseded", "It has swung to the other threshold"))
    breach = breaches.setdefault(row, Breach(Diagnosis("threshold", now, "", "down" if side else "up")))
    breach.counted, breach.calm, breach.clear = _period(state, row), 0, 0
    diagnosis, bound, value = breach.diagnosis, bounds_of(state)[side], float(found.value[i])
    steps, pace = float(found.steps[side, i]), float(found.pace[i])
    breach.passed_at = None if steps else now if breach.passed_at is None else breach.passed_at
    breach.has_passed |= not steps
    diagnosis.observed, diagnosis.expected, diagnosis.size = value, bound, value - bound
    standing = wording.standing(state.plan, bound, value, float(found.trends["slope"][i]) / pace)
    if breach.passed_at is None:
        diagnosis.summary = f"{wording.likely(state.plan.periods, bound, side, now, int(steps), pace)}; {standing}"
    else:
        diagnosis.summary = f"{wording.passed(state.plan.periods, bound, side, breach.passed_at)}; {standing}"
    announce.alarm(state, row, now, diagnosis)


def _calm(state: FeedState, row: int, found: Crossings, i: int) -> None:
    breach = state.metadata.breaches[row]
    side, value = _side(breach), float(found.value[i])
    bound = bounds_of(state)[side]
    if breach.counted == _period(state, row) or (value == bound and not breach.has_passed):  # a full disk stops at it
        return
    room = (value - bound) * (1 if side else -1)
    distant = found.steps[side, i] > LOOKING * math.ceil(state.plan.within / found.pace[i])
    breach.counted, breach.calm, breach.passed_at = _period(state, row), breach.calm + 1, None
    breach.clear = breach.clear + 1 if distant and room >= _MARGIN * found.trends["noise"][i] else 0
    if breach.clear >= _CLEAR_FOR or breach.calm >= _CALM_FOR:
        end_breach(state, row, Ending("recovered", wording.over(bound, value, side, breach.has_passed)))


def _side(breach: Breach) -> int:
    return int(breach.diagnosis.direction == "down")


def _period(state: FeedState, row: int) -> int:
    return int(state.arrays["status"]["period"][row])
