"""Taking the leases that should be this worker's, and giving up the others."""

import asyncio
import contextlib
import functools
import gc
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import structlog
from msgspec.structs import replace

from trigg.daemon.config.cluster import intakes_of
from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.service.cluster.handler import Context, LeaseHandler
from trigg.daemon.service.cluster.sharing import share_out
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.keys import DELIVERY, INTAKE, DeliveryLease, IntakeLease, PartitionLease
from trigg.daemon.store.jetstream.store import Held
from trigg.daemon.store.jetstream.stream import ConflictError
from trigg.daemon.tasks import first

KINDS: dict[str, Any] = {"partition": PartitionLease, "intake": IntakeLease, DELIVERY: DeliveryLease}
log = structlog.get_logger()


def kind_of(name: str) -> str:
    return name.partition("-")[0]


@dataclass
class _Holding:
    stopping: asyncio.Event = field(default_factory=asyncio.Event)
    lease: Held[Any] | None = None
    handler: LeaseHandler | None = None


class Leases:
    """`handler_for` gives the work that goes with a lease."""

    def __init__(self, context: Context, handler_for: Callable[[Held[Any]], LeaseHandler]) -> None:
        self._context, self._handler_for = context, handler_for
        self._store, self._membership = context.store, context.membership
        self._holdings: dict[str, _Holding] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._plan: dict[str, str] = {}
        self.willing = False
        for kind in KINDS:
            context.self_metrics.leases.labels(kind).set_function(functools.partial(self._count, kind))

    @property
    def handlers(self) -> dict[str, LeaseHandler]:
        return {name: each.handler for name, each in self._holdings.items() if each.handler}

    def unsettled(self) -> Counter[str]:
        """By kind, how many leases are not yet served by the worker that should hold them."""
        members = self._membership.members
        return Counter(
            kind_of(name)
            for names in self._wanted()
            for name in names
            if (holder := self._store.holder(name)) != self._plan.get(name) or name not in members[holder].serving
        )

    def review(self) -> None:
        """Act on the keys as they have just been read."""
        me, members = self._membership.id, self._membership.members
        willing = [worker for worker, member in members.items() if member.willing and (worker != me or self.willing)]
        self._plan = {}
        for names in self._wanted():
            self._plan |= share_out({name: self._store.holder(name) for name in names}, willing)
        for name, holding in self._holdings.items():
            if holding.lease and holding.handler and self._store.holder(name) != me:
                holding.lease.lost.set()
            elif self._plan.get(name) != me:
                holding.stopping.set()
        for name, worker in self._plan.items():
            holder = self._store.holder(name)
            if worker == me and name not in self._holdings and (holder == me or holder not in members):
                self._start(name)

    async def watch(self) -> None:
        """Raise what a handler raises."""
        await asyncio.shield(self._failure)

    async def give_up(self) -> None:
        """Stop all handlers in order, and release their leases."""
        self.willing = False
        self._membership.notify()
        for holding in self._holdings.values():
            holding.stopping.set()
        if self._tasks:
            await asyncio.wait(self._tasks)

    async def abandon(self) -> None:
        """End all handlers at once."""
        self.willing = False
        for holding in self._holdings.values():
            if holding.lease:
                holding.lease.lost.set()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _count(self, kind: str) -> int:
        return sum(kind_of(name) == kind for name in self.handlers)

    def _wanted(self) -> tuple[list[str], list[str]]:
        """The leases that are spread evenly among themselves. An intake that was removed stays until it is drained."""
        shared = self._context.terms.shared
        intakes = {INTAKE + name for name in intakes_of(shared.feeds, shared.intakes)}
        intakes |= {name for name, lease in self._store.intakes().items() if lease.feeds}
        return [partition_lease(number) for number in range(shared.partitions)], [*sorted(intakes), DELIVERY]

    def _start(self, name: str) -> None:
        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            del self._holdings[name]
            self._membership.notify()
            if not any(each.stopping.is_set() for each in self._holdings.values()):
                asyncio.get_running_loop().call_later(1, gc.collect)  # an engine is held by cycles, and may be large
            if not task.cancelled() and (error := task.exception()) and not self._failure.done():
                self._failure.set_exception(error)

        holding = self._holdings[name] = _Holding()
        value, revision = self._store.lease(name, KINDS[kind_of(name)]), self._store.revision(name)
        self._tasks.add(task := asyncio.create_task(self._hold(name, holding, value, revision)))
        task.add_done_callback(ended)

    async def _hold(self, name: str, holding: _Holding, value: Any, revision: int) -> None:
        before, value = value.holder, replace(value, holder=self._membership.id)
        try:
            revision = await self._store.swap(name, revision, value)
            lease = holding.lease = Held(self._store, name, revision, value, seized=bool(before))
        except (ConflictError, NatsError):
            return  # the next review sees who has it
        self._note("taken", name, **({"from_worker": before} if before else {}))
        holding.handler = self._handler_for(lease)
        with contextlib.suppress(ConflictError):
            await first(holding.handler.run(holding.stopping), lease.lost.wait())
            holding.handler = None
            await lease.release()
            self._note("released", name)
            return
        self._note("lost", name)

    def _note(self, change: str, name: str, **more: str) -> None:
        self._context.self_metrics.lease_changes.labels(change).inc()
        (log.warning if change == "lost" else log.info)(f"A lease was {change}", lease=name, **more)
