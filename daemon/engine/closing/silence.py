"""Periods in which a whole feed was not heard: one alarm for the feed, and none for its series.

A feed may be silent by habit, at night or on Sundays. That is learned for each hour or day of the week, and such
periods are ordinary. Where silence is a surprise, they are withheld from the series' charts and models.
"""

import math

import numpy as np

from trigg.daemon.engine.alarms import announce, wording
from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.records import Outage, Silence
from trigg.daemon.engine.state.layout import EMPTY, FEED_SILENT, NEVER, QUIET, SILENCE, UNSEEN
from trigg.daemon.engine.state.state import Diagnosis, FeedState
from trigg.daemon.engine.time.periods import WEEK
from trigg.daemon.engine.time.zones import HOUR
from trigg.numeric.arrays import Flags, Ints, Table

_SURPRISING = 0.1  # the chance of silence below which it is not taken at face value
_ESTABLISHED = 10  # periods, before a feed is missed
_MEMORY = 5000.0
_MOST_STRETCHES = 1000
_ALL = -1  # the place in the week that stands for all of them


def note_series(state: FeedState, firsts: list[tuple[str, int]]) -> None:
    """Note when a second series comes. The silence of a feed with one series is that series' own affair."""
    metadata, rhythm, periods = state.metadata, state.metadata.rhythm, state.plan.periods
    for key, reached in firsts:
        rhythm.sole = rhythm.sole or key
        if key != rhythm.sole and rhythm.plural_from == NEVER:
            time = reached if metadata.latest is None else max(reached, metadata.latest)
            state.arrays["pulse"]["plural_from"] = time
            rhythm.plural_from = time if periods.event else periods.index_of(time)


def hear(state: FeedState, indexes: Ints, before: Ints, quiet: bool) -> None:
    """Note the periods that observations have moved the feed on to, in order, and its latest time before each."""
    rhythm = state.metadata.rhythm
    for index, latest, place in zip(indexes.tolist(), before.tolist(), _places(state, indexes), strict=True):
        pass_silence(state, index, latest, quiet)
        if state.metadata.silence and state.plan.rules["flow"][0]:
            _withhold(index, state.metadata.outages)  # it came back part way through
        _end_silence(state, state.plan.time(index))
        for silent_place in rhythm.run:
            _count(state, silent_place, silent=True)
        _count(state, place, silent=False)
        rhythm.run, rhythm.surprise, rhythm.cut_short = [], 0.0, False
        rhythm.heard, rhythm.heard_place, rhythm.checked = index, place, index


def pass_silence(state: FeedState, until: int, latest: int, quiet: bool) -> None:
    """Note that nothing was observed from the time `latest` to the start of the period `until`."""
    metadata, plan, rhythm = state.metadata, state.plan, state.metadata.rhythm
    if rhythm.checked is None or until <= rhythm.checked:
        return
    if rhythm.checked == rhythm.heard and plan.rules["flow"][0]:
        _check_tail(state, latest)
    first, rhythm.checked = max(rhythm.checked, rhythm.heard + 1), until
    if first == until:
        return
    indexes = np.arange(first, min(until, first + plan.longest_gap))
    announced = _within(metadata.outages, indexes) | plan.calendar.closes_all(indexes)
    indexes = indexes[~announced]
    for index, place in zip(indexes.tolist(), _places(state, indexes), strict=True):
        if len(rhythm.run) < max(min(WEEK // plan.periods.length, plan.longest_gap), 3):
            rhythm.run.append(place)
        chance = _chance_of_silence(state, place)
        if index <= rhythm.plural_from or rhythm.seen.get(_ALL, 0) < _ESTABLISHED:
            continue
        rhythm.surprise -= math.log(chance)
        if chance < _SURPRISING or metadata.silence:
            _withhold(index, metadata.withheld)
        run = index - rhythm.heard
        overdue = run + rhythm.cut_short >= 2 and rhythm.surprise > math.log(10 * plan.feed.false_alarm_every)
        if metadata.silence is None and (run >= plan.stale_after if plan.stale_after else overdue):
            _begin_silence(state, plan.time(index), plan.time(index - run + 1), quiet)


def note_outage(state: FeedState, outage: Outage) -> None:
    """Note a stretch in which observations may have been lost."""
    periods, outages, name = state.plan.periods, state.metadata.outages, state.plan.feed.name
    concerned = outage.feed in (None, name) and (outage.feeds is None or name in outage.feeds)
    if periods.event or state.metadata.latest is None or not concerned:
        return
    stretch = periods.index_of(outage.since), periods.index_of(outage.until)
    if outage.feed and stretch[0] == stretch[1]:
        return  # delayed, but within their period
    if (outage.lost or 10 * (outage.until - outage.since) >= periods.length) and stretch not in outages[-1:]:
        outages.append(stretch)


def forget_old(state: FeedState) -> None:
    """Bound the lists of stretches."""
    del state.metadata.withheld[:-_MOST_STRETCHES], state.metadata.outages[:-_MOST_STRETCHES]


def mark(state: FeedState, closed: Table) -> None:
    """Flag the closed periods that fall in an outage or in a surprising silence."""
    metadata, flags = state.metadata, closed["flags"]
    if state.plan.periods.event or not (metadata.withheld or metadata.outages):
        return
    empty = flags & EMPTY != 0
    if metadata.withheld:
        flags[_within(metadata.withheld, closed["period"]) & empty] |= UNSEEN | FEED_SILENT
    if metadata.outages:
        lost = _within(metadata.outages, closed["period"])
        flags[lost & (empty | state.plan.rules["flow"][0])] |= UNSEEN | FEED_SILENT
        closed["value"][lost & empty] = np.nan


def follow_events(state: FeedState, closed: Table) -> None:
    """Under "event", raise and resolve the feed's alarm from its series' reports of being overdue with it."""
    flags, start = closed["flags"], 0
    with_feed, heard = np.flatnonzero(flags & FEED_SILENT), np.flatnonzero(flags & SILENCE == 0)
    while True:
        candidates = heard if state.metadata.silence else with_feed
        if (position := int(np.searchsorted(candidates, start))) == len(candidates):
            return
        start = int(candidates[position])
        entry = closed[start]
        if state.metadata.silence:
            _end_silence(state, int(entry["period"]))
        else:
            _begin_silence(state, int(entry["period"]), int(entry["value"]), bool(entry["flags"] & QUIET))


def hear_elsewhere(state: FeedState, times: Ints) -> None:
    """Under "event", end the feed's silence if other partitions have had observations since it began."""
    if (
        state.plan.periods.event
        and state.metadata.silence
        and len(later := times[times > state.metadata.silence.onset])
    ):
        _end_silence(state, int(later[0]))


def take_report(state: FeedState, report: Silence) -> None:
    """In the first partition, announce a silence that another has found, unless that has been done."""
    metadata = state.metadata
    if report.until is None:
        if not metadata.silence and state.arrays["pulse"]["latest"][0] == report.onset:
            _begin_silence(state, report.time, report.onset, quiet=False)
    elif metadata.silence and metadata.silence.onset == report.onset:
        _end_silence(state, report.until)
    else:
        present = metadata.silence
        _begin_silence(state, report.time, report.onset, quiet=False)
        _end_silence(state, report.until)
        metadata.silence = present


def _check_tail(state: FeedState, latest: int) -> None:
    """A feed that stops part way through a period leaves every series' total short, so that period is withheld too."""
    rhythm, plan = state.metadata.rhythm, state.plan
    tail = (plan.time(rhythm.heard + 1) - latest) / plan.periods.length
    longest = rhythm.tails.get(rhythm.heard_place, math.inf)
    established = rhythm.heard > rhythm.plural_from and rhythm.seen[_ALL] >= _ESTABLISHED
    rhythm.cut_short = established and tail > longest + 0.1 + 2 * rhythm.tail_spread
    if rhythm.cut_short:
        rhythm.surprise -= math.log(_chance_of_silence(state, _ALL))
        _withhold(rhythm.heard, state.metadata.outages)
    weight = max(1 / rhythm.seen[_ALL], 0.05)
    rhythm.usual_tail += weight * (tail - rhythm.usual_tail)
    rhythm.tail_spread += weight * (abs(tail - rhythm.usual_tail) - rhythm.tail_spread)
    rhythm.tails[rhythm.heard_place] = (
        tail if math.isinf(longest) else max((tail + longest) / 2, 0.9 * longest + 0.1 * tail)
    )


def _begin_silence(state: FeedState, time: int, onset: int, quiet: bool) -> None:
    """Every partition sees a silence of periods. Under "event" only those with an overdue series do, and report it."""
    metadata, partition, event = state.metadata, state.partition, state.plan.periods.event
    metadata.silence = Diagnosis("stale", onset, wording.stale(state.plan.periods, onset, True))
    if quiet or onset in metadata.silences:
        return
    if partition is None or partition.number == 0:
        announce.alarm(state, None, time, metadata.silence)
        if partition and event:
            metadata.silences = [*metadata.silences[-_MOST_STRETCHES:], onset]
    elif event:
        metadata.silence.since = time
        state.reports.append(Silence(state.plan.feed.name, onset, time))


def _end_silence(state: FeedState, time: int) -> None:
    silence, state.metadata.silence = state.metadata.silence, None
    if silence and silence.since and state.partition and state.partition.number:
        state.reports.append(Silence(state.plan.feed.name, silence.onset, silence.since, time))
    announce.resolve(state, None, time, silence, Ending("recovered", "Data are arriving again"))


def _withhold(index: int, stretches: list[tuple[int, int]]) -> None:
    first = stretches.pop()[0] if stretches and stretches[-1][1] == index - 1 else index
    stretches.append((first, index))


def _within(stretches: list[tuple[int, int]], indexes: Ints) -> Flags:
    if not stretches:
        return np.zeros(len(indexes), dtype=bool)
    firsts, lasts = np.array(sorted(stretches)).T
    position = np.searchsorted(firsts, indexes, side="right") - 1
    return np.asarray((position >= 0) & (indexes <= np.maximum.accumulate(lasts)[position]))


def _places(state: FeedState, indexes: Ints) -> list[int]:
    periods = state.plan.periods
    if periods.length >= WEEK:
        return [0] * len(indexes)
    return list((periods.zone.local(periods.start(indexes)) % WEEK // HOUR).tolist())


def _count(state: FeedState, place: int, silent: bool) -> None:
    rhythm = state.metadata.rhythm
    for key in (place, _ALL):
        rhythm.seen[key] = rhythm.seen.get(key, 0.0) * (1 - 1 / _MEMORY) + 1
        rhythm.silent[key] = rhythm.silent.get(key, 0.0) * (1 - 1 / _MEMORY) + silent


def _chance_of_silence(state: FeedState, place: int) -> float:
    seen, silent = state.metadata.rhythm.seen, state.metadata.rhythm.silent
    least = 0.5 / (seen.get(_ALL, 0.0) + 1)
    overall = silent.get(_ALL, 0.0) * 2 * least + least
    return min(max((silent.get(place, 0.0) + overall / 4) / (seen.get(place, 0.0) + 1 / 4), least), 1.0)
