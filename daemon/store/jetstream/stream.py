"""Writing to and reading from a JetStream stream.

A write is one atomic batch that ends by replacing a key, if that is still at the revision that the writer knows: the
compare-and-set of a JetStream key-value store. Because the keys lie in the stream that they guard, whoever has lost one
can add nothing. Reads are direct gets, which any replica answers and which keep no state that could fail over.
"""

import asyncio
import contextlib
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from trigg.daemon.store.jetstream.client import Nats, NatsError

API = "$JS.API"
MORE, WRITE = "Trigg-More", "Trigg-Write"
PAGE, PAGE_BYTES = 500, 8 * 2**20
TIMEOUT = 2.0
BYTES_A_SECOND = 2**20  # the slowest that a write is expected to go
RETRY = 0.1
NO_STREAM, NO_MESSAGE, WRONG_REVISION, NOT_CLUSTERED = 10059, 10037, 10071, 10074
FULL = (10002, 10023, 10047)  # the account, the server, or its storage


class ConflictError(Exception):
    """Another writer has changed the key."""


class Message(NamedTuple):
    """One that was too large for NATS has been put together again, and has the position of its last piece."""

    position: int
    subject: str
    data: bytes


class _Fault(msgspec.Struct):
    description: str = ""
    err_code: int = 0


class _Held(msgspec.Struct):
    seq: int
    data: bytes = b""
    hdrs: bytes = b""


class Stream:
    """Subjects are given without the `prefix` that they all have. A call that fails raises NatsError."""

    def __init__(self, nats: Nats, name: str, prefix: str) -> None:
        self._nats, self.name, self._prefix = nats, name, prefix
        self._writing = asyncio.Semaphore(4)  # the server takes 50 unfinished batches at once, from all workers

    async def exists(self) -> bool:
        try:
            await self._call("INFO", {})
        except NatsError as error:
            if error.code != NO_STREAM:
                raise
            return False
        return True

    async def create(self, replicas: int | None, **options: object) -> None:
        """Unless it exists. With no number of replicas it has three, or one on a lone server."""
        if await self.exists():
            return
        settings = {"name": self.name, "subjects": [f"{self._prefix}.>"], "storage": "file", "discard": "new"}
        settings_and_options = {**settings, "allow_direct": True, "allow_rollup_hdrs": True, **options}
        try:
            await self._call("CREATE", {**settings_and_options, "num_replicas": replicas or 3}, 5 * TIMEOUT)
        except NatsError as error:
            if replicas or error.code != NOT_CLUSTERED:
                raise
            await self._call("CREATE", {**settings_and_options, "num_replicas": 1})

    async def size(self) -> int:
        """The bytes in one replica."""
        return int((await self._call("INFO", {}))["state"]["bytes"])

    async def subjects(self, pattern: str) -> dict[str, int]:
        """How many messages each matching subject has."""
        state = (await self._call("INFO", {"subjects_filter": f"{self._prefix}.{pattern}"}))["state"]
        return {self._short(subject): count for subject, count in state.get("subjects", {}).items()}

    async def purge(self, pattern: str, *, up_to: int | None = None, keep: int | None = None) -> None:
        """Remove the matching messages: all, or those up to a position, or all but the latest few."""
        bound = {"keep": keep} if keep else {} if up_to is None else {"seq": up_to + 1}
        if up_to != 0:  # to the server, a bound of 1 means none
            await self._call("PURGE", {"filter": f"{self._prefix}.{pattern}", **bound}, 5 * TIMEOUT)

    async def latest(self, subject: str) -> Message | None:
        """The last message on a subject, from the leader."""
        held = await self._latest(subject)
        return Message(held.seq, subject, held.data) if held else None

    async def put(self, key: str, value: bytes, timeout: float = TIMEOUT) -> int:
        """Replace a key whatever it holds, and return its revision."""
        return int((await self._request(f"{self._prefix}.{key}", value, timeout, {"Nats-Rollup": "sub"}))["seq"])

    async def swap(
        self, key: str, revision: int, value: bytes, messages: Sequence[tuple[str, bytes]] = (), *, write: str = ""
    ) -> int:
        """Add messages and replace a key, all or nothing, and return its new revision. Raises ConflictError.

        After NatsError it may or may not have happened. To find out, call again with the same `write`.
        """
        write = write or secrets.token_hex(8)
        try:
            async with self._writing:
                return await self._send(key, revision, value, messages, write)
        except NatsError as error:
            if error.code != WRONG_REVISION:
                raise
        held = await self._latest(key)
        if held and f"{WRITE}: {write}".encode() in held.hdrs:
            return held.seq
        if held and held.seq <= revision:
            raise NatsError("the stream's leader is changing")
        raise ConflictError(key)

    async def read(self, pattern: str, after: int, limit: int = PAGE) -> tuple[list[Message], bool]:
        """Some of the matching messages beyond a position, and whether more follow. A replica may be behind."""
        messages: list[Message] = []
        pieces: list[bytes] = []
        while True:
            page, more = await self._page(pattern, after, limit)
            for message, continued in page:
                pieces.append(message.data)
                after = message.position
                if not continued:
                    messages.append(message._replace(data=b"".join(pieces)))
                    pieces.clear()
            if messages or not more:
                return messages, more

    async def read_all(self, pattern: str, after: int) -> list[Message]:
        messages, more = await self.read(pattern, after)
        while more and messages:
            page, more = await self.read(pattern, messages[-1].position)
            messages += page
        return messages

    async def _send(
        self, key: str, revision: int, value: bytes, messages: Sequence[tuple[str, bytes]], write: str
    ) -> int:
        batch, largest, count = secrets.token_hex(8), self._nats.largest, 0
        for subject, data in messages:
            for start in range(0, len(data), largest):
                count += 1
                headers = {"Nats-Batch-Id": batch, "Nats-Batch-Sequence": str(count)}
                headers |= {MORE: "1"} if start + largest < len(data) else {}
                await self._nats.publish(f"{self._prefix}.{subject}", data[start : start + largest], headers)
        headers = {"Nats-Rollup": "sub", "Nats-Expected-Last-Subject-Sequence": str(revision), WRITE: write}
        if count:
            headers |= {"Nats-Batch-Id": batch, "Nats-Batch-Sequence": str(count + 1), "Nats-Batch-Commit": "1"}
        timeout = TIMEOUT + sum(len(data) for _, data in messages) / BYTES_A_SECOND
        return int((await self._request(f"{self._prefix}.{key}", value, timeout, headers))["seq"])

    async def _page(self, pattern: str, after: int, limit: int) -> tuple[list[tuple[Message, bool]], bool]:
        query = {"seq": after + 1, "next_by_subj": f"{self._prefix}.{pattern}", "batch": limit, "max_bytes": PAGE_BYTES}
        with contextlib.suppress(NatsError):  # the replica may have died part way, or be starting
            return await self._direct(msgspec.json.encode(query), TIMEOUT)
        await asyncio.sleep(RETRY)
        return await self._direct(msgspec.json.encode(query), 2 * TIMEOUT)

    async def _direct(self, query: bytes, timeout: float) -> tuple[list[tuple[Message, bool]], bool]:
        page: list[tuple[Message, bool]] = []
        async with self._nats.asking(f"{API}.DIRECT.GET.{self.name}", query, timeout, repeat=True) as next_reply:
            while True:
                reply = await next_reply()
                headers = reply.headers or {}
                if "Status" in headers:
                    break
                if int(headers["Nats-Last-Sequence"]) != (page[-1][0].position if page else 0):
                    raise NatsError("a part of an answer was lost")
                message = Message(int(headers["Nats-Sequence"]), self._short(headers["Nats-Subject"]), reply.data)
                page.append((message, MORE in headers))
        if headers["Status"] not in ("204", "404"):
            raise NatsError(f"a read was refused: {headers.get('Description', headers['Status'])}")
        last = page[-1][0].position if page else 0
        if int(headers.get("Nats-Last-Sequence", last)) != last:
            raise NatsError("a part of an answer was lost")
        return page, int(headers.get("Nats-Num-Pending", 0)) > 0

    async def _latest(self, subject: str) -> _Held | None:
        try:
            answer = await self._call("MSG.GET", {"last_by_subj": f"{self._prefix}.{subject}"})
        except NatsError as error:
            if error.code != NO_MESSAGE:
                raise
            return None
        return msgspec.convert(answer["message"], _Held)

    async def _call(self, verb: str, body: object, timeout: float = TIMEOUT) -> dict[str, Any]:
        return await self._request(f"{API}.STREAM.{verb}.{self.name}", msgspec.json.encode(body), timeout)

    async def _request(
        self, subject: str, data: bytes, timeout: float, headers: dict[str, str] | None = None
    ) -> dict[str, Any]:
        async with self._nats.asking(subject, data, timeout, headers) as next_reply:
            answer = msgspec.json.decode((await next_reply()).data, type=dict[str, Any])
        if "error" in answer:
            fault = msgspec.convert(answer["error"], _Fault)
            advice = ". It is full: raise max_file_store, or the account's limit" * (fault.err_code in FULL)
            raise NatsError(f"JetStream says: {fault.description}{advice}", fault.err_code)
        return answer

    def _short(self, subject: str) -> str:
        return subject[len(self._prefix) + 1 :]
