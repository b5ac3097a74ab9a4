"""A feed's settings, checked and worked out into the numbers that the engine runs on."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.settings import MAX_HISTORY, MAX_HORIZON, Feed, Supply
from trigg.daemon.engine.state.layout import NEVER
from trigg.daemon.engine.time.calendar import Calendar
from trigg.daemon.engine.time.periods import WEEK, Periods, duration
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE, SECOND
from trigg.models.model import FIRST_FIT, Seasons
from trigg.models.registry import model_from
from trigg.monitors.baseline.limits import limits_for
from trigg.monitors.baseline.state import SLOTS
from trigg.monitors.calibration.calibration import memory_for
from trigg.monitors.calibration.spread import PHASES
from trigg.monitors.panel import Panel
from trigg.numeric.arrays import Ints
from trigg.numeric.naming import Named

AGGREGATES = ("last", "sum", "mean", "min", "max", "count", "delta")
LAST, SUM, MEAN, MIN, MAX, COUNT, DELTA = range(len(AGGREGATES))
GAPS = ("skip", "zero", "hold")
SKIP, ZERO, HOLD = range(len(GAPS))
MAX_OPEN_PERIODS = 1000
BASELINE = "baseline"
_MOST_SEASONS = 3
_LONGEST_CYCLE = 1500  # periods; a longer one comes round too seldom for a baseline to learn it
_COHORT_HISTORY = 400

_RULES = np.dtype(
    [
        ("event", "?"),
        ("aggregate", "i8"),
        ("gap", "i8"),
        ("longest_gap", "i8"),  # in periods; a longer one restarts the series
        ("stale_after", "i8"),  # in periods, or microseconds under "event"; 0 to go by each series' habits
        ("settle_after", "i8"),  # likewise
        ("settle_values", "i8"),  # and the fewest periods that it takes
        ("cycle", "i8"),
        ("warm_up", "i8"),
        ("budget", "f8"),
        ("memory", "f8"),
        ("flow", "?"),  # values are amounts a period, so nothing is expected during a closure
        ("alerts", "?"),  # a loss of control raises its alarm at once
        ("adapts", "?"),  # and the model is corrected for it
        ("rises", "?"),  # matter
        ("falls", "?"),
        ("min_deviation", "f8"),
        ("min_relative_deviation", "f8"),
        ("seasons", "i8", _MOST_SEASONS),  # then zeros
    ],
    align=True,
)


class Plan:
    """Raises ValueError, with the cause, for settings that cannot work."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.periods = periods = Periods.of(feed)
        self.model = model_from(feed.model)
        self.model_name: str = feed.model if isinstance(feed.model, str) else feed.model["name"]
        charts, self.on_baseline = _monitors(feed.monitors)
        """Whether the baseline signals, and is asked to bear out the signals of the charts."""
        self.panel = Panel(charts, feed.false_alarm_every)
        self.monitors = (*self.panel.names, *[BASELINE] * self.on_baseline)
        self.calendar = Calendar(feed, periods)
        self.seasons = _seasons(feed, periods)
        self.even = periods.event or periods.zone.fixed or periods.length > HOUR or not self.seasons.lengths
        """Whether a model takes just one step for each period."""
        long_enough = (
            season for season in self.seasons.lengths if self.seasons.certain or season * periods.length >= DAY
        )
        self._cycle = next(long_enough, 1)
        self.history = feed.history or _default_history(periods, self.seasons)
        if self.seasons.certain and self.history < 2 * max(self.seasons.lengths, default=0) + 2:
            raise ValueError(f"history = {self.history} cannot hold two seasons. Raise it, or leave it out.")
        self.grace = duration(feed.grace, "grace") if feed.grace else min(periods.length // 10, 5 * MINUTE)
        self.open_periods = 0 if periods.event else math.ceil(self.grace / periods.shortest) + 1
        if self.open_periods > MAX_OPEN_PERIODS:
            raise ValueError(f'grace "{feed.grace}" keeps more than {MAX_OPEN_PERIODS} periods open. Shorten it.')
        self.quiet = max(self.grace, SECOND)
        """How long a series must have been quiet before the clock may close its periods."""
        self.gap = feed.gap or ("zero" if feed.aggregate in ("sum", "count") else "skip")
        # Zeros and held values are data, and a slow seller may bring nothing else for a year.
        filled = 0 if self.gap == "skip" or periods.event else min(400 * DAY // periods.length, 10_000)
        self.longest_gap = max(self.history, filled)
        self.retention = max(90 * DAY, self.longest_gap * periods.length)
        if feed.retention:
            self.retention = duration(feed.retention, "retention")
            if self.retention < SECOND:
                raise ValueError(f'retention "{feed.retention}" would drop every series at once. Give at least 1s.')
        self.stale_after = duration(feed.stale_after, "stale_after") if feed.stale_after else 0
        if not periods.event:
            self.stale_after = math.ceil(self.stale_after / periods.length)
        self.inventory = feed.inventory or Supply(lead_time=1)
        self.lead_time = _lead_time(feed.inventory, periods) if feed.inventory else 0
        self.within = duration(feed.thresholds.within or "0", "thresholds.within") if feed.thresholds else 0
        self.memory = memory_for(feed.false_alarm_every)
        self.cycle = max((each for each in self.seasons.lengths if each <= _LONGEST_CYCLE), default=1)
        """The season that the baseline knows."""
        self.cohorts = _cohorts(feed.cohorts) if self.on_baseline and not periods.event else ()
        """The labels that each sort of cohort shares; None for the whole feed and each label by itself."""
        self.cohort_history = min(self.history, _COHORT_HISTORY)
        watching = functools.partial(
            limits_for,
            feed.false_alarm_every,
            warm_up=_warm_up(self.seasons),
            cycle=self.cycle,
            a_day=0 if periods.event else DAY // periods.length,
            signals=self.on_baseline,
        )
        flow = feed.aggregate in ("sum", "count", "delta")
        self.limits, self.cohort_limits = watching(flow=flow), watching(flow=flow, of_cohort=True)
        self.rules = np.zeros(1, _RULES)
        self.rules[0] = (
            periods.event,
            AGGREGATES.index(feed.aggregate),
            GAPS.index(self.gap),
            self.longest_gap,
            self.stale_after,
            *_settling(feed, periods),
            self.cycle,
            _warm_up(self.seasons),
            feed.false_alarm_every,
            self.memory,
            flow,
            feed.on_loss != "refit",
            feed.on_loss != "alert",
            feed.direction != "down",
            feed.direction != "up",
            feed.min_deviation,
            feed.min_relative_deviation,
            (self.seasons.lengths + (0,) * _MOST_SEASONS)[:_MOST_SEASONS],
        )

    def next_fit(self, count: int) -> int:
        """At how many periods a series with `count` is next identified: as its history grows, until that is full."""
        if count >= self.history:
            return NEVER
        stops = [2 * season + 2 for season in self.seasons.lengths] + [self.history]
        return min(max(FIRST_FIT, count + count // 2), *(stop for stop in stops if stop > max(count, FIRST_FIT)))

    def turns(self, indexes: Ints) -> Ints:
        """How many steps a model takes for each period. As clocks change it is 0, or more than 1, to keep in season."""
        if self.even:
            return np.ones_like(indexes)
        return self.periods.phase(indexes) - self.periods.phase(indexes - 1)

    def phases(self, indexes: Ints) -> NDArray[np.uint8]:
        """Each period's place in the day, week or year, for a spread that follows it."""
        cycle = self._cycle
        if self.periods.event or cycle == 1:
            return np.zeros(len(indexes), np.uint8)
        return (self.periods.phase(indexes) % cycle * min(cycle, PHASES) // cycle).astype(np.uint8)

    def places(self, indexes: Ints) -> Ints:
        """Each period's place in the baseline's cycle. Under "event" that goes by the count of values instead."""
        return np.zeros_like(indexes) if self.periods.event else self.periods.phase(indexes) % self.cycle

    def times(self, indexes: Ints) -> Ints:
        """When each period starts. Under "event" a period is known by its time."""
        return indexes if self.periods.event else self.periods.start(indexes)

    def time(self, index: int) -> int:
        """`times` for one period."""
        return index if self.periods.event else self.periods.start_of(index)


def _seasons(feed: Feed, periods: Periods) -> Seasons:
    if feed.season == "auto":
        return Seasons(periods.seasons, certain=False)
    given = [feed.season] if isinstance(feed.season, int) else feed.season
    if len(given) > _MOST_SEASONS:
        raise ValueError(f"season lists {len(given)} lengths, and the limit is {_MOST_SEASONS}")
    return Seasons(tuple(sorted(set(given) - {1})))


def _monitors(named: tuple[Named, ...] | None) -> tuple[list[Named] | None, bool]:
    """The charts of the panel, and whether the baseline is named beside them."""
    if named is None:
        return None, True
    charts = [each for each in named if each not in (BASELINE, {"name": BASELINE})]
    if any(not isinstance(each, str) and each.get("name") == BASELINE for each in charts):
        raise ValueError(f'monitor "{BASELINE}" has no options')
    return charts, len(charts) < len(named)


def _cohorts(named: tuple[tuple[str, ...], ...] | None) -> tuple[tuple[str, ...], ...] | None:
    if named is None:
        return None
    distinct = sorted({tuple(sorted(set(names))) for names in named})
    if len(distinct) > SLOTS:
        raise ValueError(f"cohorts lists {len(distinct)} sets of labels, and the limit is {SLOTS}")
    return tuple(distinct)


def _settling(feed: Feed, periods: Periods) -> tuple[int, int]:
    """How long a lasting change stays open, and the fewest periods that it takes."""
    if feed.settle_after:
        time = duration(feed.settle_after, "settle_after")
        return time if periods.event else math.ceil(time / periods.length), 1
    if periods.event:
        return DAY, 28
    return 12 if periods.length >= WEEK else max(28, math.ceil(DAY / periods.length)), 1


def _lead_time(supply: Supply, periods: Periods) -> int:
    if periods.event:
        raise ValueError('inventory needs demand in periods. Set one, as in period = "1d"')
    if isinstance(supply.lead_time, int):
        return supply.lead_time
    count = math.ceil(duration(supply.lead_time, "inventory.lead_time") / periods.length)
    if not 1 <= count <= MAX_HORIZON:
        raise ValueError(f'inventory.lead_time "{supply.lead_time}" must be from 1 to {MAX_HORIZON} periods')
    return count


def _default_history(periods: Periods, seasons: Seasons) -> int:
    longest = max(seasons.lengths, default=0)
    if periods.length >= WEEK:
        least = 260 if periods.length == WEEK else 400
    else:
        least = 112 if periods.length >= DAY or 0 < longest <= 7 else 400
    return min(max(least, min(6 * longest, 1008), 2 * longest + longest // 7 + 2), MAX_HISTORY)


def _warm_up(seasons: Seasons) -> int:
    """The values that a series needs before it is judged: two seasons, unless they are both long and only a guess."""
    if seasons.certain:
        return max(20, 2 * max(seasons.lengths, default=0) + 2)
    two_seasons = 2 * min(seasons.lengths, default=0) + 2
    return max(20, two_seasons if two_seasons <= 50 else 0)
