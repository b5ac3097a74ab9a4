"""Reaching every partition from any member, over NATS requests."""

import asyncio
import contextlib
import math
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Awaitable, Callable, Collection
from typing import TypeVar

import msgspec
import structlog
from nats.aio.msg import Msg

from trigg.daemon.engine.contract.records import Command
from trigg.daemon.outputs.leases import partition_lease
from trigg.daemon.outputs.queries import Query, pack
from trigg.daemon.outputs.source import Counts, UnavailableError, read, summed
from trigg.daemon.service.cluster.membership import Membership
from trigg.daemon.service.cluster.partition import HeldPartition, Partitions
from trigg.daemon.store.jetstream.client import NatsError, SilenceError
from trigg.daemon.store.jetstream.store import ClusterStore
from trigg.daemon.store.jetstream.stream import MORE, ConflictError

T = TypeVar("T")
WAIT = 15.0  # seconds for a partition to find a new holder
SIGN_OF_LIFE, TIMEOUT = 0.5, 3.0
Answers = dict[int, msgspec.Raw]
log = structlog.get_logger()


class Request(msgspec.Struct, frozen=True):
    """A query or a command. With neither, it asks for the counts of observations."""

    query: bytes | None = None
    command: Command | None = None


def subject_of(store: ClusterStore, worker: str) -> str:
    return f"{store.name}.ask.{worker}"


class Asking:
    """Unless it may answer `partly`, a call waits for partitions that are moving, and may raise UnavailableError."""

    def __init__(
        self,
        store: ClusterStore,
        membership: Membership,
        own: Callable[[Request, list[int]], Awaitable[Answers]] | None = None,
    ) -> None:
        self._store, self._membership, self._own = store, membership, own
        self._incomplete_at = -math.inf
        self._unfinished: set[asyncio.Task[Answers]] = set()

    @property
    def incomplete(self) -> bool:
        """Whether an answer has just been given without some partitions."""
        return time.monotonic() < self._incomplete_at + 1

    async def ask(self, query: Query[T], numbers: Collection[int], *, partly: bool = False) -> list[T]:
        """The answers of these partitions, in order."""
        answers = await self._gather(Request(query.packed()), numbers, partly)
        return [query.read_answer(each) for each in answers]

    async def find(self, query: Query[T | None], numbers: Collection[int]) -> tuple[int, T] | None:
        """The first answer that is not None, and its partition. It waits for no other."""
        async with contextlib.aclosing(self._answers(Request(query.packed()), numbers, partly=False)) as answers:
            async for number, data in answers:
                if (answer := query.read_answer(data)) is not None:
                    return number, answer
        return None

    async def counts(self, numbers: Collection[int], *, partly: bool = False) -> Counts:
        """What their engines have counted."""
        return summed(map(msgspec.msgpack.decode, await self._gather(Request(), numbers, partly)))

    async def submit(self, command: Command, number: int) -> None:
        await self._gather(Request(command=command), [number], partly=False)

    async def _gather(self, request: Request, numbers: Collection[int], partly: bool) -> list[msgspec.Raw]:
        answers = {number: data async for number, data in self._answers(request, numbers, partly)}
        if len(answers) < len(numbers):
            self._incomplete_at = time.monotonic()
        return [answers[number] for number in numbers if number in answers]

    async def _answers(
        self, request: Request, numbers: Collection[int], partly: bool
    ) -> AsyncGenerator[tuple[int, msgspec.Raw]]:
        """Each partition with its answer, as they come."""
        missing, deadline = set(numbers), time.monotonic() + WAIT
        while True:
            by_holder = defaultdict(list)
            for number in sorted(missing):
                if (holder := self._store.holder(partition_lease(number))) in self._membership.members:
                    by_holder[holder].append(number)
            asked = [asyncio.create_task(self._ask_one(request, *each)) for each in by_holder.items()]
            for task in asked:  # one that is no longer awaited runs on, since it may be reading an engine
                self._unfinished.add(task)
                task.add_done_callback(self._unfinished.discard)
            for next_done in asyncio.as_completed(asked):
                for number, data in (await next_done).items():
                    missing.discard(number)
                    yield number, data
            if partly or not missing:
                return
            if time.monotonic() > deadline:
                raise UnavailableError("Some series have no worker for now. /readyz has the cause; try again soon.")
            await asyncio.sleep(0.1)

    async def _ask_one(self, request: Request, worker: str, numbers: list[int]) -> Answers:
        if self._own and worker == self._membership.id:
            return await self._own(request, numbers)
        pieces: list[bytes] = []
        try:
            data = msgspec.msgpack.encode((request, numbers))
            async with self._store.nats.asking(subject_of(self._store, worker), data, TIMEOUT) as next_reply:
                while MORE in ((reply := await next_reply()).headers or {}):
                    pieces.append(reply.data)
            return msgspec.msgpack.decode(b"".join([*pieces, reply.data]), type=Answers)
        except (NatsError, msgspec.DecodeError) as error:
            if request.command and isinstance(error, SilenceError):  # so it is not safe to send again
                raise UnavailableError("The series' worker fell silent. See whether it took the action.") from None
            return {}


class Answering:
    """The other end. A slow answer is preceded by signs of life, and a long one comes in pieces."""

    def __init__(self, partitions: Partitions) -> None:
        self._partitions, self._context = partitions, partitions.context
        self._replying: set[asyncio.Task[None]] = set()

    async def on_request(self, message: Msg) -> None:
        self._replying.add(task := asyncio.create_task(self._reply(message)))
        task.add_done_callback(self._replying.discard)

    async def answer(self, request: Request, numbers: list[int]) -> Answers:
        """For those of the partitions that this worker is sure to hold."""
        answers = {}
        for number in numbers:
            partition = self._partitions.held.get(number)
            if partition and partition.serving and self._context.membership.in_touch:
                with contextlib.suppress(ConflictError):
                    answers[number] = msgspec.Raw(await _carry_out(request, partition))
        return answers

    async def _reply(self, message: Msg) -> None:
        nats = self._context.store.nats
        try:
            request, numbers = msgspec.msgpack.decode(message.data, type=tuple[Request, list[int]])
            answering = asyncio.ensure_future(self.answer(request, numbers))
            while not (await asyncio.wait([answering], timeout=SIGN_OF_LIFE))[0]:
                await nats.publish(message.reply, b"", {MORE: "1"})
            data, largest = msgspec.msgpack.encode(answering.result()), nats.largest
            for start in range(0, len(data), largest):
                more = {MORE: "1"} if start + largest < len(data) else None
                await nats.publish(message.reply, data[start : start + largest], more)
        except NatsError:
            return
        except Exception:
            log.exception("A request from another worker could not be answered")


async def _carry_out(request: Request, partition: HeldPartition) -> bytes:
    if request.query:
        query = Query.unpacked(request.query)
        return await read(partition.worker.reading, lambda engine: pack(query(engine)))
    if request.command:
        await partition.submit(request.command)
    return pack(partition.worker.outcomes)
