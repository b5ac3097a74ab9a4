"""Matching replies to requests, and repeating a request that may have gone to a server that has died unnoticed.

NATS goes on giving a share of the reads to a replica that is cut off, for a minute or more. So a read is made again
without giving up the first, and whichever is answered first counts.
"""

import asyncio
import contextlib
import itertools
import math
import random
import time
from collections.abc import Awaitable, Callable

from nats.aio.msg import Msg

# Seconds before a request is repeated. A needless repeat may bring megabytes, so haste is kept for when one has helped.
CALM, HASTY, GROWTH = 0.25, 0.02, 1.4
HASTE_LASTS = 5.0


class Inbox:
    """Where the replies to one client's requests arrive."""

    def __init__(self) -> None:
        self.prefix, self._tokens = f"_INBOX.{random.getrandbits(96):x}", itertools.count()
        self.waiting: dict[str, asyncio.Queue[Msg]] = {}
        self.lost_one_at = -math.inf

    def new_address(self) -> str:
        return f"{self.prefix}.{next(self._tokens)}"

    async def on_reply(self, message: Msg) -> None:
        if replies := self.waiting.get(message.subject):
            replies.put_nowait(message)


class Exchange:
    """One request and its replies. `publish` sends the request, given the address to reply to."""

    def __init__(self, inbox: Inbox, publish: Callable[[str], Awaitable[None]], *, repeat: bool) -> None:
        self._inbox, self._publish, self._repeat = inbox, publish, repeat
        self._replies: asyncio.Queue[Msg] = asyncio.Queue()
        self._addresses: list[str] = []
        self._answered = ""

    async def send(self) -> None:
        self._addresses.append(address := self._inbox.new_address())
        self._inbox.waiting[address] = self._replies
        await self._publish(address)

    async def next_reply(self) -> Msg:
        """It waits for as long as it is allowed to."""
        if self._repeat and not self._answered:
            return await self._first_reply()
        while True:
            reply = await self._replies.get()
            if self._answered in ("", reply.subject):
                return reply

    def close(self) -> None:
        for address in self._addresses:
            del self._inbox.waiting[address]

    async def _first_reply(self) -> Msg:
        pause = HASTY if time.monotonic() < self._inbox.lost_one_at + HASTE_LASTS else CALM
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    reply = await self._replies.get()
                break
            await self.send()
            pause *= GROWTH
        self._answered = reply.subject
        if reply.subject != self._addresses[0]:
            self._inbox.lost_one_at = time.monotonic()
        return reply
