"""The rare things that happen to one series, for which `advance` stops."""

from trigg.daemon.engine.alarms import announce, episodes, wording
from trigg.daemon.engine.closing.overdue import ESTABLISHED
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.state import tasks
from trigg.daemon.engine.state.layout import FEED_SILENT, RESTART, STATE_BITS
from trigg.daemon.engine.state.lifecycle import Trigger, after
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.numeric.arrays import Row

_FITS = {tasks.TO_FIT: Reason.GROWTH, tasks.TO_REFIT: Reason.LOSS, tasks.TO_RESTORE: Reason.RECOVERY}


def prepare(state: FeedState, entry: Row, need: int) -> None:
    """Do what must come before a period, so that `advance` can take it."""
    row = int(entry["row"])
    status = state.arrays["status"][row]
    if need == tasks.TO_WARM:
        status["state"] = after(status["state"], Trigger.WARMED)
        state.plan.panel.reset(state.arrays["charts"][row])
    elif need == tasks.TO_WAKE:
        resolved = state.plan.time(int(entry["period"]))
        announce.resolve(
            state, row, resolved, state.metadata.stale.pop(row, None), Ending("recovered", "Data are arriving again")
        )
        status["state"], status["reported_stale"] = after(status["state"], Trigger.HEARD), False
    elif need == tasks.TO_RESTART:
        end_all(
            state, row, state.plan.time(int(entry["period"])), Ending("restarted", "Started afresh after a long gap")
        )
        state.restart(row)
        entry["flags"] ^= RESTART
    else:
        _mend(state, row)


def attend(state: FeedState, entry: Row, need: int) -> Reason | None:
    """See to what a period has left to do, other than a review. Returns any need to fit."""
    if need in _FITS:
        return _FITS[need]
    row = int(entry["row"])
    status = state.arrays["status"][row]
    if need == tasks.OVERDUE:
        _fall_silent(state, row, int(entry["period"]), int(status["period"]), not entry["flags"] & FEED_SILENT)
        return None
    if need == tasks.TO_MEND:
        _mend(state, row)
    else:
        onset = state.plan.time(int(status["period"] - status["silence"] + 1))
        on_its_own = (
            status["state"] == after(status["state"], Trigger.SILENT) or status["own_silence"] == status["silence"]
        )
        _fall_silent(state, row, state.now(row), onset, bool(on_its_own))
    kept = state.arrays["history"][row, (status["count"] - 1) % state.plan.history]
    kept["marks"] = kept["marks"] - (kept["marks"] & STATE_BITS) + status["state"]
    return None


def diagnoses(state: FeedState, row: int) -> list[Diagnosis]:
    """All that is now wrong with a series."""
    episode = state.metadata.episodes.get(row)
    found = (episode and episode.diagnosis, state.metadata.stale.get(row), state.metadata.stockouts.get(row))
    breach = state.metadata.breaches.get(row)
    return [diagnosis for diagnosis in (*found, breach and breach.diagnosis) if diagnosis]


def end_all(state: FeedState, row: int, time: int, how: Ending) -> None:
    """Resolve all of a series' alarms, and forget its diagnoses."""
    for diagnosis in diagnoses(state, row):
        announce.resolve(state, row, time, diagnosis, how)
    for by_row in (state.metadata.episodes, state.metadata.stale, state.metadata.stockouts, state.metadata.breaches):
        by_row.pop(row, None)


def _fall_silent(state: FeedState, row: int, now: int, onset: int, on_its_own: bool) -> None:
    status = state.arrays["status"][row]
    episodes.close(state, row, Ending("stale", "No longer judged, as its data have stopped"))
    status["state"], status["reported_stale"] = after(status["state"], Trigger.SILENT), on_its_own
    if on_its_own and (status["values"] >= ESTABLISHED or state.plan.stale_after) and row not in state.metadata.stale:
        diagnosis = state.metadata.stale[row] = Diagnosis(
            "stale", onset, wording.stale(state.plan.periods, onset, False)
        )
        announce.alarm(state, row, now, diagnosis)


def _mend(state: FeedState, row: int) -> None:
    """A model that has stopped giving numbers starts again, and the series warms again, until its next fit."""
    status = state.arrays["status"][row]
    episodes.close(state, row, Ending("restarted", "No longer judged, as its model broke down"))
    announce.refit(state, row, state.now(row), None, "The model gave no usable forecast, and was started again")
    state.adopt(row, state.plan.model_name, state.plan.model.start())
    state.recalibrate(row)
    status["state"] = after(after(status["state"], Trigger.SILENT), Trigger.HEARD)
    status["values"], status["fit_at"] = 0, status["count"] + state.plan.next_fit(0)
