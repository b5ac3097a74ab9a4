"""Racing coroutines, and leaving them behind."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

T = TypeVar("T")


async def first(*awaitables: Awaitable[object]) -> None:
    """Wait until one of these ends, cancel the others, and raise what it raised."""
    tasks = [asyncio.ensure_future(awaitable) for awaitable in awaitables]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


def may_go_unawaited(task: asyncio.Future[T]) -> None:
    """Keep asyncio from logging the exception of a task that its waiter may have left."""
    task.add_done_callback(lambda _: task.cancelled() or task.exception())
