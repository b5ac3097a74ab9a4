"""Having episodes reviewed, and saying what came of it."""

from collections.abc import Callable

import numpy as np

from trigg.daemon.engine.alarms import announce, evidence, wording
from trigg.daemon.engine.alarms.review import review
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.state import tasks as t
from trigg.daemon.engine.state.layout import EPISODE, NEVER
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.state.state import Diagnosis, Episode, FeedState
from trigg.models import recursion
from trigg.monitors.baseline.state import BASELINE
from trigg.monitors.diagnosis import DRIFT, KINDS, LEVEL_SHIFT, OUTLIER, VARIANCE
from trigg.numeric.arrays import Floats, Table

_BLANK = bytes(EPISODE.itemsize)
_OVERTAKEN = Ending("superseded", "Overtaken by another change")
_RECOVERED, _SETTLED = Ending("recovered", "Back in control"), Ending("settled", "Taken as the new normal")


def see_to(
    state: FeedState,
    tasks: Table,
    how: Ending | None = None,
    on_failure: Callable[[int, Exception], None] | None = None,
) -> None:
    """Do tasks that are for `review`, each of another series. Each is left with what it needs next.

    `how` is for an episode that they end at someone's word.
    """
    rows, known = tasks["row"].tolist(), state.metadata.episodes
    episodes = [known.get(row) or Episode(_BLANK, b"") for row in rows]
    records = np.frombuffer(bytearray().join([each.record for each in episodes]), EPISODE)
    models, reports = _saved_models(state, tasks, episodes), np.zeros(len(rows), t.REPORT)
    reports["alarmed"] = [bool(each.diagnosis and each.diagnosis.alarm) for each in episodes]
    plan, series, room = state.plan, state.stepped(), np.empty(evidence.ROOM)
    review(plan.rules, plan.limits, plan.panel.layout, plan.panel.start, *series, tasks, records, models, reports, room)
    packed, widths = records.view(f"V{EPISODE.itemsize}").tolist(), records["anchor"]["width"].tolist()
    for i, (row, episode, report) in enumerate(zip(rows, episodes, reports.tolist(), strict=True)):
        known[row], episode.record = episode, packed[i]
        if report[0] & t.ANCHORED:
            episode.model = models[i, : widths[i]].tobytes()
        if report[0]:
            try:
                _tell(state, row, episode, t.Report._make(report), how)
            except Exception as error:
                if on_failure is None:
                    raise
                on_failure(row, error)


def close(state: FeedState, row: int, how: Ending) -> None:
    """End a series' episode, if it has one."""
    if row in state.metadata.episodes:
        see_to(state, np.array([(row, t.TO_CLOSE, 0)], t.TASK), how)


def accept(state: FeedState, row: int) -> None:
    """Take what a series does now for its new level, and end its episode."""
    if (episode := state.metadata.episodes.get(row)) is None:
        return
    see_to(state, np.array([(row, t.TO_ACCEPT, 0)], t.TASK), Ending("accepted", "The new level was accepted"))
    status = state.arrays["status"][row]
    if episode.diagnosis and episode.diagnosis.kind == "variance":  # what it does now is to be the measure of it
        state.recalibrate(row)
        before, last = state.arrays["history"]["value"][row, state.recent(row, 2)].tolist()
        if last == before:
            model, status["settling"] = state.arena.row(row), 0
            recursion.shift(model, last - model[recursion.FORECAST])
            state.arrays["baseline"][row], state.arrays["pattern"][row] = np.zeros((), BASELINE), 0
    status["settled_at"] = status["count"]
    state.plan.panel.reset(state.arrays["charts"][row])


def disregard(state: FeedState, row: int) -> None:
    """A series' episode has been called a fault, and its model is about to be fitted without it."""
    status, baseline, episode = state.arrays["status"][row], state.arrays["baseline"][row], state.metadata.episodes[row]
    fields = episode.fields()
    fields["fault"] = can_recover(episode.diagnosis)
    episode.record = fields.tobytes()
    status["review_at"], status["wander"], baseline["displaced"] = status["count"] + 1, 0, 0


def can_recover(diagnosis: Diagnosis | None) -> bool:
    """A pattern ends only by being learned, as the baseline cannot see it go."""
    return diagnosis is not None and diagnosis.kind != "pattern"


def _saved_models(state: FeedState, tasks: Table, episodes: list[Episode]) -> Floats:
    """A row for each episode and one more, wide enough for its saved model or its present one."""
    saved = [each.model for each in episodes]
    size = max(8 * int(state.arrays["status"]["width"][tasks["row"]].max()), *map(len, saved))
    return np.frombuffer(bytearray().join([model.ljust(size) for model in (*saved, b"")])).reshape(len(saved) + 1, -1)


def _tell(state: FeedState, row: int, episode: Episode, report: t.Report, how: Ending | None) -> None:
    news, now, diagnosis = report.news, state.plan.time(report.period), episode.diagnosis
    if news & t.OVERTAKEN:
        announce.resolve(state, row, now, diagnosis, _OVERTAKEN)
        diagnosis = episode.diagnosis = None
    if news & t.DIAGNOSED:
        earlier, diagnosis = diagnosis, _diagnosis(state.plan, report)
        episode.diagnosis = diagnosis
        if earlier:
            diagnosis.alarm, diagnosis.since, diagnosis.due = earlier.alarm, earlier.since, earlier.due
    if diagnosis and news & t.ALARM:
        announce.alarm(state, row, now, diagnosis)
    if news & t.MOVED:
        way = "up" if report.moved > 0 else "down"
        announce.refit(state, row, now, diagnosis, f"Moved the level {way} by {wording.number(abs(report.moved))}")
    if news & t.ENDED:
        del state.metadata.episodes[row]
        announce.resolve(state, row, now, diagnosis, how or (_SETTLED if news & t.SETTLED else _RECOVERED))


def _diagnosis(plan: Plan, found: t.Report) -> Diagnosis:
    periods, onset, end = plan.periods, plan.time(found.onset), None if found.end == NEVER else plan.time(found.end)
    if found.kind == OUTLIER:
        summary = wording.outlier(periods, onset, found.observed, found.expected)
    elif found.kind == LEVEL_SHIFT and found.zero:
        summary = wording.zero(periods, onset, end, found.expected)
    elif found.kind == LEVEL_SHIFT:
        summary = wording.level_shift(periods, onset, end, found.size, found.expected, found.signed)
    elif found.kind == DRIFT:
        summary = wording.drift(periods, onset, found.size)
    elif found.stuck:
        summary = wording.stuck(periods, onset, found.latest)
    else:
        summary = (wording.variance if found.kind == VARIANCE else wording.pattern)(periods, onset, found.size)
    kind, monitor = KINDS[found.kind], plan.monitors[found.monitor]
    return Diagnosis(
        kind, onset, summary, "up" if found.rising else "down", monitor, found.expected, found.observed, found.size
    )
