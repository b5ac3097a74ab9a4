"""What the holder of a lease has to work with, and what it must do."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import structlog

from trigg.daemon.config.schema import Config
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.service.cluster.membership import Membership
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.event_log import EventLog
from trigg.daemon.store.jetstream.keys import ClusterConfig, Shared
from trigg.daemon.store.jetstream.store import ClusterStore, Held
from trigg.daemon.store.jetstream.stream import ConflictError
from trigg.daemon.tasks import first

T = TypeVar("T")
RETRY = 0.25
log = structlog.get_logger()


@dataclass
class Terms:
    """The settings in force."""

    revision: int
    cluster_config: ClusterConfig
    shared: Shared
    config: Config
    """This worker's own, with the cluster's feeds and groups."""


@dataclass
class Context:
    """One worker's means."""

    store: ClusterStore
    membership: Membership
    event_log: EventLog
    self_metrics: SelfMetrics
    terms: Terms

    async def still_holding(self, lease: Held[Any]) -> None:
        """Wait until nobody can have taken a lease. Raises ConflictError if somebody has."""
        if not self.membership.in_touch:
            await first(self.membership.until_in_touch(), lease.lost.wait())
        if lease.lost.is_set():
            raise ConflictError(lease.name)


class LeaseHandler(Protocol):
    """The work that goes with a lease."""

    @property
    def serving(self) -> bool:
        """Whether it is fully at work."""

    @property
    def problem(self) -> str | None:
        """What keeps it from that, if more than time is needed."""

    async def run(self, stopping: asyncio.Event) -> None:
        """Work until stopped, and leave all in order for the next holder. It is cancelled if the lease is lost."""


async def retry(attempt: Callable[[], Awaitable[T]]) -> T:
    """Try a read until JetStream answers."""
    while True:
        try:
            return await attempt()
        except NatsError as error:
            log.debug("JetStream did not answer", cause=str(error))
            await asyncio.sleep(RETRY)
