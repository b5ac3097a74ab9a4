"""What is known of a feed's items besides their demand: a table that is joined to the series by label.

It is part of the feed's settings, so it is journaled and every partition has it. It is kept packed, so that settings
stay quick to compare, store and send.
"""

import functools
import hashlib
import zlib
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from trigg.daemon.engine.contract.records import labels_of, series_key
from trigg.daemon.engine.contract.settings import Feed, Items
from trigg.numeric.arrays import Floats, Ints

AnyFeed = TypeVar("AnyFeed", bound=Feed)
FIGURES = ("price", "cost", "lead_time", "pack", "minimum", "stock", "on_order")
_MOST_JOINED = 2**21  # as series come and go, what is remembered of them must not grow for ever


class ItemColumns(NamedTuple):
    """The items of some series. What is not known is NaN, or an empty name."""

    name: list[str]
    price: Floats
    cost: Floats
    lead_time: Floats
    """In periods."""
    pack: Floats
    minimum: Floats
    stock: Floats
    on_order: Floats

    @property
    def worth(self) -> Floats:
        """Money a unit: the price, or else the cost."""
        return np.where(np.isnan(self.price), self.cost, self.price)


class _Table(msgspec.Struct):
    labels: list[str] = []
    keys: list[str] = []
    names: list[str] = []
    figures: dict[str, list[float]] = {}


def packed(
    labels: Sequence[str], values: Sequence[Sequence[str]], name: Sequence[str] = (), **figures: Sequence[float]
) -> bytes:
    """A table for `Items`: the values that each item has for these labels, its name, and any of FIGURES."""
    keys = [series_key(dict(zip(labels, each, strict=True))) for each in values]
    columns = {figure: list(map(float, column)) for figure, column in sorted(figures.items())}
    return zlib.compress(msgspec.msgpack.encode(_Table(sorted(labels), keys, list(name), columns)))


class Catalog:
    """A table, unpacked. Each column has one more entry, which is that of any series with no item."""

    def __init__(self, data: bytes) -> None:
        table = msgspec.msgpack.decode(zlib.decompress(data), type=_Table) if data else _Table()
        self.labels, self._places = table.labels, {key: place for place, key in enumerate(table.keys)}
        self._joined: dict[str, int] = {}  # for series with more labels than the table, or with no item
        self._names = [*(table.names or [""] * len(table.keys)), ""]
        self.figures = {figure: np.array([*column, np.nan]) for figure, column in table.figures.items()}

    def places(self, keys: Sequence[str]) -> Ints:
        """Where the item of each series is; -1 if it has none."""
        if not self._places:
            return np.full(len(keys), -1)
        return np.fromiter(map(self._place, keys), np.int64, len(keys))

    def figure(self, name: str, places: Ints) -> Floats:
        """One of FIGURES, for the items in these places."""
        return self.figures[name][places] if name in self.figures else np.full(len(places), np.nan)

    def columns(self, keys: Sequence[str]) -> ItemColumns:
        """The items of these series."""
        places = self.places(keys)
        figures = (self.figure(each, places) for each in FIGURES)
        return ItemColumns([self._names[place] for place in places.tolist()], *figures)

    def _place(self, key: str) -> int:
        if (place := self._places.get(key, self._joined.get(key))) is None:
            if len(self._joined) >= _MOST_JOINED:
                self._joined.clear()
            labels = labels_of(key)
            own = series_key({name: labels.get(name, "") for name in self.labels})
            place = self._joined[key] = self._places.get(own, -1)
        return place


_unpacked = functools.lru_cache(8)(Catalog)


def without_table(feed: AnyFeed) -> AnyFeed:
    """A feed with a digest in place of its table: good for showing and comparing, and small enough to send."""
    if not isinstance(feed.items, Items):
        return feed
    return replace(feed, items=replace(feed.items, table=hashlib.sha256(feed.items.table).digest()))


def catalog_of(feed: Feed) -> Catalog:
    """A feed's table, which may be empty."""
    return _unpacked(feed.items.table if isinstance(feed.items, Items) else b"")
