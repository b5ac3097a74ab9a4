"""An operator's commands, which mean the same for a series, a group and a cohort."""

from typing import Protocol

import numpy as np

from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.records import Command, Verdict
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.state.annotations import OWN_ALARM, Acknowledgement, Annotations, Exclusion, same_alarm
from trigg.daemon.engine.state.layout import KEPT_OUT, UNJUDGED
from trigg.daemon.engine.state.state import Diagnosis
from trigg.daemon.engine.time.periods import Periods
from trigg.numeric.arrays import Ints, Table

KEPT_ACKNOWLEDGEMENTS = 20
"""For each series, group or cohort."""


class Kept(Protocol):
    """The state of some series, groups or cohorts."""

    @property
    def arrays(self) -> dict[str, Table]:
        """With a "status" and a "history"."""

    def now(self, row: int) -> int:
        """The start of a row's latest period."""

    def kept(self, row: int) -> tuple[Ints, Ints]:
        """Where a row's kept periods are in its history, oldest first, and their numbers."""


class Commanded(Protocol):
    """What steps them."""

    @property
    def annotations(self) -> dict[int, Annotations]: ...

    def settle(self, row: int) -> None: ...

    def request(self, row: int, reason: Reason) -> None: ...

    def forget(self, row: int, why: Ending) -> None:
        """Let go of all that is known of a row."""

    def accept(self, row: int) -> None:
        """Take what a row does now as normal."""

    def disregard(self, row: int) -> None:
        """Take what a row does now as a fault, which is not to become normal."""

    def diagnoses(self, row: int) -> list[Diagnosis]:
        """All that is now wrong with a row."""

    def alarm(self, row: int, diagnosis: Diagnosis) -> None:
        """Raise its alarm, unless it is raised, muted, or about an import."""

    def resolve(self, row: int, why: Ending) -> None:
        """Resolve a row's alarms, though what they were about goes on."""

    def end_episode(self, row: int, why: Ending) -> None: ...


def obey(stepper: Commanded, state: Kept, periods: Periods, row: int, command: Command) -> None:
    """Carry out a command on a row."""
    stepper.settle(row)
    match command:
        case Command(action="forget"):
            stepper.forget(row, Ending("removed", "Forgotten at an operator's request"))
            stepper.annotations.pop(row, None)
        case Command(action="accept"):
            stepper.accept(row)
        case Command(action="mute", until=int(until)):
            _mute(stepper, state, periods, row, until)
        case Command(action="exclude", since=int(since), until=int(until)):
            _exclude(stepper, state, row, Exclusion(since, until, *_numbers(periods, since, until)))
        case Command(action="include", since=int(since), until=int(until)):
            _include(stepper, state, row, *_numbers(periods, since, until))
        case Command(action="acknowledge"):
            _acknowledge(stepper, state, periods, row, command)
        case Command(action="refit") if state.arrays["status"]["count"][row]:
            stepper.request(row, Reason.ORDER)


def is_current(state: Kept, row: int, exclusion: Exclusion) -> bool:
    """Whether an exclusion reaches as far as the kept history."""
    numbers = state.kept(row)[1]
    return exclusion.first < exclusion.end and (not len(numbers) or exclusion.end > int(numbers[0]))


def _numbers(periods: Periods, since: int, until: int) -> tuple[int, int]:
    return (since, until) if periods.event else (periods.index_of(since), periods.index_of(until - 1) + 1)


def _mute(stepper: Commanded, state: Kept, periods: Periods, row: int, until: int) -> None:
    """A time that has passed unmutes."""
    status, now = state.arrays["status"][row], state.now(row)
    was_muted, status["muted_until"] = status["muted_until"] > now, until
    for diagnosis in stepper.diagnoses(row):
        if diagnosis.alarm and diagnosis.due is None:  # it was raised by an earlier release
            diagnosis.due = diagnosis.since
        if was_muted and diagnosis.due is not None:
            stepper.alarm(row, diagnosis)
    if until > now:
        stepper.resolve(row, Ending("muted", f"Muted until {periods.text(until)}"))


def _exclude(stepper: Commanded, state: Kept, row: int, new: Exclusion) -> None:
    status, marks = state.arrays["status"][row], state.arrays["history"]["marks"][row]
    said, coming = stepper.annotations.setdefault(row, Annotations()), int(status["period"]) + 1
    if new.end > coming:
        status["excluded_from"], status["excluded_until"] = new.first, new.end
        for earlier in said.exclusions:  # only one can reach into the future
            earlier.end = min(earlier.end, coming)
    positions, numbers = state.kept(row)
    inside = (new.first <= numbers) & (numbers < new.end)
    unjudged = (marks[positions] & UNJUDGED != 0).reshape(len(positions), -1 if len(positions) else 1).all(axis=1)
    new.unjudged = numbers[inside & unjudged & ~_held_by(said.exclusions, numbers)].tolist()
    others = (each for each in said.exclusions if (each.first, each.end) != (new.first, new.end))
    said.exclusions = [each for each in (*others, new) if is_current(state, row, each)]
    if inside.any():
        marks[positions[inside]] |= UNJUDGED
        stepper.end_episode(row, Ending("excluded", "The stretch was excluded"))
        stepper.request(row, Reason.ORDER)


def _include(stepper: Commanded, state: Kept, row: int, first: int, end: int) -> None:
    """Undo the exclusions that lie within a stretch."""
    status, history = state.arrays["status"][row], state.arrays["history"][row]
    if first <= status["excluded_from"] and status["excluded_until"] <= end:
        status["excluded_from"] = status["excluded_until"] = 0
    if (said := stepper.annotations.get(row)) is None:
        return
    undone = [each for each in said.exclusions if first <= each.first and each.end <= end]
    said.exclusions = [each for each in said.exclusions if each not in undone]
    positions, numbers = state.kept(row)
    freed = positions[_held_by(undone, numbers) & ~_held_by(said.exclusions, numbers)]
    if len(freed):
        steps = history[freed]
        missing = np.isnan(steps["value"]) if "value" in (steps.dtype.names or ()) else np.isnan(steps["score"])
        history["marks"][freed] = np.where(missing, steps["marks"], steps["marks"] & ~np.uint8(UNJUDGED))
        stepper.request(row, Reason.ORDER)


def _held_by(exclusions: list[Exclusion], numbers: Ints) -> Table:
    """Which periods are unjudged only because of one of these."""
    held = np.zeros(len(numbers), bool)
    for each in exclusions:
        held |= (each.first <= numbers) & (numbers < each.end) & ~np.isin(numbers, each.unjudged)
    return held


def _acknowledge(stepper: Commanded, state: Kept, periods: Periods, row: int, command: Command) -> None:
    """A second acknowledgement of an alarm replaces the first, and keeps what it does not itself give."""
    now = state.now(row)
    meant = [each for each in stepper.diagnoses(row) if not command.kind or same_alarm(each.kind, command.kind)]
    if not meant and command.kind in OWN_ALARM:  # it shows on the page, and is to be raised with the next period
        meant = [Diagnosis(command.kind, now, "")]
    for diagnosis in meant:
        diagnosis.falls_due(now)
        said = stepper.annotations.setdefault(row, Annotations())
        note, verdict = command.note, command.verdict
        if earlier := said.on(diagnosis.kind, diagnosis.due):
            said.acknowledgements.remove(earlier)
            note, verdict = note or earlier.note, verdict or earlier.verdict
        new = Acknowledgement(diagnosis.kind, diagnosis.summary, now, command.at or 0, note or "", verdict)
        said.acknowledgements = [*said.acknowledgements, new][-KEPT_ACKNOWLEDGEMENTS:]
        if verdict and diagnosis.kind not in OWN_ALARM and not (earlier and earlier.verdict == verdict):
            onset = diagnosis.onset if periods.event else periods.index_of(diagnosis.onset)
            _learn(stepper, state, row, onset, verdict, lasting=diagnosis.kind != "outlier")


def _learn(stepper: Commanded, state: Kept, row: int, onset: int, verdict: Verdict, *, lasting: bool) -> None:
    """Have the model learn from an episode that was expected, and unlearn one that is a fault."""
    positions, numbers = state.kept(row)
    marks, since = state.arrays["history"]["marks"][row], positions[numbers >= onset]
    if verdict == "fault":
        marks[since] |= KEPT_OUT
        stepper.disregard(row)
        stepper.request(row, Reason.RECOVERY)
    elif not lasting:  # one value is no new level, and a model that took it in would be wrong for days
        stepper.end_episode(row, Ending("accepted", "It was expected"))
    else:
        kept_out = bool((marks[since] & KEPT_OUT).any())
        stepper.accept(row)
        if kept_out:
            marks[since] &= ~np.uint8(KEPT_OUT)
            stepper.request(row, Reason.ORDER)
