"""From a signal to calm: diagnosing a loss of control, and responding to it. `episodes` puts the result in words.

An alarm cannot wait, yet one value cannot tell an outlier from a shift. So the diagnosis is made again as values come,
and each time the model is rebuilt from its state before the signal, as if the latest diagnosis had been known then.
"""

import math
from typing import NamedTuple

from trigg.daemon.engine.alarms import evidence
from trigg.daemon.engine.alarms.evidence import AFTER, BEFORE, ERRORS, VALUES
from trigg.daemon.engine.policy.back_off import claim_refit
from trigg.daemon.engine.state import tasks as t
from trigg.daemon.engine.state.layout import NEVER, STATE_BITS
from trigg.daemon.engine.state.lifecycle import AFTER_CALM, AFTER_LOSS, OUT_OF_CONTROL
from trigg.models import recursion
from trigg.monitors import panel
from trigg.monitors.calibration.calibration import forget_level
from trigg.monitors.diagnosis import DRIFT, LEVEL_SHIFT, OUTLIER, PATTERN, VARIANCE, Finding
from trigg.numeric.arrays import Floats, Row, Table
from trigg.numeric.jit import kernel
from trigg.numeric.rows import copy

# In periods:
CALM = 10  # without a signal, to end an episode; twice that after a lasting change
_SECOND_LOOK = 3  # after a signal
_LATER_LOOKS = 7  # apart, while an episode outlasts its calm
_LONGEST_DOUBT, _LONGEST_UNREST = 24, 3 * CALM  # for which a close diagnosis, or a restless chart, keeps it open
_LONGEST_TRY = 4 * CALM  # after which correcting the model counts as having failed

_FAILED = 3  # relapses, after which correcting the model counts as having failed
_CLEAR_MARGIN = 4.0  # between the costs of the best two diagnoses
_RESTLESS = 0.85  # of a chart's limit
_ROUGH = 0.5
_SMALL, _BORNE_OUT = 2.5, 2.0  # standard deviations of an error; standard errors of a shift
_WANDER, _MOST_WANDER = 0.06, 0.18  # of each error
# An error is another change if it is past so many times the deviation in hand, and so many standard deviations.
_PAST_SHIFT, _PAST_SPREAD, _PAST_NOISE = 2.5, 4.0, 5.0
_MUCH_WIDER = 2.0  # ratio of spreads
# The spread that raised a signal is overstated, so go only part of the way, and let new errors do the rest.
_LEAST_RATIO, _PART_WAY, _OLD_ERRORS = 0.05, 0.7, 4


class _Case(NamedTuple):
    """The records of the series under review."""

    rules: Row
    status: Row
    calibration: Row
    episode: Row
    report: Row


@kernel
def _close(case: _Case, charts: Floats, blank: Floats) -> None:
    status, episode = case.status, case.episode
    if episode.diagnosed and episode.kind == VARIANCE and episode.size > _MUCH_WIDER and not episode.rough:
        copy(blank, charts)  # its old records no longer stand, and one change of spread does not make it rough
    status.state, status.review_at, status.frozen, episode.open = AFTER_CALM[status.state], NEVER, False, False


@kernel
def _is_another_change(case: _Case, error: float) -> bool:
    """Whether a signal is far too large for the alarm in hand to explain."""
    episode, age = case.episode, case.status.count - case.episode.anchor.count
    if not case.report.alarmed or episode.kind == OUTLIER or age < _SECOND_LOOK or episode.settled:
        return False
    explained = (_PAST_SHIFT if episode.kind <= DRIFT else _PAST_SPREAD) * episode.deviation
    return bool(abs(error) > max(explained, _PAST_NOISE * episode.anchor.sigma))


@kernel
def _note_signal(case: _Case, roughness: float) -> bool:
    """Begin an episode or go on with it. Returns whether the diagnosis is to start from this signal."""
    episode, count = case.episode, case.status.count
    earlier, episode.last_signal = episode.last_signal, count
    if not episode.open:
        episode.open, episode.first_signal, episode.relapses, episode.rough = True, count, 0, roughness > _ROUGH
        episode.diagnosed = episode.settled = episode.corrected = episode.refitted = episode.moved = False
        episode.deviation = 0.0
        return True
    episode.relapses += episode.corrected and count > earlier + 1
    # An outlier is over, and trouble that nobody cares about must not hide trouble that somebody does.
    done_with = case.status.state != OUT_OF_CONTROL or (episode.diagnosed and episode.kind == OUTLIER)
    age = count - episode.anchor.count
    if age > AFTER - CALM or (done_with and age >= _SECOND_LOOK):
        episode.settled = not done_with
        return True
    return False


@kernel
def _take_signal(case: _Case, layout: Table, blank: Floats, charts: Floats, history: Table, forecast: float) -> None:
    status, anchor, report = case.status, case.episode.anchor, case.report
    if _is_another_change(case, history[(status.count - 1) % len(history)].value - forecast):
        _close(case, charts, blank)
        status.settled_at, report.alarmed = status.count - _SECOND_LOOK, False
        report.news |= t.OVERTAKEN
    if _note_signal(case, charts[panel.ROUGHNESS]):
        anchor.count, anchor.sigma = status.count, evidence.usual_sigma(history, status.count)
        anchor.earliest = min(max(status.count - BEFORE, status.settled_at), status.count - 1)
        anchor.signal, anchor.rescaled, anchor.replaced = status.count - 1 - anchor.earliest, 1.0, False
        anchor.monitor = panel.loudest(layout, charts)
        anchor.sudden = not layout[anchor.monitor].easing
        report.news |= t.ANCHORED
    panel.reset(layout, blank, charts)


@kernel
def _period_at(case: _Case, times: Table, position: int) -> int:
    """The number of the period at a position in the evidence; under "event", its time."""
    if position == NEVER:
        return NEVER
    count = case.episode.anchor.earliest + position
    return int(times[count % len(times)] if case.rules.event else case.status.period + count + 1 - case.status.count)


@kernel
def _diagnose(case: _Case, finding: Finding, history: Table, times: Table, room: Floats) -> bool:
    """Make the finding the episode's diagnosis, if anyone would care. Returns False if its numbers have gone wild."""
    rules, status, calibration, episode, report = case
    length, report.signed = status.count - episode.anchor.earliest, calibration.signed
    deviation = evidence.measure(finding, episode.anchor, room[VALUES, :length], room[ERRORS, :length], report)
    if not math.isfinite(report.expected + report.observed + report.size):
        return False
    report.onset, report.end = _period_at(case, times, report.onset), _period_at(case, times, report.end)
    later = report.alarmed and episode.kind == OUTLIER and report.onset > episode.alarmed_at
    if (
        not (rules.rises if report.rising else rules.falls)
        or not deviation >= max(rules.min_deviation, rules.min_relative_deviation * abs(report.expected))
        or (later and finding.kind == OUTLIER)
        or evidence.only_better_forecast(finding, history, status.count, room)
        or evidence.season_not_yet_fitted(episode.anchor, rules.seasons, history, room)
    ):
        return True
    if later and finding.kind == LEVEL_SHIFT and finding.margin >= _CLEAR_MARGIN:
        report.news, report.alarmed = report.news | t.SUPERSEDED, False
    episode.diagnosed, episode.kind, episode.size, episode.deviation = True, finding.kind, report.size, deviation
    status.state = AFTER_LOSS[status.state]
    report.news |= t.DIAGNOSED
    return True


@kernel
def _call_for_alarm(case: _Case) -> None:
    rules, status, _, episode, report = case
    failed = episode.relapses >= _FAILED or status.count - episode.first_signal >= _LONGEST_TRY
    if episode.diagnosed and not report.alarmed and (rules.alerts or failed):
        report.news, episode.alarmed_at = report.news | t.ALARM, status.period


@kernel
def _note_rebuild(case: _Case, finding: Finding, moved: float) -> None:
    status = case.status
    status.settling = max(finding.weight, 1.0) if moved and finding.kind == LEVEL_SHIFT else 0.0
    status.absorbed = case.episode.anchor.absorbed
    if moved:
        status.settled_at = status.count


@kernel
def _correct(case: _Case, finding: Finding, history: Table, values: Floats, saved: Floats, model: Floats) -> None:
    """Respond as the diagnosis asks: keep an outlier out, move the level, or expect another spread."""
    rules, status, calibration, episode, report = case
    anchor, adapt = episode.anchor, rules.adapts or not episode.diagnosed
    moved = evidence.rebuild(finding, anchor, history, values, saved, model, adapt)
    _note_rebuild(case, finding, moved)
    # What is not learned goes on signalling, and so keeps the alarm open: a stuck value, or a shift not yet accepted.
    unaccepted = not adapt and LEVEL_SHIFT <= finding.kind <= DRIFT
    status.frozen = episode.diagnosed and (unaccepted or evidence.is_stuck(finding, values))
    episode.corrected |= finding.kind != OUTLIER or status.count > anchor.count
    if moved:
        forget_level(calibration)
        if finding.kind == LEVEL_SHIFT and episode.diagnosed and not episode.moved:
            report.news, report.moved, episode.moved = report.news | t.MOVED, finding.size * anchor.sigma, True
    rescale = adapt and finding.kind == VARIANCE and not status.frozen
    ratio = max(finding.size, _LEAST_RATIO) ** _PART_WAY if rescale else 1.0
    if ratio != anchor.rescaled:
        calibration.spread.scale *= ratio / anchor.rescaled
        calibration.spread.weight = min(calibration.spread.weight, finding.end - finding.onset + _OLD_ERRORS)
        anchor.rescaled = ratio


@kernel
def _claims_refit(case: _Case, finding: Finding, signalled: bool) -> bool:
    """Whether to refit now."""
    rules, status, _, episode, _ = case
    # A change of spread needs one refit. A new slope or pattern shows better as its history grows.
    lasting = finding.kind in (DRIFT, PATTERN) or (finding.kind == VARIANCE and not episode.refitted)
    age = status.count - episode.anchor.count
    confirmed = episode.diagnosed and age >= _SECOND_LOOK and finding.margin >= _CLEAR_MARGIN / 2
    wanted = (lasting and confirmed) or (signalled and episode.relapses > 1)
    if not wanted or status.frozen or not rules.adapts or not claim_refit(status):
        return False
    episode.refitted = True
    return True


@kernel
def _goes_on(case: _Case, finding: Finding, refit: bool, loudest: float) -> bool:
    """Whether the episode goes on. If so, set its next look."""
    status, episode = case.status, case.episode
    age, calm = status.count - episode.anchor.count, status.count - episode.last_signal
    needed = 2 * CALM if episode.diagnosed and episode.kind >= DRIFT else CALM
    doubtful = LEVEL_SHIFT <= finding.kind <= DRIFT and finding.margin < _CLEAR_MARGIN and age < _LONGEST_DOUBT
    if age == 0:  # the next value tells an outlier from a shift; anything else is worth a look once a few have come
        status.review_at = status.count + (1 if finding.kind == OUTLIER else _SECOND_LOOK)
    else:
        status.review_at = status.count + (min(needed - calm, CALM) if calm < needed else _LATER_LOOKS)
    return bool(calm < needed or doubtful or refit or (calm < _LONGEST_UNREST and loudest > _RESTLESS))


@kernel
def _draw_lessons(case: _Case, finding: Finding, kept: int) -> None:
    status, episode = case.status, case.episode
    if finding.support > _BORNE_OUT and episode.deviation < _SMALL * episode.anchor.sigma:
        # One small shift that proves real is likely the first of many, as a level wanders. So follow it closely.
        status.wander = min(status.wander + _WANDER, _MOST_WANDER)
    if episode.refitted:  # that fit saw little of the new regime, so fit again when there is more of it
        status.fit_at = min(status.fit_at, status.count + kept // 2)


@kernel
def _look(
    case: _Case,
    need: int,
    loudest: float,
    history: Table,
    times: Table,
    saved: Floats,
    model: Floats,
    spare: Floats,
    room: Floats,
) -> int:
    """Weigh the evidence, act on it, and tell the model of the latest value. Returns what is needed next."""
    _, status, calibration, episode, report = case
    anchor, value = episode.anchor, history[(status.count - 1) % len(history)].value
    in_reach = status.count - anchor.count <= AFTER
    if need == t.TO_ACCEPT and (anchor.replaced or not in_reach):
        return t.DONE
    if not in_reach:  # so the diagnosis stands
        recursion.step(model, value)
        status.review_at = episode.last_signal + 2 * CALM
        return t.TO_CLOSE if status.count >= status.review_at else t.DONE
    copy(saved, spare)
    values = room[VALUES, : status.count - anchor.earliest]
    finding = evidence.examine(anchor, history, spare, len(values), room, need == t.TO_ACCEPT)
    if need == t.TO_ACCEPT:
        _note_rebuild(case, finding, evidence.rebuild(finding, anchor, history, values, saved, model, True))
        forget_level(calibration)
        return t.DONE
    if not (episode.diagnosed and episode.settled) and not _diagnose(case, finding, history, times, room):
        return t.TO_MEND
    _call_for_alarm(case)
    if anchor.replaced:
        recursion.step(model, value)
    else:
        _correct(case, finding, history, values, saved, model)
    refit = _claims_refit(case, finding, need == t.SIGNALLED)
    if _goes_on(case, finding, refit, loudest):
        return t.TO_REFIT if refit else t.DONE
    _draw_lessons(case, finding, len(history))
    report.news |= t.SETTLED if episode.moved else 0
    return t.TO_CLOSE


@kernel
def review(
    rules_row: Table,
    layout: Table,
    blank_charts: Floats,
    statuses: Table,
    calibrations: Table,
    all_charts: Floats,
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
        task, row, report = tasks[i], tasks[i].row, reports[i]
        status, charts, history = statuses[row], all_charts[row], histories[row]
        case = _Case(rules_row[0], status, calibrations[row], episodes[i], report)
        model, saved = arena[status.offset : status.offset + status.width], models[i]
        report.period, stepping = status.period, task.need in (t.SIGNALLED, t.TO_REVIEW)
        if task.need == t.SIGNALLED:
            _take_signal(case, layout, blank_charts, charts, history, model[recursion.FORECAST])
            if report.news & t.ANCHORED:
                episodes[i].anchor.width = status.width
                copy(model, saved[: status.width])
        if task.need != t.TO_CLOSE:
            loudest, spare = charts[panel.SIGNALS + panel.loudest(layout, charts)], models[len(tasks)]
            task.need = _look(
                case, task.need, loudest, history, times[row], saved, model, spare[: episodes[i].anchor.width], room
            )
        if task.need == t.TO_CLOSE:
            _close(case, charts, blank_charts)
            task.need, report.news = t.DONE, report.news | t.ENDED
        if stepping:
            kept = history[(status.count - 1) % len(history)]
            kept.marks += status.state - (kept.marks & STATE_BITS)
