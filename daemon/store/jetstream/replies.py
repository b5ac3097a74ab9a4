"""Matching replies to requests, and repeating a request that may have gone to a server that has died unnoticed.

NATS goes on giving a share of the reads to a replica that is cut off, for a minute or more. So a read is made again
without giving up the first, and whichever is answered first counts. A read that is only slow must not be: each copy
makes the servers slower still. So none is repeated sooner than answers have lately taken, unwanted ones included.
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
MARGIN = 2.0  # times the longest that an answer has lately taken
HALF_LIFE, SLOWEST = 1.0, 4.0  # seconds: of the memory of that, and the most that it counts for


class Inbox:
    """Where the replies to one client's requests arrive."""

    def __init__(self) -> None:
        self.prefix, self._tokens = f"_INBOX.{random.getrandbits(96):x}", itertools.count()
        self.waiting: dict[str, asyncio.Queue[Msg]] = {}
        self.lost_one_at = -math.inf
        self._slowest = self._slowest_at = 0.0

    def new_address(self, *, timed: bool) -> str:
        """One that is timed ends in the milliseconds on this clock, so that even a late reply tells its delay."""
        return f"{self.prefix}.{next(self._tokens)}" + (f"@{time.monotonic() * 1000:.0f}" if timed else "")

    def pause(self) -> float:
        """The seconds to wait before a request is first repeated."""
        now = time.monotonic()
        return max(HASTY if now < self.lost_one_at + HASTE_LASTS else CALM, MARGIN * self._lately(now))

    async def on_reply(self, message: Msg) -> None:
        if asked := message.subject.partition("@")[2]:
            now = time.monotonic()
            self._slowest, self._slowest_at = max(self._lately(now), min(now - int(asked) / 1000, SLOWEST)), now
        if replies := self.waiting.get(message.subject):
            replies.put_nowait(message)

    def _lately(self, now: float) -> float:
        return self._slowest * math.pow(0.5, (now - self._slowest_at) / HALF_LIFE)


class Exchange:
    """One request and its replies. `publish` sends the request, given the address to reply to."""

    def __init__(self, inbox: Inbox, publish: Callable[[str], Awaitable[None]], *, repeat: bool) -> None:
        self._inbox, self._publish, self._repeat = inbox, publish, repeat
        self._replies: asyncio.Queue[Msg] = asyncio.Queue()
        self._addresses: list[str] = []
        self._answered = ""

    async def send(self) -> None:
        self._addresses.append(address := self._inbox.new_address(timed=self._repeat))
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
        pause = self._inbox.pause()
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    reply = await self._replies.get()
                break
            await self.send()
            pause = max(GROWTH * pause, self._inbox.pause())
        self._answered = reply.subject
        if reply.subject != self._addresses[0]:
            self._inbox.lost_one_at = time.monotonic()
        return reply
