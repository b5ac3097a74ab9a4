"""From a signal to the end of its episode: diagnosing it, and responding. `episodes` puts the result in words.

An alarm cannot wait, yet one value cannot tell an outlier from a shift. So the diagnosis is made again as values come.
An episode that the baseline has borne out lasts until the series is back on it, or the change has become the new
normal. Any other only has its model seen to (`response`), and raises no alarm.
"""

import math

from trigg.daemon.engine.alarms import departure, evidence, response
from trigg.daemon.engine.alarms.evidence import AFTER, BEFORE, ERRORS, VALUES
from trigg.daemon.engine.alarms.response import CALM, LATER_LOOKS, SECOND_LOOK, Case
from trigg.daemon.engine.state import tasks as t
from trigg.daemon.engine.state.layout import KEPT_OUT, NEVER, STATE_BITS
from trigg.daemon.engine.state.lifecycle import AFTER_CALM, AFTER_LOSS
from trigg.models import recursion
from trigg.monitors import panel
from trigg.monitors.baseline import recovery
from trigg.monitors.calibration.calibration import forget_level
from trigg.monitors.diagnosis import DRIFT, LEVEL_SHIFT, OUTLIER, PATTERN, VARIANCE, Finding
from trigg.numeric.arrays import Floats, Singles, Table
from trigg.numeric.jit import kernel
from trigg.numeric.rows import copy

# Under on_loss = "refit", correcting the model has failed after so many relapses, or periods without calm.
_FAILED, _LONGEST_TRY = 3, 4 * CALM
_FAULT = 2.0  # standard deviations: a change this large is worth a fit to be rid of, once it is over
_PLAIN = 5.0  # likewise: a short change this large is no stretch of a wider spread
_OLD_ERRORS = 10.0  # that the spread at an old level counts for at a new one
_FOLLOWED = 3.0  # times the model's error that the baseline's is taken to be, if a drift goes on past its episode


@kernel
def _close(case: Case, charts: Floats, blank: Floats, layout: Table) -> None:
    status, episode, baseline = case.status, case.episode, case.baseline
    settled = case.report.news & t.SETTLED != 0
    if settled and episode.diagnosed and episode.kind == DRIFT:
        baseline.own_error = max(baseline.own_error, _FOLLOWED * baseline.model_error)
    if settled and baseline.side:
        case.calibration.spread.weight = min(case.calibration.spread.weight, _OLD_ERRORS)
    if episode.confirmed:
        recovery.release(baseline, settled)
        panel.reset(layout, blank, charts)
        if episode.kind != OUTLIER or not episode.diagnosed:  # outliers that follow each other may be a wider spread
            status.settled_at = status.count
    status.state, status.review_at, status.frozen, episode.open = AFTER_CALM[status.state], NEVER, False, False


@kernel
def _begin(case: Case, confirmed: bool) -> None:
    status, episode, baseline, report = case.status, case.episode, case.baseline, case.report
    if episode.open and episode.confirmed:
        report.news, report.alarmed = report.news | t.OVERTAKEN, False
        status.state, status.frozen, status.settled_at = AFTER_CALM[status.state], False, status.count - SECOND_LOOK
    # A level that was moved in silence changes nothing for the baseline.
    earliest = episode.earliest if episode.open and not episode.confirmed else status.settled_at
    episode.earliest = min(max(earliest, status.count - BEFORE, 0), status.count - 1)
    episode.open, episode.confirmed, episode.relapses, episode.deviation = True, confirmed, 0, 0.0
    episode.began, episode.first_signal, episode.monitor = status.period, status.count, status.monitor
    episode.on_baseline = confirmed and baseline.side != 0 and not baseline.follows
    episode.diagnosed = episode.standing = episode.corrected = episode.refitted = episode.moved = episode.fault = False


@kernel
def _note_signal(case: Case, confirmed: bool) -> bool:
    """Begin an episode or go on with it. Returns whether the model is to be rebuilt from this signal."""
    episode, count = case.episode, case.status.count
    earlier, tended, episode.last_signal, episode.tended = episode.last_signal, episode.tended, count, False
    if confirmed or not episode.open:
        _begin(case, confirmed)
        return True
    episode.relapses += episode.corrected and count > earlier + 1
    age = count - episode.anchor.count
    if tended or age > AFTER - CALM or (not episode.diagnosed and age >= SECOND_LOOK):
        episode.standing = episode.diagnosed
        return True
    return False


@kernel
def _take_signal(case: Case, confirmed: bool, layout: Table, blank: Floats, charts: Floats, history: Table) -> None:
    status, anchor, report = case.status, case.episode.anchor, case.report
    if _note_signal(case, confirmed):
        anchor.count, anchor.sigma = status.count, evidence.usual_sigma(history, status.count)
        anchor.earliest = min(max(status.count - BEFORE, status.settled_at), status.count - 1)
        anchor.signal, anchor.rescaled, anchor.replaced = status.count - 1 - anchor.earliest, 1.0, False
        anchor.sudden = status.monitor >= len(layout) or not layout[status.monitor].easing
        report.news |= t.ANCHORED
    panel.reset(layout, blank, charts)


@kernel
def _period_of(case: Case, times: Table, count: int) -> int:
    """The number of a series' period that is still in its history; under "event", its time."""
    return int(times[count % len(times)] if case.rules.event else case.status.period + count + 1 - case.status.count)


@kernel
def _adopt(case: Case, deviation: float) -> None:
    """Make what is in the report the episode's diagnosis, if anyone would care."""
    rules, _, status, _, baseline, episode, report = case
    level = report.kind in (OUTLIER, LEVEL_SHIFT, DRIFT)
    side = (1 if report.rising else -1) * level
    if side != baseline.side:
        baseline.side, baseline.relief, baseline.back = side, 0, 0
    baseline.ratio = max(report.size, 0.05) if report.kind == VARIANCE else 1.0
    least = max(rules.min_deviation, rules.min_relative_deviation * abs(report.expected))
    if (rules.rises if report.rising else rules.falls) and deviation >= least:
        episode.diagnosed, episode.kind, episode.size, episode.deviation = True, report.kind, report.size, deviation
        status.state, report.monitor = AFTER_LOSS[status.state], episode.monitor
        report.news |= t.DIAGNOSED


@kernel
def _diagnose_on_model(case: Case, finding: Finding, history: Table, times: Table, room: Floats) -> bool:
    """From the evidence in `room`. Returns False if the model's numbers have gone wild."""
    _, _, status, _, _, episode, report = case
    anchor, length = episode.anchor, status.count - episode.anchor.earliest
    deviation = evidence.measure(finding, anchor, room[VALUES, :length], room[ERRORS, :length], report)
    if not math.isfinite(report.expected + report.observed + report.size):
        return False
    episode.onset = anchor.earliest + report.onset
    report.onset = episode.onset_period = _period_of(case, times, episode.onset)
    report.end = NEVER if report.end == NEVER else _period_of(case, times, anchor.earliest + report.end)
    if not evidence.only_better_forecast(finding, history, status.count, room):
        _adopt(case, deviation)
    return True


@kernel
def _diagnose_on_baseline(case: Case, history: Table, times: Table, room: Floats) -> None:
    _, limits, status, _, baseline, episode, report = case
    kind, onset, first = episode.kind, episode.onset, status.count == episode.first_signal
    departure.explain(episode, baseline, history, status.count, room)
    if first:
        recovery.take_back(baseline, limits, status.count - 1 - episode.onset, departure.sigma_of(baseline))
    if first or episode.onset != onset:
        episode.onset_period = _period_of(case, times, episode.onset)
    if episode.kind == OUTLIER and status.count - baseline.back > episode.first_signal + SECOND_LOOK:
        episode.kind = LEVEL_SHIFT if kind == OUTLIER else kind
    deviation = departure.measure(episode, baseline, history, status.count, room, report)
    report.onset, report.end = episode.onset_period, NEVER
    if recovery.has_recovered(baseline, limits):
        report.end = _period_of(case, times, status.count - min(baseline.back, len(history)))
    _adopt(case, deviation)


@kernel
def _is_for_baseline(case: Case, finding: Finding, values: Floats) -> bool:
    """Whether the change is one of level, which the baseline can describe."""
    episode, baseline = case.episode, case.baseline
    if not episode.on_baseline or evidence.is_stuck(finding, values):
        return False
    plain = baseline.stopped or departure.is_one_sided(baseline)
    return bool(plain or finding.kind not in (VARIANCE, PATTERN) or case.status.count == episode.first_signal)


@kernel
def _call_for_alarm(case: Case) -> None:
    """One that is late, as after an import or a mute, is not raised for a change that already looks to be over."""
    rules, _, status, _, baseline, episode, report = case
    failed = episode.relapses >= _FAILED or (status.count - episode.first_signal >= _LONGEST_TRY and not episode.tended)
    if episode.diagnosed and not report.alarmed and (rules.alerts or failed) and not baseline.back:
        report.news |= t.ALARM


@kernel
def _ending(case: Case, history: Table) -> int:
    """TO_CLOSE if the episode is over, or TO_RESTORE if the model must also be brought back. Else DONE."""
    rules, limits, status, _, baseline, episode, report = case
    calm = status.count - episode.last_signal >= CALM
    lasted = episode.diagnosed and episode.kind in (LEVEL_SHIFT, DRIFT)
    # A model that has followed a change signals at its end, but after anything else a signal shows that it goes on.
    plain = baseline.age - baseline.back >= LATER_LOOKS or abs(baseline.score) >= _PLAIN
    quiet = calm or baseline.stopped or (lasted and plain and departure.is_one_sided(baseline))
    if recovery.has_recovered(baseline, limits) and quiet:
        if lasted and (baseline.stopped or abs(baseline.score) >= _FAULT):
            response.set_aside(case, history)
            return t.TO_RESTORE
        return t.TO_CLOSE
    if episode.fault:
        return t.DONE
    if episode.diagnosed and episode.kind != PATTERN and (rules.alerts or report.alarmed):
        old = status.period - episode.began >= rules.settle_after
        over = old and status.count - episode.first_signal >= rules.settle_values
        over &= recovery.may_settle(baseline, limits, rules.cycle) and (calm or (lasted and not status.frozen))
        if not (rules.event or old):
            status.review_at = min(status.review_at, status.count + episode.began + rules.settle_after - status.period)
    else:
        over = episode.tended
    if over and (episode.kind != PATTERN or episode.refitted or not episode.diagnosed):
        report.news |= t.SETTLED
    return t.TO_CLOSE if over else t.DONE


@kernel
def _accept(case: Case, history: Table, saved: Floats, model: Floats, spare: Floats, room: Floats) -> None:
    anchor, length = case.episode.anchor, case.status.count - case.episode.anchor.earliest
    if not (anchor.replaced or case.episode.tended) and case.status.count - anchor.count <= AFTER:
        copy(saved, spare)
        finding = evidence.examine(anchor, history, spare, length, room, True)
        moved = evidence.rebuild(finding, anchor, history, room[VALUES, :length], saved, model, True)
        response.note_rebuild(case, finding, moved)
        forget_level(case.calibration)


@kernel
def _look(
    case: Case,
    signalled: bool,
    loudest: float,
    history: Table,
    times: Table,
    saved: Floats,
    model: Floats,
    spare: Floats,
    room: Floats,
) -> int:
    """Weigh the evidence, act on it, and tell the model of the latest value. Returns what is needed next."""
    rules, _, status, calibration, baseline, episode, report = case
    anchor, value, refit = episode.anchor, history[(status.count - 1) % len(history)].value, False
    report.signed = calibration.signed
    copy(model, spare[: len(model)])
    recursion.step(spare[: len(model)], math.nan)
    untouched = spare[recursion.FORECAST]
    if episode.fault and not baseline.back:
        history[(status.count - 1) % len(history)].marks |= KEPT_OUT
        value = math.nan
    if episode.fault or episode.tended or status.count - anchor.count > AFTER:
        recursion.step(model, value)
        episode.tended |= status.count >= episode.last_signal + 2 * CALM
        status.review_at = status.count + (1 if episode.fault else LATER_LOOKS)
        if episode.on_baseline and baseline.side != 0:
            _diagnose_on_baseline(case, history, times, room)
    else:
        copy(saved, spare[: anchor.width])
        values = room[VALUES, : status.count - anchor.earliest]
        finding = evidence.examine(anchor, history, spare[: anchor.width], len(values), room, False)
        if episode.confirmed and not evidence.season_not_yet_fitted(anchor, rules.seasons, history, room):
            if _is_for_baseline(case, finding, values):
                baseline.side = baseline.side or (1 if baseline.score > 0 else -1)
                _diagnose_on_baseline(case, history, times, room[evidence.ROWS :])
            elif not episode.standing and not _diagnose_on_model(case, finding, history, times, room):
                return t.TO_MEND
        if anchor.replaced:
            recursion.step(model, value)
        else:
            response.correct(case, finding, history, values, saved, model)
        refit = response.claims_refit(case, finding, signalled)
        if not response.goes_on(case, finding, refit, loudest):
            episode.tended = True
            response.draw_lessons(case, finding, len(history))
    baseline.displaced += (model[recursion.FORECAST] - untouched) * baseline.holding
    _call_for_alarm(case)
    need = _ending(case, history)
    if need == t.DONE and refit:
        need = t.TO_REFIT
    elif need == t.DONE and episode.tended and status.count >= status.fit_at:
        need = t.TO_FIT
    return need


@kernel
def review(
    rules_row: Table,
    limits_row: Table,
    layout: Table,
    blank_charts: Floats,
    statuses: Table,
    calibrations: Table,
    all_charts: Floats,
    baselines: Table,
    _patterns: Singles,
    histories: Table,
    times: Table,
    arena: Floats,
    tasks: Table,
    episodes: Table,
    models: Floats,
    reports: Table,
    room: Floats,
) -> None:
    """Do tasks, and leave in each what it needs next. Beside each are its episode, its saved model and its report.

    `models` has one more row, to work in.
    """
    for i in range(len(tasks)):
        task, row, report, spare = tasks[i], tasks[i].row, reports[i], models[len(tasks)]
        status, charts, history, need = statuses[row], all_charts[row], histories[row], tasks[i].need
        case = Case(rules_row[0], limits_row[0], status, calibrations[row], baselines[row], episodes[i], report)
        model, saved = arena[status.offset : status.offset + status.width], models[i]
        report.period = status.period
        if need in (t.CONFIRMED, t.SIGNALLED):
            _take_signal(case, need == t.CONFIRMED, layout, blank_charts, charts, history)
            if report.news & t.ANCHORED:
                episodes[i].anchor.width = status.width
                copy(model, saved[: status.width])
        if need in t.STEPPING:
            loudest = charts[panel.SIGNALS + panel.loudest(layout, charts)] if len(layout) else 0.0
            task.need = _look(case, need != t.TO_REVIEW, loudest, history, times[row], saved, model, spare, room)
        elif need == t.TO_ACCEPT:
            _accept(case, history, saved, model, spare[: episodes[i].anchor.width], room)
            task.need, report.news = t.TO_CLOSE, t.SETTLED
        if task.need in (t.TO_CLOSE, t.TO_RESTORE):
            _close(case, charts, blank_charts, layout)
            task.need, report.news = t.TO_RESTORE if task.need == t.TO_RESTORE else t.DONE, report.news | t.ENDED
        if need in t.STEPPING:
            kept = history[(status.count - 1) % len(history)]
            kept.marks += status.state - (kept.marks & STATE_BITS)
