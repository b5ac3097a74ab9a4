"""The analysis of a whole file."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.settings import MAX_MEMBERS
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs.page.words import counted
from trigg.daemon.studies.advice import advised_feed, advised_groups, toml
from trigg.daemon.studies.findings import LEAST_VALUES, Findings, identify
from trigg.daemon.studies.relations import Relation, blocks, relate
from trigg.daemon.studies.tabulation import Series, Tabulation
from trigg.models.statistics.correlation import present

MOST_PERIODS = 3_000  # or four of the longest season, if that is more


@dataclass(frozen=True)
class Analysis:
    """What was found, and the configuration that it suggests."""

    periods: Periods
    series_in_file: int
    findings: list[Findings]
    screened: int
    """How many series were screened for relations."""
    relations: list[Relation]
    configuration: str
    notes: list[str]


def analyze(
    table: Tabulation, feed: FeedConfig, limit: int, on_progress: Callable[[float], None] = lambda _share: None
) -> Analysis | None:
    """Study the `limit` largest series, and screen more for relations. None if no series has enough values."""
    periods, most = (
        Periods.of(table.data.feed),
        max(MOST_PERIODS, 4 * max([0, *table.seasons.lengths])),
    )
    recent = (_latest(_by_wall_clock(each, periods), most) for each in table.series)
    usable = [series for series in recent if present(series.values) >= LEAST_VALUES]
    if not usable:
        return None
    largest = sorted(usable, key=lambda series: -np.nansum(np.abs(series.values)))
    findings = []
    for series in largest[:limit] if len(usable) > limit else usable:
        findings.append(identify(series, table.seasons))
        on_progress(len(findings) / (min(limit, len(usable)) + 1))
    # Under "event", the nth step of one series has nothing to do with the nth of another.
    screened = largest[:MAX_MEMBERS] if len(usable) > 1 and not periods.event else []
    relations = relate(screened, table.seasons, most) if screened else []
    feed = advised_feed(feed, table, findings)
    notes = {
        f"These are the {limit:,} largest of {len(usable):,} series. --limit sets how many.": len(usable) > limit,
        f"Left out: {len(table.data.keys) - len(usable):,} series with fewer than {LEAST_VALUES} values.": (
            len(usable) < len(table.data.keys)
        ),
        f"Only the latest {counted(most, 'period')} are studied.": any(len(s.values) > most for s in table.series),
        f"{table.broken:,} series restarted after a long gap. The longest stretch of each is studied.": table.broken,
        "Series can be related only if they share a period. Pass --period.": periods.event and len(usable) > 1,
    }
    configuration = toml(feed, advised_groups(feed, blocks(relations)))
    applying = [note for note, applies in notes.items() if applies]
    return Analysis(periods, len(table.data.keys), findings, len(screened), relations, configuration, applying)


def _by_wall_clock(series: Series, periods: Periods) -> Series:
    """Seasons follow local time, so as clocks change a skipped hour is missing, and a repeated one counts once."""
    if periods.event:
        return series
    phases, firsts = np.unique(periods.phase(series.first + np.arange(len(series.values))), return_index=True)
    every = np.arange(phases[0], phases[-1] + 1)
    at = np.searchsorted(phases, every)
    values = np.where(phases[at] == every, series.values[firsts[at]], np.nan)
    return Series(series.key, int(phases[0]), series.times[firsts[at]], values)


def _latest(series: Series, most: int) -> Series:
    cut = max(len(series.values) - most, 0)
    cut += int(np.argmax(~np.isnan(series.values[cut:])))
    return Series(series.key, series.first + cut, series.times[cut:], series.values[cut:])
