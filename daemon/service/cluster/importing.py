"""Loading a file's history into a running cluster.

The command joins as a member and takes the leases of the feed's intakes, so that live messages wait in the broker until
the history is in. If it dies, the leases run out like a worker's.
"""

import asyncio
import contextlib
import socket
import time
from collections import Counter, deque
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from trigg.daemon.config.cluster import intakes_of
from trigg.daemon.config.errors import RunError
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Observations
from trigg.daemon.engine.partitioning.placement import Placement
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.outputs.source import UnavailableError
from trigg.daemon.outputs.status import version
from trigg.daemon.service.cluster import configuration
from trigg.daemon.service.cluster.asking import Asking
from trigg.daemon.service.cluster.membership import Membership
from trigg.daemon.service.pipeline.importing import NEVER_SEEN, Import, Imported, Known, Overlap, known_of
from trigg.daemon.store.jetstream import journal, keys
from trigg.daemon.store.jetstream.keys import INTAKE, KEYS, IntakeLease, Member
from trigg.daemon.store.jetstream.store import ClusterStore, Held
from trigg.daemon.store.jetstream.stream import ConflictError
from trigg.daemon.tasks import first

AHEAD = 64  # commits that may wait for the slowest partition
ASKED_BYTES = 2**18
FORGOTTEN_AT_ONCE = 5000
UNSERVED = 30.0  # seconds for which a partition may be without a worker
_PART_WAY = "The import lost touch with the cluster part way. Once that is ready, run it again with --replace."


async def import_into_cluster(
    config: Config, data: Dataset, overlap: Overlap, on_progress: Callable[[float], None]
) -> Imported:
    """Learn from the rows without raising events. Raises InputError or RunError."""
    async with ClusterStore.opened(configuration.settings_of(config)) as store:
        in_force = await configuration.in_force(store)
        configuration.check_format(in_force)
        configuration.check_agrees(config, in_force)
        importer = _Importer(
            store, config, Placement(configuration.settings_of(config).partitions, in_force.ties), data
        )
        await importer.membership.heartbeat()
        importing = asyncio.ensure_future(importer.run(overlap, on_progress))
        try:
            await first(importing, importer.membership.run())
        except UnavailableError:
            not_ready = "The cluster's workers must be running and ready. See `trigg status`."
            raise RunError(_PART_WAY if importer.has_begun else not_ready) from None
        except ConflictError:
            raise RunError(_PART_WAY) from None
        finally:
            await importer.membership.leave()
        return importing.result()


class _Importer:
    def __init__(self, store: ClusterStore, config: Config, placement: Placement, data: Dataset) -> None:
        self._store, self._config, self._placement, self._data = store, config, placement, data
        self._partitions, self._of_series = range(placement.count), placement.of(data.feed.name, data.keys)
        self.membership = Membership(store, lambda: Member(socket.gethostname(), "", version()), lambda: None)
        self._asking = Asking(store, self.membership)
        self.has_begun = False

    async def run(self, overlap: Overlap, on_progress: Callable[[float], None]) -> Imported:
        feed, intakes = (
            self._data.feed.name,
            intakes_of(self._config.feeds, configuration.settings_of(self._config).intakes),
        )
        await self._asking.counts(self._partitions)
        leases = [await self._seize(INTAKE + name) for name, intake in intakes.items() if feed in intake.feeds]
        head = await self._store.stream.latest(journal.MANIFESTS)
        await self._until_applied(head.position if head else 0)
        before = (await self._asking.counts(self._partitions)).get(feed, {})
        planned = Import(self._data, await self._known(), overlap)
        self.has_begun = True
        await self._commit(planned, leases[0], on_progress)
        outcomes = Counter((await self._asking.counts(self._partitions))[feed])
        outcomes.subtract(before)
        return planned.result(outcomes)

    async def _seize(self, name: str) -> Held[IntakeLease]:
        """Its holder finds at its next commit that it has lost the lease, and acknowledges nothing more."""
        while True:
            latest = await self._store.stream.latest(KEYS + name)
            value = keys.decode(name, latest.data) if latest else IntakeLease()
            assert isinstance(value, IntakeLease)
            if (holder := self.membership.members.get(value.holder)) and not holder.url:
                raise RunError("Another import is under way. Wait until it has ended.")
            value = replace(value, holder=self.membership.id)
            with contextlib.suppress(ConflictError):
                revision = await self._store.swap(name, latest.position if latest else 0, value)
                return Held(self._store, name, revision, value)

    async def _known(self) -> Known:
        data = self._data
        known = Known(np.full(len(data.keys), NEVER_SEEN), [""] * len(data.keys), None)
        at_once = max(1, ASKED_BYTES // max(map(len, data.keys), default=1) // 4)
        for number in self._partitions:
            own = np.flatnonzero(self._of_series == number)
            for places in (own[start : start + at_once] for start in range(0, len(own), at_once)):
                query = known_of(data.feed.name, [data.keys[place] for place in places.tolist()])
                (found,) = await self._asking.ask(query, [number])
                known.last_times[places], known = found.last_times, known._replace(latest=found.latest)
                for place, identity in zip(places.tolist(), found.ids, strict=True):
                    known.ids[place] = identity
        return known

    async def _commit(self, planned: Import, lease: Held[IntakeLease], on_progress: Callable[[float], None]) -> None:
        dealer, waiting, done = journal.Dealer(self._config.feeds, self._placement), deque[int](), 0
        for number in self._partitions:
            own = [command for place, command in planned.forget.items() if self._of_series[place] == number]
            for start in range(0, len(own), FORGOTTEN_AT_ONCE):
                await lease.update(messages=journal.for_one(own[start : start + FORGOTTEN_AT_ONCE], number))
        for record in planned.records():
            waiting.append(await lease.update(messages=dealer.messages([record])) - 1)
            if len(waiting) > AHEAD:
                await self._until_applied(waiting.popleft())
            done += len(record.times) if isinstance(record, Observations) else 0
            on_progress(done / len(planned.kept.times))
        await self._until_applied(waiting[-1] if waiting else 0)

    async def _until_applied(self, position: int) -> None:
        """A slow partition is waited for. One that stays without a worker raises UnavailableError."""

        def reached(name: str) -> int | None:
            holder = self.membership.members.get(self._store.holder(name))
            return (holder.reached or 0) if holder and name in holder.serving else None

        served_at = time.monotonic()
        while True:
            found = [each for number in self._partitions if (each := reached(partition_lease(number))) is not None]
            if len(found) == len(self._partitions):
                if min(found) >= position:
                    return
                served_at = time.monotonic()
            elif time.monotonic() > served_at + UNSERVED:
                raise UnavailableError
            await self.membership.next_heartbeat()
