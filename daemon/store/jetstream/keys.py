"""What the cluster's keys hold. They are stored as they are, so a change here is a change of format."""

from typing import TypeVar

import msgspec

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.engine.partitioning.placement import Tie
from trigg.daemon.store import formats

KEYS = "key."
CONFIGURATION, DELIVERY = "charter", "delivery"  # every release finds the format under the first, so its name stays
WORKER, INTAKE = "worker-", "intake-"


class Shared(msgspec.Struct, frozen=True):
    """The settings on which all workers must agree. They hold no secret."""

    feeds: tuple[FeedConfig, ...]
    groups: tuple[Group, ...]
    partitions: int
    intakes: dict[str, tuple[str, ...]]
    client_id: str
    keep_events: int
    receivers: dict[str, list[list[str]]]
    """By the name of its cursor, the types of event and the feeds that each gets."""


class ClusterConfig(msgspec.Struct, frozen=True, tag="charter"):
    """What makes a cluster."""

    format: int
    settings: bytes
    """Shared, compressed."""
    ties: dict[str, Tie]
    loading: bool = False
    """A state is being moved in, and no worker may join yet."""
    founded_by: str = ""
    """The build that began the journal."""


class Member(msgspec.Struct, frozen=True, tag="member"):
    """A worker's heartbeat."""

    host: str
    url: str
    """Empty for a command that has joined for a while."""
    version: str
    willing: bool = False
    """To take leases: it has compiled its models, and is not stopping."""
    gone: bool = False
    serving: list[str] = []
    """Those of its leases for which it is at work."""
    problems: list[str] = []
    reached: int | None = None
    """The position in the journal that all its partitions have applied."""
    warnings: list[str] = []


class Saved(msgspec.Struct, frozen=True):
    """A snapshot in the object store, and the position in the journal that it covers. With no name it is empty."""

    position: int = 0
    name: str = ""
    chunks: str = ""
    size: int = 0


class PartitionLease(msgspec.Struct, frozen=True, tag="partition"):
    holder: str = ""
    snapshots: list[Saved] = msgspec.field(default_factory=lambda: [Saved()])
    """At most two, the older first."""
    reached: int = 0
    """How far a holder may have applied the journal, if it gave the lease up with no snapshot of that."""


class IntakeLease(msgspec.Struct, frozen=True, tag="intake"):
    holder: str = ""
    metadata: dict[str, bytes] = msgspec.field(default_factory=dict, name="notes")
    cluster_config: int = msgspec.field(default=0, name="charter")
    """The revision of the latest configuration whose topics the session has."""
    filters: list[str] = []
    feeds: list[str] = []
    """Those for which the session may still hold messages."""


class DeliveryLease(msgspec.Struct, frozen=True, tag="delivery"):
    """Its holder sends the events, and removes what is no longer needed."""

    holder: str = ""
    cursors: dict[str, int] = {}
    journal_from: int = 0
    events_from: int = 0
    """The positions in the stream up to which the journal and the events may have been removed."""


Lease = PartitionLease | IntakeLease | DeliveryLease
Value = ClusterConfig | Member | Lease
L = TypeVar("L", PartitionLease, IntakeLease, DeliveryLease)
_decoder = msgspec.msgpack.Decoder(Value)


class _Versioned(msgspec.Struct):
    """As much of a configuration as every format has."""

    format: int


def decode(name: str, data: bytes) -> Value:
    """Raises RunError for a configuration in a newer format."""
    if name == CONFIGURATION:
        formats.refuse_newer("The cluster's state", msgspec.msgpack.decode(data, type=_Versioned).format)
    value: Value = _decoder.decode(data)
    return value


def encode(value: Value) -> bytes:
    return msgspec.msgpack.encode(value)
