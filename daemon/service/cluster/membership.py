"""Which workers are alive. No two machines' clocks are compared, and safety does not rest on any of this."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Callable
from typing import NamedTuple

import structlog
from msgspec.structs import replace

from trigg.daemon.config.errors import RunError
from trigg.daemon.store.jetstream import keys
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.keys import KEYS, WORKER, Member
from trigg.daemon.store.jetstream.store import ClusterStore

HEARTBEAT = 0.5
LEASE = 5.0
"""A worker is given up when it has been silent for so many seconds…"""
WITNESSED = 2.0
"""…during this many of which our own heartbeats got through. So an outage of JetStream ends nobody's lease."""
MARGIN = 1.0  # seconds before its leases could be taken, at which a worker stops acting on them
MOVE_ON = 3.0  # seconds without a heartbeat, after which another server is tried
log = structlog.get_logger()


class _Seen(NamedTuple):
    revision: int
    time: float
    witnessed: float


class Membership:
    """Sends this worker's heartbeats, and reads the cluster's keys after each."""

    def __init__(
        self, store: ClusterStore, describe: Callable[[], Member], after_heartbeat: Callable[[], None]
    ) -> None:
        self._store, self._describe, self._after_heartbeat = store, describe, after_heartbeat
        self.id = secrets.token_hex(6)
        self.members: dict[str, Member] = {}
        """Those that are alive, by id."""
        self.dead: list[str] = []
        self.fault = ""
        self._seen: dict[str, _Seen] = {}
        self._witnessed, self._heartbeat_at = 0.0, time.monotonic() - LEASE
        self._heartbeat_sent, self._notified = asyncio.Event(), asyncio.Event()

    @property
    def silence(self) -> float:
        """Seconds since the last heartbeat that got through was begun."""
        return time.monotonic() - self._heartbeat_at

    @property
    def in_touch(self) -> bool:
        """Whether nobody can have given this worker up."""
        return self.silence < LEASE - MARGIN

    async def until_in_touch(self) -> None:
        while not self.in_touch:
            await self.next_heartbeat()

    async def next_heartbeat(self) -> None:
        await self._heartbeat_sent.wait()

    def notify(self) -> None:
        """Tell the others soon: something has changed."""
        self._notified.set()

    async def run(self) -> None:
        moved_on, listened = time.monotonic(), False
        while True:
            self._notified.clear()
            try:
                await self.heartbeat()
                listened = False
            except NatsError as error:
                if not self.in_touch and self.fault != str(error):
                    log.error("Out of touch with the cluster; acknowledging and sending nothing", cause=str(error))
                    self.fault = str(error)
                if min(self.silence, time.monotonic() - moved_on) > MOVE_ON:
                    self._store.nats.move_on()
                    moved_on = time.monotonic()
                self.notify()
                listened = listened or await self._listen()
            await asyncio.sleep(HEARTBEAT / 5)
            for _ in range(4):
                await asyncio.sleep(0 if self._notified.is_set() else HEARTBEAT / 5)

    async def leave(self) -> None:
        """Say that this member is gone, so that nobody waits for its leases to run out."""
        with contextlib.suppress(NatsError):
            await self._store.stream.put(KEYS + WORKER + self.id, keys.encode(replace(self._describe(), gone=True)), 1)

    async def heartbeat(self) -> None:
        """Raises NatsError."""
        began, read_to = time.monotonic(), self._store.position
        revision = await self._store.stream.put(KEYS + WORKER + self.id, keys.encode(self._describe()), 2 * HEARTBEAT)
        if revision <= read_to:
            raise RunError(f'The stream "{self._store.name}" has been deleted and made anew. Start this worker again.')
        await self._store.read_keys(revision)
        if self.fault:
            log.info("In touch with the cluster again")
        self._witnessed += min(began - self._heartbeat_at, HEARTBEAT)
        self._heartbeat_at, self.fault = began, ""
        self._judge(began)
        self._after_heartbeat()
        self._heartbeat_sent.set()
        self._heartbeat_sent = asyncio.Event()

    async def _listen(self) -> bool:
        """Try to read the last heartbeats before an outage. Found only after it, they would count as new."""
        with contextlib.suppress(NatsError, TimeoutError):
            async with asyncio.timeout(HEARTBEAT):
                await self._store.read_keys()
            self._note_heartbeats()
            return True
        return False

    def _note_heartbeats(self) -> dict[str, Member]:
        """Every member that has a key, by id."""
        found = {}
        for name, (revision, member) in self._store.keys.items():
            if isinstance(member, Member):
                found[worker := name.removeprefix(WORKER)] = member
                if worker not in self._seen or self._seen[worker].revision != revision:
                    self._seen[worker] = _Seen(revision, time.monotonic(), self._witnessed)
        return found

    def _judge(self, now: float) -> None:
        """`now` is from before the keys were read, in case this process was paused since."""
        self.members, self.dead = {}, []
        for worker, member in self._note_heartbeats().items():
            silence, witnessed = now - self._seen[worker].time, self._witnessed - self._seen[worker].witnessed
            if not (member.gone or (silence > LEASE and witnessed >= WITNESSED)):
                self.members[worker] = member
            elif silence < 20 * LEASE:
                self.dead.append(worker)
            else:
                del self._seen[worker], self._store.keys[WORKER + worker]
