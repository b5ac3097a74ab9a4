"""All that a feed keeps: a row in each array for every series, and a little besides."""

import msgspec
import numpy as np

from trigg.daemon.engine.contract.events import Direction, Event, Kind
from trigg.daemon.engine.contract.records import Moves, Outcome, Part, Partition, Report, Tick, digest
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.state import layout
from trigg.daemon.engine.state.annotations import Annotations
from trigg.daemon.engine.state.arena import Arena, grow
from trigg.daemon.engine.state.keys import KeyIndex
from trigg.daemon.engine.state.plan import Plan
from trigg.models import recursion
from trigg.models.model import FIRST_FIT
from trigg.monitors.baseline.state import BASELINE
from trigg.monitors.calibration.calibration import CALIBRATION
from trigg.numeric.arrays import Floats, Ints, Row, Singles, Table

BY_SERIES = (
    "gathering",
    "open",
    "status",
    "calibration",
    "charts",
    "baseline",
    "pattern",
    "history",
    "times",
    "effects",
)

BY_COHORT = ("cohort_status", "cohort_history", "cohort_baseline", "cohort_pattern")


class Diagnosis(msgspec.Struct, gc=False):
    """What is wrong with a series or a feed, as now understood."""

    kind: Kind | None
    onset: int
    summary: str
    direction: Direction | None = None
    monitor: str | None = None
    expected: float | None = None
    observed: float | None = None
    size: float | None = None
    alarm: str | None = None
    """The id of its alarm, once there has been one."""
    since: int = 0
    """The time of that alarm."""
    members: int | None = None
    top: list[dict[str, str]] | None = None
    due: int | None = None
    """The period in which it first called for an alarm, though a mute or an import may have kept that back."""

    def falls_due(self, time: int) -> bool:
        """Note that it calls for an alarm, and say whether it has yet to have one."""
        if self.due is None:
            self.due = self.since if self.alarm else time
        return not self.alarm


class Episode(msgspec.Struct, gc=False):
    """A loss of control that is not over."""

    record: bytes
    """A layout.EPISODE."""
    model: bytes
    """As it was just before the signal from which the diagnosis starts."""
    diagnosis: Diagnosis | None = None

    def fields(self) -> Row:
        """A copy of the record."""
        return np.frombuffer(bytearray(self.record), layout.EPISODE)[0]


class Breach(msgspec.Struct, gc=False):
    """A threshold that a series has passed, or is about to."""

    diagnosis: Diagnosis
    has_passed: bool = False
    passed_at: int | None = None
    """Since when the series has been past it, if it now is."""
    counted: int = 0
    """The latest period to be counted: as `calm` if it gave no cause for alarm, and as `clear` if by a good margin."""
    calm: int = 0
    clear: int = 0


class Rhythm(msgspec.Struct):
    """When a feed is usually heard, by the hour or day of the week."""

    seen: dict[int, float] = {}
    silent: dict[int, float] = {}
    heard: int = 0
    """The latest period with an observation."""
    heard_place: int = 0
    checked: int | None = None
    """The first period that is not known to be over."""
    plural_from: int = layout.NEVER
    """The period from which the feed has had more than one series."""
    sole: str = ""
    """Until then, the key of its one series."""
    run: list[int] = []
    """The places in the week of the present run of silent periods."""
    surprise: float = 0.0
    tails: dict[int, float] = {}
    """The longest share of a period that has lately followed its last observation, for each place in the week."""
    usual_tail: float = 0.0
    tail_spread: float = 0.0
    cut_short: bool = False
    """The latest period with an observation fell silent much earlier than usual."""


class CohortMetadata(msgspec.Struct):
    """The part of the cohorts' state that is not in arrays. In a cluster, the first partition has it."""

    keys: list[str] = []
    """Each row's shared labels, as a series key; empty for a free row."""
    episodes: dict[int, Diagnosis] = {}
    stale: dict[int, Diagnosis] = {}
    annotations: dict[int, Annotations] = {}
    judged: int = -layout.NEVER
    """The latest period."""
    moves: Moves | None = None
    """What the partitions were last told, for one that is restored from before it heard."""

    def diagnoses(self) -> list[tuple[int, Diagnosis]]:
        """All that is wrong with the cohorts, each with its row."""
        return [*self.episodes.items(), *self.stale.items()]


class Metadata(msgspec.Struct):
    """The part of a feed's state that is not in arrays."""

    feed: Feed
    keys: list[str] = []
    """Each row's series key; empty for a free row."""
    free: list[int] = []
    models: list[str] = []
    codes: set[int] = set()
    occasions: list[str] = []
    episodes: dict[int, Episode] = {}
    stale: dict[int, Diagnosis] = {}
    stockouts: dict[int, Diagnosis] = {}
    breaches: dict[int, Breach] = {}
    annotations: dict[int, Annotations] = {}
    shelved_for: str = ""
    """In a feed of stock levels, the periods of demand by which they are kept."""
    silence: Diagnosis | None = None
    silences: list[int] = []
    """In the first partition of an "event" feed, the onsets of the latest silences that it has announced."""
    rhythm: Rhythm = msgspec.field(default_factory=Rhythm)
    withheld: list[tuple[int, int]] = []
    """Stretches of periods, first and last, in which the whole feed was unexpectedly silent."""
    outages: list[tuple[int, int]] = []
    latest: int | None = None
    """The latest event time seen."""
    uptime: int = 0
    latest_heard: int | None = None
    """The uptime at the first tick after `latest` was seen."""
    ticks: dict[str, Tick] = {}
    """Where several intakes read the feed, what each has ticked since the last time that all had."""
    outcomes: list[int] = msgspec.field(default_factory=lambda: [0] * len(Outcome))
    horizon: int = -layout.NEVER
    """Periods before this one wait for no sibling."""
    deadline: tuple[int, int] | None = None
    """A period, and the uptime at which the horizon moves on to it in any case."""
    parts: dict[int, Part] = {}
    """In the first partition, the latest word from each."""
    cohorts: CohortMetadata = msgspec.field(default_factory=CohortMetadata)
    alarms: int = 0
    refits: int = 0

    def diagnoses(self) -> list[tuple[int, Diagnosis]]:
        """All that is wrong with the series, each with its row."""
        found = [(row, episode.diagnosis) for row, episode in self.episodes.items() if episode.diagnosis]
        found += [(row, breach.diagnosis) for row, breach in self.breaches.items()]
        return [*found, *self.stale.items(), *self.stockouts.items()]


def model_number(names: list[str], name: str) -> int:
    """The position of a model's name in a list, to which it is added if it is new."""
    if name not in names:
        names.append(name)
    return names.index(name)


def blank_arrays(plan: Plan) -> dict[str, Table]:
    """The arrays of a feed with no series."""
    return {
        "gathering": np.zeros(0, layout.GATHERING),
        "open": np.zeros((0, plan.open_periods), layout.OPEN_PERIOD),
        "status": np.zeros(0, layout.STATUS),
        "calibration": np.zeros(0, CALIBRATION),
        "charts": np.zeros((0, len(plan.panel.start))),
        "baseline": np.zeros(0, BASELINE),
        "pattern": np.zeros((0, 2 * plan.cycle), np.float32),
        "history": np.zeros((0, plan.history), layout.STEP),
        "times": np.zeros((0, plan.history if plan.periods.event else 0), np.int64),
        "effects": np.zeros((0, 0), layout.EFFECT),
        "shelves": np.zeros(0, layout.SHELF),
        "levels": np.zeros((0, 0), np.float32),
        "arena": np.zeros(0),
        "cohort_status": np.zeros(0, layout.COHORT_STATUS),
        "cohort_history": np.zeros((0, plan.cohort_history), layout.COHORT_STEP),
        "cohort_baseline": np.zeros(0, BASELINE),
        "cohort_pattern": np.zeros((0, 2 * plan.cycle), np.float32),
        "pulse": layout.new_pulse(),
        **layout.no_ids(),
    }


class FeedState:
    """The state of one feed, and the making and unmaking of its series."""

    def __init__(self, metadata: Metadata, events: list[Event], arrays: dict[str, Table] | None = None) -> None:
        self.metadata, self.events = metadata, events
        self.plan = Plan(metadata.feed)
        self.arrays = blank_arrays(self.plan) if arrays is None else arrays
        self.arena = Arena(self.arrays)
        self.rows = {key: row for row, key in enumerate(metadata.keys) if key}
        self.index = KeyIndex(metadata.keys, self.rows)
        self.generation = 0
        """Rises whenever a series comes or goes."""
        self.partition: Partition | None = None
        self.reports: list[Report] = []
        """What this partition has to tell others."""
        for code in metadata.codes:
            recursion.load_code(code)

    def find(self, series_id: str) -> int | None:
        """The row of the series with this id."""
        try:
            found = np.flatnonzero(self.arrays["gathering"]["id"] == np.uint64(int(series_id, 16) or 1))
        except (ValueError, OverflowError):
            return None
        return int(found[0]) if len(found) and self.id(int(found[0])) == series_id else None

    def id(self, row: int) -> str:
        """The public id of a series."""
        return f"{self.arrays['gathering']['id'].item(row):016x}"

    def add(self, keys: list[str]) -> None:
        """Make a series for each of these new keys, as far as the feed's limit allows."""
        keys = keys[: max(self.plan.feed.max_series - len(self.rows), 0)]
        if not keys:
            return
        for key in keys:
            if not self.metadata.free:
                self.metadata.free.append(len(self.metadata.keys))
                self.metadata.keys.append("")
            row = self.rows[key] = self.metadata.free.pop()
            self.metadata.keys[row] = key
        for name in BY_SERIES:
            grow(self.arrays, name, len(self.metadata.keys))
        rows = np.array([self.rows[key] for key in keys])
        ids = [digest(self.plan.feed.name, key) or 1 for key in keys]
        self.arrays["gathering"]["id"][rows] = np.array(ids, np.uint64)
        self._begin(rows)
        self.generation += 1

    def restart(self, row: int) -> None:
        """Forget all that was learned of a series."""
        status = self.arrays["status"]
        kept = {name: status[name][row] for name in ("serial", "muted_until", "excluded_from", "excluded_until")}
        self.arena.clear(row, ("status", "calibration", "baseline", "pattern", "effects"))
        self._begin(np.array([row]))
        for name, value in kept.items():
            status[name][row] = value

    def remove(self, row: int) -> None:
        """Free a series' row."""
        self.arena.clear(row, BY_SERIES)
        self.arrays["shelves"]["known"][row : row + 1] = False
        del self.rows[self.metadata.keys[row]]
        self.metadata.annotations.pop(row, None)
        if not self.rows:
            self.metadata.rhythm.sole = ""
        self.metadata.keys[row] = ""
        self.metadata.free.append(row)
        self.generation += 1

    def adopt(self, row: int, name: str, model: Floats) -> None:
        """Give a series a model."""
        self.metadata.codes |= recursion.load(model)
        self.arena.put(row, model)
        self.arrays["status"]["model"][row] = model_number(self.metadata.models, name)

    def stepped(self) -> tuple[Table, Table, Floats, Table, Singles, Table, Table, Floats]:
        """The arrays that a period changes, as the kernels take them."""
        arrays = self.arrays
        return (
            arrays["status"],
            arrays["calibration"],
            arrays["charts"],
            arrays["baseline"],
            arrays["pattern"],
            arrays["history"],
            arrays["times"],
            arrays["arena"],
        )

    def recalibrate(self, row: int) -> None:
        """Forget what a series' errors are like."""
        calibration = self.arrays["calibration"]
        signed, calibration[row] = calibration["signed"][row], np.zeros((), CALIBRATION)
        calibration["signed"][row] = signed

    def recent(self, row: int, count: int) -> Ints:
        """Where a series' latest `count` periods are in its history, oldest first; fewer if fewer are kept."""
        end = int(self.arrays["status"]["count"][row])
        return np.arange(max(end - min(count, self.plan.history), 0), end) % self.plan.history

    def periods(self, row: int, count: int) -> Ints:
        """The numbers of the periods that `recent` gives; under "event", their times."""
        positions = self.recent(row, count)
        if self.plan.periods.event:
            return np.asarray(self.arrays["times"][row, positions])
        return np.arange(1 - len(positions), 1) + int(self.arrays["status"]["period"][row])

    def kept(self, row: int) -> tuple[Ints, Ints]:
        """Both of those, for all the kept periods."""
        return self.recent(row, self.plan.history), self.periods(row, self.plan.history)

    def now(self, row: int) -> int:
        """The start of a series' latest period."""
        return self.plan.time(self.arrays["status"]["period"].item(row))

    def _begin(self, rows: Ints) -> None:
        model, status = self.plan.model.start(), self.arrays["status"]
        self.metadata.codes |= recursion.load(model)
        self.arena.put_new(rows, model)
        status["fit_at"][rows], status["review_at"][rows], status["muted_until"][rows] = (
            FIRST_FIT,
            layout.NEVER,
            -layout.NEVER,
        )
        status["model"][rows] = model_number(self.metadata.models, self.plan.model_name)
        self.arrays["charts"][rows] = self.plan.panel.start
