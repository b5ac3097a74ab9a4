"""From a signal to calm: diagnosing a loss of control, responding to it, and saying so once.

An alarm cannot wait, yet one value cannot tell an outlier from a shift. So the diagnosis is made again as values come,
and each time the model is rebuilt from its state before the signal, as if the latest diagnosis had been known then.
"""

from trigg.daemon.engine import announce, wording
from trigg.daemon.engine.evidence import AFTER, Evidence, anchor_at_signal
from trigg.daemon.engine.fits import Reason
from trigg.daemon.engine.layout import NEVER
from trigg.daemon.engine.lifecycle import OUT_OF_CONTROL, Trigger, after
from trigg.daemon.engine.state import Episode, FeedState, Trouble
from trigg.models import recursion
from trigg.monitors.calibration import zeros
from trigg.monitors.diagnosis import DRIFT, LEVEL_SHIFT, OUTLIER, PATTERN, VARIANCE
from trigg.monitors.panel import ROUGHNESS
from trigg.numeric.arrays import Record

CALM = 10  # periods without a signal that end an episode
_SECOND_LOOK = 3  # periods after a signal
_CLEAR_MARGIN = 4.0  # a closer diagnosis keeps the episode open for more evidence,
_LONGEST_DOUBT = 24  # but for no more periods than this
_RESTLESS = 0.85  # so does a chart that is this near its limit
_SMALL, _BORNE_OUT = 2.5, 2.0  # standard deviations of an error; standard errors of a shift
_WANDER = 0.06  # of each error
_FAILED = 3  # relapses, after which correcting the model counts as having failed; as it does after 4 × CALM periods
_FIRST_WAIT, _MOST_STRIKES = 4, 7  # periods between refits, and how often that may double


def review(state: FeedState, row: int, value: float, signalled: bool) -> Reason | None:
    """See to a signal, or look again at an open episode, and tell the model of the value. Returns any need to fit."""
    life = state.arrays["life"][row]
    count = int(life["count"])
    episode = _note_signal(state, row, count, value) if signalled else state.notes.episodes[row]
    age, calm = count - episode.anchor.count, count - episode.last_signal
    if age > AFTER:  # the evidence is out of reach, so the diagnosis stands
        recursion.step(state.arena.row(row), value)
        life["review_at"] = episode.last_signal + 2 * CALM
        if calm >= 2 * CALM:
            close(state, row, "Back in control")
        return None

    evidence = Evidence(state, row, episode.anchor)
    _report(state, row, episode, evidence)
    if episode.anchor.replaced:
        recursion.step(state.arena.row(row), value)
    else:
        _correct(state, row, episode, evidence)

    finding = evidence.finding
    # A change of spread needs one refit. A new slope or pattern shows better as its history grows.
    lasting = finding.kind in (DRIFT, PATTERN) or (finding.kind == VARIANCE and not episode.refitted)
    confirmed = episode.trouble is not None and age >= _SECOND_LOOK and finding.margin >= _CLEAR_MARGIN / 2
    wants_fit = (lasting and confirmed) or (signalled and episode.relapses > 1)
    fit = wants_fit and not life["frozen"] and state.plan.feed.on_loss != "alert" and _may_refit(life, count)
    episode.refitted |= fit
    needed = 2 * CALM if episode.trouble and episode.trouble.kind in ("drift", "variance", "pattern") else CALM
    doubtful = finding.kind in (LEVEL_SHIFT, DRIFT) and finding.margin < _CLEAR_MARGIN and age < _LONGEST_DOUBT
    if calm >= needed and not doubtful and not fit and (calm >= 3 * CALM or not _restless(state, row)):
        if finding.support > _BORNE_OUT and episode.deviation < _SMALL * episode.anchor.sigma:
            # One small shift that proves real is likely the first of many, as a level wanders. So follow it closely.
            life["wander"] = min(life["wander"] + _WANDER, 3 * _WANDER)
        if episode.refitted:  # that fit saw little of the new regime, so fit again when there is more of it
            life["fit_at"] = min(life["fit_at"], count + state.plan.history // 2)
        close(state, row, "Settled at a new level" if episode.moved else "Back in control")
    else:
        # The next value tells an outlier from a shift. Anything else is worth a look once a few have come.
        first_wait = 1 if finding.kind == OUTLIER else _SECOND_LOOK
        life["review_at"] = count + (first_wait if age == 0 else min(needed - calm, CALM) if calm < needed else 7)
    return Reason.LOSS if fit else None


def close(state: FeedState, row: int, how: str) -> None:
    """End a series' episode, if it has one."""
    if episode := state.notes.episodes.pop(row, None):
        life = state.arrays["life"][row]
        announce.resolve(state, row, state.now(row), trouble := episode.trouble, how)
        if trouble and trouble.kind == "variance" and (trouble.size or 0) > 2 and not episode.rough:
            # Its old records no longer stand, and one lasting change of spread does not make it a rough series.
            state.arrays["charts"][row] = state.plan.panel.start
        life["state"], life["review_at"], life["frozen"] = after(life["state"], Trigger.CALM), NEVER, False


def accept(state: FeedState, row: int) -> None:
    """Take what a series does now for its new level, and end its episode."""
    if (episode := state.notes.episodes.get(row)) is None:
        return
    life = state.arrays["life"][row]
    if not episode.anchor.replaced and life["count"] - episode.anchor.count <= AFTER:
        Evidence(state, row, episode.anchor, LEVEL_SHIFT).rebuild(move_level=True)
        _forget_old_level(state, row)
    if episode.trouble and episode.trouble.kind == "variance":  # what it does now is to be the measure of it
        state.recalibrate(row)
        before, last = state.arrays["history"]["value"][row, state.recent(row, 2)].tolist()
        if last == before:
            model, life["settling"] = state.arena.row(row), 0
            recursion.shift(model, last - model[recursion.FORECAST])
    life["settled_at"] = life["count"]
    state.plan.panel.reset(state.arrays["charts"][row])
    close(state, row, "The new level was accepted")


def _restless(state: FeedState, row: int) -> bool:
    return bool(max(state.arrays["charts"][row, state.plan.panel.signals].tolist()) > _RESTLESS)


def _is_another_change(state: FeedState, row: int, episode: Episode, count: int, value: float) -> bool:
    """Whether a signal is far too large for the trouble in hand to explain."""
    trouble, anchor = episode.trouble, episode.anchor
    if trouble is None or trouble.kind == "outlier" or count - anchor.count < _SECOND_LOOK:
        return False
    explained = (2.5 if trouble.kind in ("level_shift", "drift") else 4) * episode.deviation
    error = abs(value - state.arena.row(row)[recursion.FORECAST])
    return bool(error > max(explained, 5 * anchor.sigma)) and not episode.settled


def _note_signal(state: FeedState, row: int, count: int, value: float) -> Episode:
    life, episode = state.arrays["life"][row], state.notes.episodes.get(row)
    if episode and episode.trouble and episode.trouble.alarm and _is_another_change(state, row, episode, count, value):
        close(state, row, "Overtaken by a larger change")
        life["settled_at"], episode = count - _SECOND_LOOK, None
    if episode is None:
        rough = bool(state.arrays["charts"][row, ROUGHNESS] > 0.5)
        episode = state.notes.episodes[row] = Episode(anchor_at_signal(state, row), count, count, rough)
    else:
        episode.relapses += episode.corrected and count > episode.last_signal + 1
        age, trouble = count - episode.anchor.count, episode.trouble
        # An outlier is over, and trouble that nobody cares about must not hide trouble that somebody does.
        done_with = life["state"] != OUT_OF_CONTROL or (trouble is not None and trouble.kind == "outlier")
        if age > AFTER - CALM or (done_with and age > 2):
            episode.anchor, episode.settled = anchor_at_signal(state, row), not done_with
        episode.last_signal = count
    state.plan.panel.reset(state.arrays["charts"][row])
    return episode


def _report(state: FeedState, row: int, episode: Episode, evidence: Evidence) -> None:
    """Bring the episode's trouble up to date, and raise its alarm if that is due."""
    feed, life, earlier = state.plan.feed, state.arrays["life"][row], episode.trouble
    if earlier is None or not episode.settled:
        trouble, deviation = evidence.trouble(), evidence.deviation()
        later = earlier is not None and earlier.kind == "outlier" and trouble.onset > earlier.since and earlier.alarm
        if _matters(state, trouble, deviation) and not evidence.harmless and not (later and trouble.kind == "outlier"):
            if later and trouble.kind == "level_shift" and evidence.finding.margin >= _CLEAR_MARGIN:
                announce.resolve(state, row, state.now(row), earlier, "Overtaken by another change")
            if earlier:
                trouble.alarm, trouble.since = earlier.alarm, earlier.since
            episode.trouble, episode.deviation = trouble, deviation
            life["state"] = after(life["state"], Trigger.LOST)
    failed = episode.relapses >= _FAILED or life["count"] - episode.first_signal >= 4 * CALM
    if episode.trouble and (feed.on_loss != "refit" or failed):
        announce.alarm(state, row, state.now(row), episode.trouble)


def _matters(state: FeedState, trouble: Trouble, deviation: float) -> bool:
    feed = state.plan.feed
    least = max(feed.min_deviation, feed.min_relative_deviation * abs(trouble.expected or 0.0))
    return feed.direction in ("both", trouble.direction) and deviation >= least


def _correct(state: FeedState, row: int, episode: Episode, evidence: Evidence) -> None:
    """Respond as the diagnosis asks: keep an outlier out, move the level, or expect another spread."""
    life, anchor, finding = state.arrays["life"][row], episode.anchor, evidence.finding
    adapt = state.plan.feed.on_loss != "alert" or episode.trouble is None
    moved = evidence.rebuild(move_level=adapt)
    # What is not learned goes on signalling, and so keeps the alarm open: a stuck value, or a shift not yet accepted.
    stuck = evidence.stuck
    life["frozen"] = episode.trouble is not None and (stuck or (not adapt and finding.kind in (LEVEL_SHIFT, DRIFT)))
    episode.corrected |= finding.kind != OUTLIER or int(life["count"]) > anchor.count
    if moved:
        _forget_old_level(state, row)
        life["settled_at"] = life["count"]
        if finding.kind == LEVEL_SHIFT and not episode.moved and episode.trouble:
            episode.moved, amount = True, finding.size * anchor.sigma
            way = "up" if amount > 0 else "down"
            announce.refit(state, row, episode.trouble, f"Moved the level {way} by {wording.number(abs(amount))}")
    # The spread that raised a signal is overstated, so go only part of the way, and let new errors do the rest.
    ratio = max(finding.size, 0.05) ** 0.7 if adapt and finding.kind == VARIANCE and not life["frozen"] else 1.0
    if ratio != anchor.rescaled:
        spread = state.arrays["calibration"]["spread"][row]
        spread["scale"] *= ratio / anchor.rescaled
        spread["weight"] = min(spread["weight"], finding.end - finding.onset + 4)
        anchor.rescaled = ratio


def _forget_old_level(state: FeedState, row: int) -> None:
    calibration = state.arrays["calibration"][row]
    calibration["whitening"]["last"] = calibration["whitening"]["slow"] = 0
    if calibration["zeros"]["share"]:
        zeros.loosen(calibration["zeros"])


def _may_refit(life: Record, count: int) -> bool:
    """Refits back off: each that follows closely on another doubles the wait for the next."""
    if count < life["refit_from"]:
        return False
    strikes = int(life["strikes"])
    strikes = 0 if count > life["refit_from"] + 4 * (_FIRST_WAIT << strikes) else min(strikes + 1, _MOST_STRIKES)
    life["strikes"], life["refit_from"] = strikes, count + (_FIRST_WAIT << strikes)
    return True
