"""A cohort's alarms: what they say, and when they are raised and resolved."""

from collections.abc import Callable

import numpy as np

from trigg.daemon.engine.alarms import wording
from trigg.daemon.engine.alarms.announce import What, event_about
from trigg.daemon.engine.cohorts import watching
from trigg.daemon.engine.cohorts.sums import TOP
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.records import digest, labels_of
from trigg.daemon.engine.state.layout import UNJUDGED
from trigg.daemon.engine.state.plan import BASELINE
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.monitors.baseline import recovery
from trigg.monitors.baseline.state import RECENT
from trigg.numeric.arrays import Ints, Row

KeyOf = Callable[[Row], str]
"""The key of a series that is among a cohort's top ones."""
_LONGEST_OUTLIER = 2  # periods


def kept(state: FeedState, row: int) -> tuple[Ints, Ints]:
    """Where a cohort's kept periods are in its history, oldest first, and their numbers."""
    count, length = state.arrays["cohort_status"]["count"].item(row), state.plan.cohort_history
    positions = np.arange(max(count - length, 0), count) % length
    return positions, state.arrays["cohort_history"]["period"][row, positions]


def now(state: FeedState, row: int) -> int:
    """The start of a cohort's latest period."""
    return state.plan.time(state.arrays["cohort_status"]["period"].item(row))


def tell(state: FeedState, row: int, news: int, sums: Row, key_of: KeyOf) -> None:
    """Act on what `watching` has found in a cohort's latest period."""
    cohorts = state.metadata.cohorts
    if news & watching.HEARD:
        resolve(state, row, cohorts.stale.pop(row, None), Ending("recovered", "Data are arriving again"))
    if news & watching.FELL_SILENT:
        _fall_silent(state, row, sums)
    if news & watching.BEGAN:
        resolve(state, row, cohorts.episodes.pop(row, None), Ending("superseded", "Overtaken by another change"))
        _begin(state, row)
    if news & (watching.BEGAN | watching.GOES_ON | watching.RECOVERED | watching.SETTLED):
        _diagnose(state, row, sums, key_of, over=bool(news & watching.RECOVERED))
    if news & watching.RECOVERED:
        end(state, row, Ending("recovered", "Back in control"))
    elif news & watching.SETTLED:
        end(state, row, Ending("settled", "Taken as the new normal"))


def end(state: FeedState, row: int, how: Ending) -> None:
    """End a cohort's episode."""
    recovery.release(state.arrays["cohort_baseline"][row], False)
    state.arrays["cohort_baseline"]["recent"][row] = 0  # or the next would seem to have begun in this one
    resolve(state, row, state.metadata.cohorts.episodes.pop(row, None), how)


def resolve(state: FeedState, row: int, diagnosis: Diagnosis | None, how: Ending) -> None:
    """Resolve a diagnosis' alarm, if it had one."""
    if diagnosis and diagnosis.alarm:
        _raise(state, row, "resolved", diagnosis, how)
        diagnosis.alarm = None


def _fall_silent(state: FeedState, row: int, sums: Row) -> None:
    cohorts, status = state.metadata.cohorts, state.arrays["cohort_status"][row]
    if row not in cohorts.stale:
        end(state, row, Ending("stale", "No longer judged, as its data have stopped"))
        onset, silent = state.plan.time(int(status["period"] - status["silence"] + 1)), int(sums["silent"])
        summary = wording.cohort_stale(
            state.plan.periods, labels_of(cohorts.keys[row]), onset, silent, int(sums["members"])
        )
        cohorts.stale[row] = Diagnosis("stale", onset, summary, members=silent, top=[])
    alarm(state, row, cohorts.stale[row])


def _begin(state: FeedState, row: int) -> None:
    """The onset is where the errors up to the signal stand out most from their noise."""
    baseline, status = state.arrays["cohort_baseline"][row], state.arrays["cohort_status"][row]
    steps = state.arrays["cohort_history"][row, kept(state, row)[0]]
    steps = steps[steps["marks"] & UNJUDGED == 0][: -min(RECENT, int(baseline["count"])) - 1 : -1]
    errors = baseline["side"] * baseline["recent"][(int(baseline["count"]) - 1 - np.arange(len(steps))) % RECENT]
    length = int(np.argmax(np.cumsum(errors) / np.sqrt(np.arange(1, len(errors) + 1)))) + 1
    earlier = steps[1:length]
    status["observed"], status["expected"] = earlier["observed"].sum(), earlier["expected"].sum()
    status["values"], status["periods"] = earlier["members"].sum(), length - 1
    onset = state.plan.time(int(steps["period"][length - 1]))
    state.metadata.cohorts.episodes[row] = Diagnosis(
        None, onset, "", "up" if baseline["side"] > 0 else "down", BASELINE
    )


def _diagnose(state: FeedState, row: int, sums: Row, key_of: KeyOf, over: bool) -> None:
    plan, diagnosis = state.plan, state.metadata.cohorts.episodes.get(row)
    baseline, status = state.arrays["cohort_baseline"][row], state.arrays["cohort_status"][row]
    if diagnosis is None or (baseline["back"] and not over):
        return
    rising, labels = bool(baseline["side"] > 0), labels_of(state.metadata.cohorts.keys[row])
    if not over:
        step = state.arrays["cohort_history"][row, (status["count"] - 1) % plan.cohort_history]
        for total, part in (("observed", "observed"), ("expected", "expected"), ("values", "members")):
            status[total] += step[part]
        status["periods"] += 1
        diagnosis.members = int(sums["rising" if rising else "falling"])
        diagnosis.top = [labels_of(key_of(each)) for each in sums["top"][TOP * (not rising) :][:TOP] if each["amount"]]
    # A total for a feed of amounts, and else the mean member.
    over_how_many = int(status["periods"]) if plan.rules["flow"][0] else float(status["values"])
    observed, expected = float(status["observed"]) / over_how_many, float(status["expected"]) / over_how_many
    if (observed > expected) != rising:  # a few large members have gone the other way
        observed = expected * max(1 + float(baseline["offset"]), 0) ** 2
    diagnosis.kind = (
        "outlier" if status["periods"] <= _LONGEST_OUTLIER and (over or status["periods"] == 1) else "level_shift"
    )
    diagnosis.observed, diagnosis.expected, diagnosis.size = observed, expected, observed - expected
    back = plan.time(int(status["period"] - baseline["back"] + 1)) if over else None
    counts = diagnosis.members or 0, int(sums["members"])
    diagnosis.summary = wording.cohort(
        plan.periods, labels, diagnosis.onset, back, observed, expected, counts, diagnosis.top or []
    )
    each = abs(float(status["observed"] - status["expected"])) / max(float(status["values"]), 1)
    feed = plan.feed
    large = each >= feed.min_deviation and abs(observed - expected) >= feed.min_relative_deviation * abs(expected)
    if large and feed.direction in ("both", diagnosis.direction) and feed.on_loss != "refit" and not over:
        alarm(state, row, diagnosis)


def alarm(state: FeedState, row: int, diagnosis: Diagnosis) -> None:
    """Raise a cohort's alarm, unless it is raised, muted, or about an import."""
    status, time = state.arrays["cohort_status"][row], now(state, row)
    if diagnosis.falls_due(time) and not (status["quiet"] or time < status["muted_until"]):
        diagnosis.alarm, diagnosis.since = _raise(state, row, "alarm", diagnosis), time
        state.metadata.alarms += 1


def _raise(state: FeedState, row: int, what: What, about: Diagnosis, ending: Ending | None = None) -> str:
    status, time, key = state.arrays["cohort_status"][row], now(state, row), state.metadata.cohorts.keys[row]
    cohort = f"{int(status['id']):016x}"
    identity = digest(cohort, what, str(time), str(status["serial"]))
    status["serial"] += 1
    event = event_about(
        about, what, time, about.summary, plan=state.plan, key=key, identity=identity, series=cohort, ending=ending
    )
    state.events.append(event)
    return event.id
