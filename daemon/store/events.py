"""Looking events up in their SQLite table."""

from collections.abc import Callable
from typing import Any

import msgspec

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.store.interface import Stored

_decoder = msgspec.json.Decoder(Event)


def select_events(
    read: Callable[..., list[Any]],
    limit: int,
    cursor: int | None,
    newest_first: bool,
    feed: str | None,
    series: str | None,
) -> list[Stored]:
    """As Store.events. `read` takes a query and its values, and returns the rows."""
    beyond, order = ("position < ?", "DESC") if newest_first else ("position > ?", "ASC")
    of_feed = "+feed = ?" if series else "feed = ?"  # the + makes SQLite use the narrower index
    tests = {beyond: cursor and min(cursor, 2**62), of_feed: feed, "series = ?": series}
    tests = {test: value for test, value in tests.items() if value is not None}
    query = f"SELECT position, event FROM events WHERE {' AND '.join(tests) or 1} ORDER BY position {order} LIMIT ?"
    return [(position, _decoder.decode(data)) for position, data in read(query, *tests.values(), limit)]
