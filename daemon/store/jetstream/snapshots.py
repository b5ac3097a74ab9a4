"""Snapshots in the object store. Each has a new name, and counts only once its partition's lease names it."""

import asyncio
import base64
import io
import secrets
from collections.abc import Collection, Sequence

from nats.js.api import ObjectMeta, ObjectMetaOptions
from nats.js.object_store import ObjectStore

from trigg.daemon.store import formats
from trigg.daemon.store.interface import Arrays, Checkpoint, DamagedError
from trigg.daemon.store.jetstream.client import Nats, NatsError, translating
from trigg.daemon.store.jetstream.keys import Saved
from trigg.daemon.store.jetstream.stream import RETRY, Message, Stream
from trigg.daemon.store.snapshot import read_arrays, write_arrays

CHUNK = 2**19
CHUNKS_AT_ONCE = 4  # heartbeats queue behind them
TRIES = 5  # at one part of a snapshot, before what has been read of it is given up
SWEEPS = 12  # for which an object must be unused and unchanged, as its upload may only have stalled


def serialised(arrays: Arrays) -> io.BytesIO:
    """A copy of the arrays, as a snapshot's bytes."""
    file = io.BytesIO()
    write_arrays(file, arrays)
    file.seek(0)
    return file


class Snapshots:
    """A call that fails raises NatsError."""

    def __init__(self, nats: Nats, bucket: str) -> None:
        self._nats, self._bucket = nats, bucket
        self.stream = Stream(nats, f"OBJ_{bucket}", f"$O.{bucket}")
        self._unused: dict[tuple[str, int], int] = {}

    async def create(self, replicas: int | None) -> None:
        await self.stream.create(replicas, subjects=[f"$O.{self._bucket}.{kind}.>" for kind in "CM"])

    async def put(self, partition: int, position: int, file: io.BytesIO) -> Saved:
        name = f"partition-{partition}-{position}-{secrets.token_hex(4)}"
        meta = ObjectMeta(name=name, options=ObjectMetaOptions(max_chunk_size=min(CHUNK, self._nats.largest)))
        with translating():
            store = ObjectStore(self._bucket, self.stream.name, self._nats.client.jetstream(timeout=5))
            info = await store.put(name, file, meta)
        return Saved(position, name, info.nuid, info.size or 0)

    async def checkpoint(self, kept: Sequence[Saved]) -> Checkpoint:
        """The newest of these that is sound. Raises DamagedError if none is."""
        faults: list[str] = []
        for saved in reversed(kept):
            if not saved.name:
                return Checkpoint(saved.position, None, faults)
            try:
                file = await self._get(saved)
                version, arrays = await asyncio.to_thread(read_arrays, file, saved.size, f"The snapshot {saved.name}")
            except DamagedError as error:
                faults.append(str(error))
            else:
                formats.upgrade(arrays, version, f"The snapshot {saved.name}")
                return Checkpoint(saved.position, arrays, faults)
        raise DamagedError(f"{'; '.join(faults)}. Load a backup into a new cluster.")

    async def remove(self, saved: Saved) -> None:
        for subject in _subjects(saved):
            await self.stream.purge(subject)

    async def sweep(self, kept: Collection[Saved]) -> None:
        """Remove what workers left behind that died, or lost their lease, while they wrote a snapshot."""
        used = {subject for saved in kept for subject in _subjects(saved)}
        found = [each for each in (await self.stream.subjects(">")).items() if each[0] not in used]
        self._unused = {each: self._unused.get(each, 0) + 1 for each in found}
        for (subject, _), sweeps in self._unused.items():
            if sweeps > SWEEPS:
                await self.stream.purge(subject)

    async def _get(self, saved: Saved) -> io.BytesIO:
        """nats-py would read through a consumer, which cannot be made while the servers elect a leader."""
        file, after, misses = io.BytesIO(), 0, 0
        while file.tell() < saved.size:
            messages = await self._chunks(saved, after)
            file.writelines(message.data for message in messages)
            if messages:
                after = messages[-1].position
            elif (last := await self.stream.latest(f"C.{saved.chunks}")) is None or last.position <= after:
                raise DamagedError(f"The snapshot {saved.name} is {'cut short' if after else 'missing'}")
            else:  # the replica is behind the leader
                misses += 1
                await asyncio.sleep(min(0.01 * misses, 1))
        file.seek(0)
        return file

    async def _chunks(self, saved: Saved, after: int) -> list[Message]:
        tries = 0
        while True:
            try:
                return (await self.stream.read(f"C.{saved.chunks}", after, CHUNKS_AT_ONCE))[0]
            except NatsError:
                if (tries := tries + 1) == TRIES:
                    raise
                await asyncio.sleep(RETRY * tries)


def _subjects(saved: Saved) -> list[str]:
    return [f"M.{base64.urlsafe_b64encode(saved.name.encode()).decode()}", f"C.{saved.chunks}"] if saved.name else []
