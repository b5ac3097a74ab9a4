"""One cluster's streams, and its keys as last read."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Generic, NamedTuple

from msgspec.structs import replace

from trigg.daemon.config.cluster import Cluster
from trigg.daemon.config.errors import RunError
from trigg.daemon.store.jetstream import keys
from trigg.daemon.store.jetstream.client import Nats, NatsError
from trigg.daemon.store.jetstream.keys import KEYS, ClusterConfig, IntakeLease, L, Value
from trigg.daemon.store.jetstream.snapshots import Snapshots
from trigg.daemon.store.jetstream.stream import RETRY, ConflictError, Stream
from trigg.daemon.tasks import may_go_unawaited

Messages = Sequence[tuple[str, bytes]]


class Entry(NamedTuple):
    revision: int
    value: Value


class ClusterStore:
    """A call that fails raises NatsError."""

    def __init__(self, settings: Cluster) -> None:
        self.name, self.nats = settings.name, Nats(settings)
        self.stream = Stream(self.nats, settings.name, f"{settings.name}.log")
        self.snapshots = Snapshots(self.nats, settings.name)
        self.news = f"{settings.name}.news"
        """The subject on which writers say that there is something to read. It is only a hint, and is not stored."""
        self.keys: dict[str, Entry] = {}
        self.position = 0
        """Up to which the keys have been read."""

    @classmethod
    @contextlib.asynccontextmanager
    async def opened(cls, settings: Cluster) -> AsyncIterator["ClusterStore"]:
        """For a command. What fails inside the block raises RunError."""
        store = cls(settings)
        try:
            await store.nats.connect()
            staying = asyncio.create_task(store.nats.stay_connected())
            try:
                yield store
            finally:
                staying.cancel()
        except NatsError as error:
            raise RunError(f"The NATS servers under [cluster]: {error}.") from None
        finally:
            await store.nats.close()

    async def create(self) -> None:
        """Make the streams, unless they exist."""
        await self.snapshots.create(self.nats.settings.replicas)
        await self.stream.create(self.nats.settings.replicas, allow_atomic=True)

    async def read_keys(self, at_least: int = 0) -> None:
        """Bring the keys up to date. The replica that answers may be behind: it must have reached `at_least`."""
        for attempt in range(10):
            for message in await self.stream.read_all(f"{KEYS}*", self.position):
                name = message.subject.removeprefix(KEYS)
                self.note(name, Entry(message.position, keys.decode(name, message.data)))
                self.position = max(self.position, message.position)
            if self.position >= at_least:
                return
            await asyncio.sleep(0.005 * attempt)
        raise NatsError("the replicas that answer are behind")

    async def read_keys_now(self) -> None:
        """Bring the keys up to what the leader has."""
        last = await self.stream.latest(f"{KEYS}*")
        await self.read_keys(last.position if last else 0)

    def note(self, name: str, entry: Entry) -> None:
        if entry.revision > self.revision(name):
            self.keys[name] = entry

    def revision(self, name: str) -> int:
        return self.keys[name].revision if name in self.keys else 0

    @property
    def cluster_config(self) -> ClusterConfig | None:
        value = self.keys[keys.CONFIGURATION].value if keys.CONFIGURATION in self.keys else None
        return value if isinstance(value, ClusterConfig) else None

    def lease(self, name: str, kind: type[L]) -> L:
        """As last read. One that has never been taken is blank."""
        value = self.keys[name].value if name in self.keys else None
        return value if isinstance(value, kind) else kind()

    def intakes(self) -> dict[str, IntakeLease]:
        """The lease of every intake that there has been."""
        return {name: entry.value for name, entry in self.keys.items() if isinstance(entry.value, IntakeLease)}

    def holder(self, name: str) -> str:
        return getattr(self.keys[name].value, "holder", "") if name in self.keys else ""

    async def swap(
        self,
        name: str,
        revision: int,
        value: Value,
        messages: Messages = (),
        on_fault: Callable[[NatsError], None] | None = None,
    ) -> int:
        """As Stream.swap. Given `on_fault`, it tries until it knows the outcome, or `on_fault` raises."""
        data, write = keys.encode(value), secrets.token_hex(8)
        while True:
            try:
                revision = await self.stream.swap(KEYS + name, revision, data, messages, write=write)
                break
            except NatsError as error:
                if on_fault is None:
                    raise
                on_fault(error)
                await asyncio.sleep(RETRY)
        self.note(name, Entry(revision, value))
        if messages:
            kinds = {subject.partition(".")[0] for subject, _ in messages}
            with contextlib.suppress(NatsError):
                await self.nats.publish(self.news, " ".join(kinds).encode())
        return revision


class Held(Generic[L]):
    """A lease that this process has taken. Every write through it fails once another has taken it."""

    def __init__(self, store: ClusterStore, name: str, revision: int, value: L, seized: bool = False) -> None:
        self.name, self.revision = name, revision
        self.seized_at = revision if seized else None
        """If it was taken from a holder who had not given it up, the position in the stream at which that was."""
        self.value: L = value
        self.lost = asyncio.Event()
        self.fault = ""
        """Why a write is waiting, if one is."""
        self._store, self._turn = store, asyncio.Lock()

    async def update(self, change: Callable[[L], L] = lambda value: value, messages: Messages = ()) -> int:
        """Change the value and add messages, however long that takes, and return the revision. Raises ConflictError."""
        writing = asyncio.ensure_future(self._write(change, messages))
        may_go_unawaited(writing)
        return await asyncio.shield(writing)  # or the revision would be unknown after a cancellation

    async def release(self) -> None:
        await self.update(lambda value: replace(value, holder=""))

    async def _write(self, change: Callable[[L], L], messages: Messages) -> int:
        async with self._turn:
            value = change(self.value)
            try:
                self._check()
                self.revision = await self._store.swap(self.name, self.revision, value, messages, self._check)
            except ConflictError:
                self.lost.set()
                raise
            self.value, self.fault = value, ""
            return self.revision

    def _check(self, fault: NatsError | None = None) -> None:
        self.fault = str(fault or "")
        if self.lost.is_set():
            raise ConflictError(self.name)
