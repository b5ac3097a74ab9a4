"""What the engine takes. Its state is a function of the sequence of these records, and the journal is that sequence.

Times are whole microseconds since 1970 UTC, and may be negative.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.contract.events import Kind
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.numeric.arrays import Flags, Floats, Ints

SECOND = 1_000_000
EARLIEST, LATEST = -30_610_224_000 * SECOND, 221_845_392_000 * SECOND  # the years 1000 and 9000
LARGEST = 1e30  # intervals are kept in single precision
_LABELS = msgspec.json.Decoder(dict[str, str])


def series_key(labels: Mapping[str, str]) -> str:
    """What tells one series of a feed from another: its labels as JSON, sorted by name."""
    return msgspec.json.encode(dict(labels), order="sorted").decode()


def labels_of(key: str) -> dict[str, str]:
    """The labels in a series key."""
    return _LABELS.decode(key)


def digest(*parts: str) -> int:
    """A stable 64-bit hash, for the ids of observations, series and events."""
    text = "\0".join(parts).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "big")


class Partition(NamedTuple):
    """An engine's place among several that share the series. Number 0 raises the alarms on whole feeds."""

    number: int
    among: int


class Outcome(IntEnum):
    """What became of an observation."""

    ACCEPTED = 0
    DUPLICATE = 1
    LATE = 2
    MISSING = 3
    REJECTED = 4
    """By the engine: the feed has all the series it may have, or the time or value is out of range."""


ELSEWHERE = len(Outcome)
"""In place of an outcome, for a time that comes from a Watermark."""


@dataclass(frozen=True)
class Watermark:
    """What a partition must know of a whole batch, for its feed's clock and silence to be those of one engine."""

    times: Ints
    places: Ints
    """For each time, how many of the partition's own observations came no later."""
    firsts: list[tuple[str, int]]
    """The first two series with a value, each with the latest time that the batch had reached by then."""


@dataclass(frozen=True)
class Observations:
    """Observations of one feed in columns, in order of arrival."""

    feed: str
    keys: list[str]
    """Series keys. They need be neither distinct nor all in use."""
    series: Ints
    """For each observation, the position of its series in `keys`."""
    times: Ints
    values: Floats
    """NaN is a missing value."""
    ids: NDArray[np.uint64] | None = None
    """The digest of each observation's id, or 0 where it has none."""
    quiet: bool = False
    """Imported history: learned from, but raising no events."""
    retained: Flags | None = None
    """Which are a broker's copies of earlier messages. Such a one counts only if its series is new."""
    watermark: Watermark | None = None

    def sound(self) -> Flags:
        """Which have a time and a value within range."""
        return (self.times >= EARLIEST) & (self.times < LATEST) & ~(np.abs(self.values) > LARGEST)


class Tick(msgspec.Struct, frozen=True, omit_defaults=True, tag="tick"):
    """Wall time passing while subscribed."""

    now: int
    elapsed: int
    """Time spent subscribed since the last tick."""
    drained: bool = True
    """False while the broker may hold a backlog. The clock closes no period until it is drained."""
    intake: str = ""
    feeds: dict[str, list[str]] | None = None
    """In a cluster, the feeds that this intake reads, each with all the intakes that do."""


class Close(msgspec.Struct, frozen=True, tag="close"):
    """A file's word that no observation before `until` is to come. With no time, it has ended: close all."""

    feed: str
    until: int | None = None
    quiet: bool = False


class Outage(msgspec.Struct, frozen=True, tag="outage"):
    """A stretch in which the broker had lost the subscription. Periods that touch it are neither zeros nor judged."""

    since: int
    until: int
    lost: bool = True
    """False if the broker was only out of reach. That spoils no period unless it lasted a tenth of one."""
    feed: str | None = None
    """If only this feed is concerned: its messages state no time, and those of the stretch all came at its end."""
    feeds: list[str] | None = None
    """In a cluster, the feeds that the subscription served."""


class Silence(msgspec.Struct, frozen=True, tag="silence"):
    """One partition's word to the first that its series were overdue with the whole of an "event" feed."""

    feed: str
    onset: int
    time: int
    until: int | None = None


class Part(msgspec.Struct, frozen=True, tag="part"):
    """One partition's word to the first: what its series add to their cohorts in the earliest period that waits."""

    feed: str
    partition: int
    series: int
    """How many it has."""
    horizon: int
    """It has closed all the periods before this one."""
    period: int | None = None
    """None if none of those waits."""
    quiet: bool = False
    layout: int = 0
    """The version of `sums`, which holds a record for each cohort."""
    sums: bytes = b""
    keys: dict[int, str] = {}
    """Of the cohorts and series that `sums` names by id."""
    crowded: list[int] = []
    """The slots in which it has too many cohorts for any to count."""


class Moves(msgspec.Struct, frozen=True, tag="moves"):
    """The first partition's word to all: how the cohorts moved in a period. Any before it need wait no longer."""

    feed: str
    period: int
    layout: int = 0
    moves: bytes = b""


class Configure(msgspec.Struct, frozen=True, tag="configure"):
    """The feeds and groups from here on. A feed that is left out is dropped, with its state."""

    feeds: tuple[Feed, ...]
    groups: tuple[Group, ...] = ()


Action = Literal["refit", "accept", "exclude", "include", "mute", "forget", "acknowledge"]
Verdict = Literal["expected", "fault"]


class Command(msgspec.Struct, frozen=True, omit_defaults=True, tag="command"):
    """An action on the series, group or cohort with this id.

    `exclude` takes both times, as does `include`, which undoes it. `mute` takes `until`, and `acknowledge` the rest.
    """

    action: Action
    series: str
    since: int | None = None
    until: int | None = None
    kind: Kind | None = None
    """Of the alarm that is meant, if not all are."""
    verdict: Verdict | None = None
    note: str | None = None
    at: int | None = None
    """The wall time at which it was given."""


Report = Silence | Part | Moves
"""What partitions tell each other, through the journal."""
Record = Observations | Tick | Close | Outage | Report | Configure | Command
