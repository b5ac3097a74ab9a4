"""What the engine takes. Its state is a function of the sequence of these records, and the journal is that sequence.

Times are whole microseconds since 1970 UTC, and may be negative.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from trigg.daemon.engine.settings import Feed, Group
from trigg.daemon.engine.zones import SECOND as SECOND
from trigg.numeric.arrays import Floats, Ints

EARLIEST, LATEST = -30_610_224_000 * SECOND, 221_845_392_000 * SECOND  # the years 1000 and 9000
LARGEST = 1e30  # intervals are kept in single precision


def series_key(labels: Mapping[str, str]) -> str:
    """What tells one series of a feed from another: its labels as JSON, sorted by name."""
    return msgspec.json.encode(dict(labels), order="sorted").decode()


def labels_of(key: str) -> dict[str, str]:
    """The labels in a series key."""
    return msgspec.json.decode(key, type=dict[str, str])


def digest(*parts: str) -> int:
    """A stable 64-bit hash, for the ids of observations, series and events."""
    text = "\0".join(parts).encode(errors="surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "big")


class Outcome(IntEnum):
    """What became of an observation."""

    ACCEPTED = 0
    DUPLICATE = 1
    LATE = 2
    MISSING = 3
    REJECTED = 4
    """By the engine: the feed has all the series it may have, or the time or value is out of range."""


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


class Tick(msgspec.Struct, frozen=True, tag="tick"):
    """Wall time passing while subscribed."""

    now: int
    elapsed: int
    """Time spent subscribed since the last tick."""
    drained: bool = True
    """False while the broker may hold a backlog. The clock closes no period until it is drained."""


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


class Configure(msgspec.Struct, frozen=True, tag="configure"):
    """The feeds and groups from here on. A feed that is left out is dropped, with its state."""

    feeds: tuple[Feed, ...]
    groups: tuple[Group, ...] = ()


class Command(msgspec.Struct, frozen=True, tag="command"):
    """An operator's action on the series with this id. `exclude` takes both times, and `mute` takes `until`."""

    action: Literal["refit", "accept", "exclude", "mute", "forget"]
    series: str
    since: int | None = None
    until: int | None = None


Record = Observations | Tick | Close | Outage | Configure | Command
