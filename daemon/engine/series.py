"""The rare things that happen to one series: what `advance` stops for, and what operators ask."""

from trigg.daemon.engine import announce, episodes, tasks, wording
from trigg.daemon.engine.fits import Reason
from trigg.daemon.engine.layout import FEED_SILENT, RESTART, STATE_BITS, UNJUDGED
from trigg.daemon.engine.lifecycle import Trigger, after
from trigg.daemon.engine.overdue import ESTABLISHED
from trigg.daemon.engine.records import Command
from trigg.daemon.engine.state import FeedState, Trouble
from trigg.numeric.arrays import Record


def prepare(state: FeedState, entry: Record, need: int) -> None:
    """Do what must come before a period, so that `advance` can take it."""
    row = int(entry["row"])
    life = state.arrays["life"][row]
    if need == tasks.TO_WARM:
        life["state"] = after(life["state"], Trigger.WARMED)
        state.plan.panel.reset(state.arrays["charts"][row])
    elif need == tasks.TO_WAKE:
        resolved = state.plan.time(int(entry["period"]))
        announce.resolve(state, row, resolved, state.notes.stale.pop(row, None), "Data are arriving again")
        life["state"], life["reported_stale"] = after(life["state"], Trigger.HEARD), False
    elif need == tasks.TO_RESTART:
        end_all(state, row, state.plan.time(int(entry["period"])), "Started afresh after a long gap")
        state.restart(row)
        entry["flags"] ^= RESTART
    else:
        _mend(state, row)


def attend(state: FeedState, entry: Record, need: int) -> Reason | None:
    """See to what a period has left to do, other than a review. Returns any need to fit."""
    if need in (tasks.TO_FIT, tasks.TO_REFIT):
        return Reason.GROWTH if need == tasks.TO_FIT else Reason.LOSS
    row = int(entry["row"])
    life = state.arrays["life"][row]
    if need == tasks.OVERDUE:
        _fall_silent(state, row, int(entry["period"]), int(life["period"]), not entry["flags"] & FEED_SILENT)
        return None
    if need == tasks.TO_MEND:
        _mend(state, row)
    else:
        onset = state.plan.time(int(life["period"] - life["silence"] + 1))
        on_its_own = life["state"] == after(life["state"], Trigger.SILENT) or life["own_silence"] == life["silence"]
        _fall_silent(state, row, state.now(row), onset, bool(on_its_own))
    kept = state.arrays["history"][row, (life["count"] - 1) % state.plan.history]
    kept["marks"] = kept["marks"] - (kept["marks"] & STATE_BITS) + life["state"]
    return None


def obey(state: FeedState, row: int, command: Command) -> Reason | None:
    """Carry out an operator's command, other than `forget`. Returns any need to fit."""
    life, periods = state.arrays["life"][row], state.plan.periods
    if command.action == "accept":
        episodes.accept(state, row)
    elif command.action == "mute" and command.until is not None:
        life["muted_until"] = command.until
        if command.until > state.now(row):
            for trouble in troubles(state, row):
                announce.resolve(state, row, state.now(row), trouble, f"Muted until {periods.text(command.until)}")
    elif command.action == "exclude" and command.since is not None and command.until is not None:
        first, end = command.since, command.until
        if not periods.event:
            first, end = periods.index_of(first), periods.index_of(end - 1) + 1
        if end > life["period"] + 1:
            life["excluded_from"], life["excluded_until"] = first, end
        numbers = state.periods(row, state.plan.history)
        inside = state.recent(row, state.plan.history)[(first <= numbers) & (numbers < end)]
        state.arrays["history"]["marks"][row, inside] |= UNJUDGED
        if len(inside):
            episodes.close(state, row, "The stretch was excluded")
            return Reason.ORDER
    return Reason.ORDER if command.action == "refit" and life["count"] else None


def troubles(state: FeedState, row: int) -> list[Trouble]:
    """All that is now wrong with a series."""
    episode = state.notes.episodes.get(row)
    found = (episode and episode.trouble, state.notes.stale.get(row), state.notes.stockouts.get(row))
    return [trouble for trouble in found if trouble]


def end_all(state: FeedState, row: int, time: int, how: str) -> None:
    """Resolve all of a series' alarms, and forget its troubles."""
    for trouble in troubles(state, row):
        announce.resolve(state, row, time, trouble, how)
    for by_row in (state.notes.episodes, state.notes.stale, state.notes.stockouts):
        by_row.pop(row, None)


def _fall_silent(state: FeedState, row: int, now: int, onset: int, on_its_own: bool) -> None:
    life = state.arrays["life"][row]
    episodes.close(state, row, "No longer judged, as its data have stopped")
    life["state"], life["reported_stale"] = after(life["state"], Trigger.SILENT), on_its_own
    if on_its_own and (life["values"] >= ESTABLISHED or state.plan.stale_after) and row not in state.notes.stale:
        trouble = state.notes.stale[row] = Trouble("stale", onset, wording.stale(state.plan.periods, onset, False))
        announce.alarm(state, row, now, trouble)


def _mend(state: FeedState, row: int) -> None:
    """A model that has stopped giving numbers starts again, and the series warms again, until its next fit."""
    life = state.arrays["life"][row]
    episodes.close(state, row, "No longer judged, as its model broke down")
    announce.refit(state, row, state.now(row), None, "The model gave no usable forecast, and was started again")
    state.adopt(row, state.plan.model_name, state.plan.model.start())
    state.recalibrate(row)
    life["state"] = after(after(life["state"], Trigger.SILENT), Trigger.HEARD)
    life["values"], life["fit_at"] = 0, life["count"] + state.plan.next_fit(0)
