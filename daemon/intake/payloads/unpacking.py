"""Taking a JSON document apart into records, each of which knows the objects around it."""

from collections.abc import Iterator
from typing import Any

import msgspec

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import factors, is_rooted, key_position, record_levels, whole_path
from trigg.daemon.config.labels import value_paths
from trigg.daemon.config.paths import Steps
from trigg.daemon.intake.payloads.documents import find

ABSENT = object()
"""In place of a record, where the feed's `records` finds nothing."""


class Record(msgspec.Struct, frozen=True, gc=False):
    """`nodes` are the record and then the objects around it, out to the message."""

    nodes: tuple[Any, ...]
    keys: tuple[str, ...] = ()
    """Those that it lies under in objects of records, outermost first."""
    bare: bool = False
    """It was only a value under its key, and has been given the field `value`."""

    def nearest(self, steps: Steps) -> Any:
        """What lies at a path in the record, or else in the nearest object around it."""
        for node in self.nodes:
            if (found := find(node, steps)) is not None:
                return found
        return None

    def locate(self, path: str) -> tuple[Any, int]:
        """What a path finds, and in which of the nodes. One that starts with $ is sought from the message inward."""
        steps, depths = whole_path(path), range(len(self.nodes))
        if self.keys and (at := key_position(path)) is not None:
            return self.keys[at] if at < len(self.keys) else None, 0
        for depth in reversed(depths) if is_rooted(path) else depths:
            if (found := find(self.nodes[depth], steps)) is not None:
                return found, depth
        return None, len(self.nodes) - 1


class Unpacker:
    """Finds a feed's records."""

    def __init__(self, feed: FeedConfig) -> None:
        self._levels = record_levels(feed.records) if feed.records else []
        self._values = [whole_path(path) for value in value_paths(feed).values() for path in factors(value)[0]]
        self._by_index = isinstance(self._values[0][0], int)
        self._names_keys = any(key_position(path) is not None for path in feed.labels.values())
        self._has_labels = bool(feed.labels)

    def records(self, document: Any) -> list[Record]:
        """The records of a message, in order."""
        if self._levels:
            return list(self._inside(document, self._levels, (), ()))
        if not isinstance(document, list):
            return [Record((document,))]
        if self._by_index and not (len(self._values[0]) == 1 and all(isinstance(row, list) for row in document)):
            return [Record((document,))]
        return list(self._reached(document, [], (), ()))

    def implied_key(self, record: Record) -> str | None:
        """The label `key`, which tells apart the records of an object where no label of the feed's would."""
        needed = record.keys and not self._names_keys and (record.bare or not self._has_labels)
        return "/".join(record.keys) if needed else None

    def _inside(
        self, node: Any, levels: list[Steps], around: tuple[Any, ...], keys: tuple[str, ...]
    ) -> Iterator[Record]:
        steps, outer = levels[0], (node, *around) if levels[0] else around
        found = find(node, steps)
        if isinstance(found, list):
            yield from self._reached(found, levels[1:], outer, keys)
        elif isinstance(found, dict) and len(levels) == 1 and self._is_one_record(found):
            yield Record((found, *outer), keys)
        elif isinstance(found, dict):
            for key, item in found.items():
                if len(levels) > 1 or isinstance(item, dict | list):
                    yield from self._reached([item], levels[1:], outer, (*keys, key))
                else:
                    yield Record(({"value": item}, *outer), (*keys, key), bare=True)
        else:
            for used in range(len(steps)):  # an array on the way is taken apart too
                if not isinstance(steps[used], int) and _holds_records(array := find(node, steps[:used]), empty=True):
                    yield from self._reached(array, [steps[used:], *levels[1:]], outer if used else around, keys)
                    return
            yield Record((ABSENT, node, *around), keys)

    def _reached(
        self, items: list[Any], levels: list[Steps], around: tuple[Any, ...], keys: tuple[str, ...]
    ) -> Iterator[Record]:
        for item in items:
            if levels:
                yield from self._inside(item, levels, around, keys)
            elif not self._by_index and _holds_records(item):
                yield from self._reached(item, levels, around, keys)
            else:
                yield Record((item, *around), keys)

    def _is_one_record(self, found: dict[str, Any]) -> bool:
        """Converters from XML write an array of one record as that record."""
        given = (find(found, steps) for steps in self._values)
        return not self._names_keys and any(isinstance(each, str | int | float) for each in given)


def _holds_records(node: Any, empty: bool = False) -> bool:
    return isinstance(node, list) and (isinstance(node[0], dict | list) if node else empty)
