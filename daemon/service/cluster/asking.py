"""Reaching every partition from any worker, over NATS requests."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Collection

import msgspec
import structlog
from nats.aio.msg import Msg

from trigg.daemon.engine.records import Command
from trigg.daemon.outputs.questions import Question, pack
from trigg.daemon.outputs.source import UnavailableError, read
from trigg.daemon.service.cluster.partition import HeldPartition, Partitions
from trigg.daemon.store.jetstream.client import NatsError
from trigg.daemon.store.jetstream.keys import PARTITION
from trigg.daemon.store.jetstream.stream import MORE, ConflictError

WAIT = 15.0  # seconds for a partition to find a new holder
SIGN_OF_LIFE, PATIENCE = 0.5, 3.0
Answers = dict[int, msgspec.Raw]
log = structlog.get_logger()


class Request(msgspec.Struct, frozen=True):
    """A question or a command. With neither, it asks for the counts of observations."""

    question: bytes | None = None
    command: Command | None = None


class Asking:
    """Both ends of the requests."""

    def __init__(self, partitions: Partitions) -> None:
        self._partitions, self._context = partitions, partitions.context
        self._store, self._membership = self._context.store, self._context.membership
        self._replying: set[asyncio.Task[None]] = set()

    def subject(self, worker: str) -> str:
        return f"{self._store.name}.ask.{worker}"

    async def ask(self, request: Request, numbers: Collection[int], *, partly: bool = False) -> list[msgspec.Raw]:
        """The answers of these partitions in order. Unless it may answer `partly`, it waits for any that is moving."""
        answers: Answers = {}
        deadline = time.monotonic() + WAIT
        while True:
            by_holder = defaultdict(list)
            for number in numbers:
                holder = self._store.holder(f"{PARTITION}{number}")
                if number not in answers and holder in self._membership.members:
                    by_holder[holder].append(number)
            for found in await asyncio.gather(*(self._ask_one(request, *each) for each in by_holder.items())):
                answers |= found
            if partly or len(answers) == len(numbers):
                return [answers[number] for number in numbers if number in answers]
            if time.monotonic() > deadline:
                raise UnavailableError("Some series have no worker for now. /readyz has the cause; try again soon.")
            await asyncio.sleep(0.1)

    async def on_request(self, message: Msg) -> None:
        self._replying.add(task := asyncio.create_task(self._reply(message)))
        task.add_done_callback(self._replying.discard)

    async def _ask_one(self, request: Request, worker: str, numbers: list[int]) -> Answers:
        if worker == self._membership.id:
            return await self._answer(request, numbers)
        pieces: list[bytes] = []
        try:
            data = msgspec.msgpack.encode((request, numbers))
            async with self._store.nats.asking(self.subject(worker), data, PATIENCE) as next_reply:
                while MORE in ((reply := await next_reply()).headers or {}):
                    pieces.append(reply.data)
            return msgspec.msgpack.decode(b"".join([*pieces, reply.data]), type=Answers)
        except (NatsError, msgspec.DecodeError) as error:
            if request.command and (pieces or "no answer" in str(error)):  # it is not safe to send again
                raise UnavailableError("The series' worker fell silent. See whether it took the action.") from None
            return {}

    async def _reply(self, message: Msg) -> None:
        nats = self._store.nats
        try:
            answering = asyncio.ensure_future(
                self._answer(*msgspec.msgpack.decode(message.data, type=tuple[Request, list[int]]))
            )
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

    async def _answer(self, request: Request, numbers: list[int]) -> Answers:
        """For those that this worker is sure to hold."""
        answers = {}
        for number in numbers:
            partition = self._partitions.held.get(number)
            if partition and partition.serving and self._membership.in_touch:
                with contextlib.suppress(ConflictError):
                    answers[number] = msgspec.Raw(await _carry_out(request, partition))
        return answers


async def _carry_out(request: Request, partition: HeldPartition) -> bytes:
    if request.question:
        question = Question.unpacked(request.question)
        return await read(partition.worker.reading, lambda engine: pack(question(engine)))
    if request.command:
        await partition.submit(request.command)
    return pack(partition.worker.outcomes)
