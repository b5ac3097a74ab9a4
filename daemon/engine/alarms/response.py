"""Seeing to a series' model after a signal.

At each look the model is rebuilt from its state before the signal, as if the latest finding had been known then.
"""

from typing import NamedTuple

from trigg.daemon.engine.alarms import evidence
from trigg.daemon.engine.policy.back_off import claim_refit
from trigg.daemon.engine.state import tasks as t
from trigg.daemon.engine.state.layout import KEPT_OUT
from trigg.monitors.calibration.calibration import forget_level
from trigg.monitors.diagnosis import DRIFT, LEVEL_SHIFT, OUTLIER, PATTERN, VARIANCE, Finding
from trigg.numeric.arrays import Floats, Row, Table
from trigg.numeric.jit import kernel

# In periods:
CALM = 10  # without a signal, for the model to fit again; twice that after a change of slope, spread or pattern
SECOND_LOOK = 3  # after a signal
LATER_LOOKS = 7  # apart, while an episode outlasts its calm
_LONGEST_DOUBT, _LONGEST_UNREST = 24, 3 * CALM  # for which a close diagnosis, or a restless chart, is looked at again

_CLEAR_MARGIN = 4.0  # between the costs of the best two diagnoses
_RESTLESS = 0.85  # of a chart's limit
_SMALL, _BORNE_OUT = 2.5, 2.0  # standard deviations of an error; standard errors of a shift
_WANDER, _MOST_WANDER = 0.06, 0.18  # of each error. More follows a wandering level better, and a steady one worse
# The spread that raised a signal is overstated, so go only part of the way, and let new errors do the rest.
_LEAST_RATIO, _PART_WAY, _OLD_ERRORS = 0.05, 0.7, 4


class Case(NamedTuple):
    """The records of the series under review."""

    rules: Row
    limits: Row
    status: Row
    calibration: Row
    baseline: Row
    episode: Row
    report: Row


@kernel
def note_rebuild(case: Case, finding: Finding, moved: float) -> None:
    status = case.status
    status.settling = max(finding.weight, 1.0) if moved and finding.kind == LEVEL_SHIFT else 0.0
    status.absorbed = case.episode.anchor.absorbed
    if moved:
        status.settled_at = status.count


@kernel
def correct(case: Case, finding: Finding, history: Table, values: Floats, saved: Floats, model: Floats) -> None:
    """Respond as a finding asks: keep an outlier out, move the level, or expect another spread."""
    rules, _, status, calibration, _, episode, report = case
    anchor, adapt = episode.anchor, rules.adapts or not episode.diagnosed
    moved = evidence.rebuild(finding, anchor, history, values, saved, model, adapt)
    note_rebuild(case, finding, moved)
    # What is not learned goes on signalling, and so keeps the alarm open: a stuck value, or a shift not yet accepted.
    unaccepted = not adapt and finding.kind in (LEVEL_SHIFT, DRIFT)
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
def claims_refit(case: Case, finding: Finding, signalled: bool) -> bool:
    """Whether to refit now."""
    rules, status, episode = case.rules, case.status, case.episode
    # A change of spread needs one refit. A new slope or pattern shows better as its history grows.
    lasting = finding.kind in (DRIFT, PATTERN) or (finding.kind == VARIANCE and not episode.refitted)
    age = status.count - episode.anchor.count
    confirmed = episode.diagnosed and age >= SECOND_LOOK and finding.margin >= _CLEAR_MARGIN / 2
    wanted = (lasting and confirmed) or (signalled and episode.relapses > 1)
    if not wanted or status.frozen or not rules.adapts or not claim_refit(status):
        return False
    episode.refitted = True
    return True


@kernel
def goes_on(case: Case, finding: Finding, refit: bool, loudest: float) -> bool:
    """Whether the model needs another look, which it then sets."""
    status, episode = case.status, case.episode
    age, calm = status.count - episode.anchor.count, status.count - episode.last_signal
    needed = 2 * CALM if episode.diagnosed and episode.kind in (DRIFT, VARIANCE, PATTERN) else CALM
    doubtful = finding.kind in (LEVEL_SHIFT, DRIFT) and finding.margin < _CLEAR_MARGIN and age < _LONGEST_DOUBT
    if age == 0:  # the next value tells an outlier from a shift; anything else is worth a look once a few have come
        status.review_at = status.count + (1 if finding.kind == OUTLIER else SECOND_LOOK)
    elif age < SECOND_LOOK:
        status.review_at = episode.anchor.count + SECOND_LOOK
    else:
        status.review_at = status.count + (min(needed - calm, LATER_LOOKS) if calm < needed else LATER_LOOKS)
    return bool(calm < needed or doubtful or refit or (calm < _LONGEST_UNREST and loudest > _RESTLESS))


@kernel
def draw_lessons(case: Case, finding: Finding, kept: int) -> None:
    status, episode = case.status, case.episode
    if finding.support > _BORNE_OUT and abs(finding.size) < _SMALL:
        # One small shift that proves real is likely the first of many, as a level wanders. So follow it closely.
        status.wander = min(status.wander + _WANDER, _MOST_WANDER)
    if episode.refitted:  # that fit saw little of the new regime, so fit again when there is more of it
        status.fit_at = min(status.fit_at, status.count + kept // 2)


@kernel
def set_aside(case: Case, history: Table) -> None:
    """Mark the periods of a fault that is over, so that no fit learns from them."""
    status = case.status
    for count in range(max(case.episode.onset, status.count - len(history)), status.count):
        step = history[count % len(history)]
        step.marks = step.marks | KEPT_OUT if count < status.count - case.baseline.back else step.marks & ~KEPT_OUT
    status.settling = status.wander = 0
    forget_level(case.calibration)
