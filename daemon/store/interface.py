"""What the service needs of durable storage."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from trigg.daemon.config.errors import RunError
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Record

Arrays = Mapping[str, NDArray[Any]]
Stored = tuple[int, Event]
"""An event and its position in the outbox."""


class DamagedError(RunError):
    """Stored state does not match its checksums, or a part of it is gone."""


class Rejected(NamedTuple):
    """A message, or a record in one, that could not be used."""

    time: float
    feed: str
    topic: str
    reason: str
    payload: str


@dataclass
class Commit:
    """What is stored together or not at all."""

    records: list[Record] = field(default_factory=list)
    metadata: dict[str, bytes] = field(default_factory=dict)
    """Small values that the service keeps for itself. Each replaces the last of its name."""
    rejected: Sequence[Rejected] = ()


class Checkpoint(NamedTuple):
    """The engine's arrays as they were after the journal's record at `position`."""

    position: int
    arrays: dict[str, NDArray[Any]] | None
    """None at the beginning of the journal."""
    faults: list[str]
    """What was wrong with any later snapshot that had to be passed over."""


class Store(Protocol):
    """The journal, its snapshots and the outbox. Safe in any thread. A write that fails raises OSError."""

    @property
    def position(self) -> int:
        """That of the journal's last record."""

    def commit(self, commit: Commit) -> int:
        """Store durably, and return the position of the journal's last record."""

    def checkpoint(self) -> Checkpoint:
        """The latest state from which the journal can be replayed. Raises DamagedError if there is none."""

    def replay(self, after: int) -> Iterator[tuple[int, Record]]:
        """The records beyond a position, each with its own. Raises DamagedError."""

    def snapshot(self, arrays: Arrays, position: int) -> Callable[[], None]:
        """Write or copy the arrays. They may then change, and the function that is returned makes the snapshot count.

        Every event up to `position` must have been added. What no kept snapshot needs is then dropped.
        """

    def wants_snapshot(self) -> bool:
        """Whether the journal has outgrown the last snapshot."""

    def note(self, name: str) -> bytes:
        """The latest note of this name, or nothing."""

    def rejected(self) -> list[Rejected]:
        """The latest rejections, newest first."""

    def add_events(self, events: Sequence[Event]) -> list[Event]:
        """Put events in the outbox, and return those that were not there already."""

    def events(
        self,
        limit: int,
        cursor: int | None = None,
        newest_first: bool = False,
        feed: str | None = None,
        series: str | None = None,
    ) -> list[Stored]:
        """Events beyond the position `cursor` in the order asked for. A `limit` of -1 is none."""

    def event_range(self) -> range:
        """The positions of the events that are kept."""

    def set_destinations(self, names: Collection[str]) -> dict[str, int]:
        """Keep a cursor for just these, and return them. A new one starts after the last event."""

    def set_cursor(self, destination: str, position: int) -> None:
        """Record that a destination has every event up to this position."""

    def size(self) -> int:
        """The bytes in use."""

    def close(self) -> None:
        """Let another process open the store."""
