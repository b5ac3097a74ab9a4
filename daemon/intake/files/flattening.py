"""Nested documents as a table, whose columns are the paths into a record.

Under a feed with `records` they are taken apart as its messages are, and each record is a row.
"""

import datetime
import functools
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import KEY_LABEL, capture_in, factors, is_rooted, key_position, time_parts
from trigg.daemon.config.labels import label_names, value_paths
from trigg.daemon.intake.conditions import Condition
from trigg.daemon.intake.faults import Unreadable
from trigg.daemon.intake.files.cells import folded
from trigg.daemon.intake.files.columns import as_path
from trigg.daemon.intake.files.table import BLOCK_CELLS, MAX_COLUMNS, MESSAGE_COLUMN, BadRows, Block, Exact, Table
from trigg.daemon.intake.payloads.json_records import field_of, owner_of, why_no_record
from trigg.daemon.intake.payloads.unpacking import ABSENT, Record, Unpacker

_SAMPLE = 10_000
_Cells = dict[str, str]
_Documents = Iterable[tuple[int, Any]]


class Flattener:
    """Makes the table of documents, each of which comes with its line."""

    def __init__(self, feed: FeedConfig, bad: BadRows) -> None:
        self._feed, self._bad, self._unpacker, self._where = feed, bad, Unpacker(feed), Condition(feed.where)
        values = list(value_paths(feed).values())
        multiplied = [path for value in values for path in factors(value)[0] if path != value]
        times = time_parts(feed.time) if isinstance(feed.time, str) else []
        self._located = [p for p in (*feed.id_paths, *feed.where, *feed.negate, *times, *multiplied) if is_rooted(p)]
        self._located += [
            p for p in (*feed.labels.values(), *feed.where, *feed.id_paths) if key_position(p) is not None
        ]
        own = set(map(as_path, values))
        self._is_inherited = functools.lru_cache(4096)(lambda name: as_path(name) not in own)
        self._messages = 0
        self.has_keys = False
        """Whether rows have the label `key`, as the feed's series then do."""

    def is_message(self, document: Any) -> bool:
        """Whether a document holds the feed's `records`."""
        records = self._unpacker.records(document) if self._feed.records else ()
        return any(record.nodes[0] is not ABSENT for record in records)

    def table(self, documents: _Documents, line_word: str) -> Table:
        """Raises Unreadable, also while it is read."""
        documents = iter(documents)
        start = list(islice(documents, _SAMPLE // 10))
        nested = any(self.is_message(document) for _, document in start)
        rows = (self._of_messages if nested else self._of_objects)(chain(start, documents))
        sample = list(islice(rows, _SAMPLE))
        header = list(dict.fromkeys(name for _, cells in sample for name in cells))
        if len(header) > MAX_COLUMNS:
            raise Unreadable(f"the records have {len(header):,} different keys, and the limit is {MAX_COLUMNS:,}")
        header += self._rare_fields(header, nested) if header else []

        def blocks() -> Iterator[Block]:
            remaining = chain(sample, rows)
            while part := list(islice(remaining, BLOCK_CELLS // max(len(header), 20) + 1)):
                yield Block([[cells.get(name, "") for name in header] for _, cells in part], [line for line, _ in part])

        return Table(blocks(), header, line_word=line_word)

    def _rare_fields(self, header: list[str], nested: bool) -> list[str]:
        """Those that the feed asks about and the sample lacks: a void may first come after many sales."""
        known = {folded(as_path(name)) for name in (*header, *label_names(self._feed))}
        paths = dict.fromkeys((*self._feed.negate, *(self._feed.where if nested else ())))
        return [path for path in paths if capture_in(path) is None and folded(as_path(path)) not in known]

    def _of_objects(self, documents: _Documents) -> Iterator[tuple[int, _Cells]]:
        for line, document in documents:
            for each in document if isinstance(document, list) else (document,):
                if isinstance(each, dict):
                    yield line, _flat(each.items(), "", {})
                else:
                    self._bad.add(line, "not a JSON object")

    def _of_messages(self, documents: _Documents) -> Iterator[tuple[int, _Cells]]:
        for line, document in documents:
            around: dict[int, _Cells] = {}
            owners: dict[int, int] = {}
            records = self._unpacker.records(document)
            for record in records:
                if isinstance(node := record.nodes[0], dict):
                    yield line, self._cells(record, around, owners)
                elif not self._where.denied_by(functools.partial(field_of, record, {})):
                    self._bad.add(line, why_no_record(node, self._feed) if node is ABSENT else "not a JSON object")

    def _cells(self, record: Record, around: dict[int, _Cells], owners: dict[int, int]) -> _Cells:
        cells: _Cells = {}
        for inner, node in reversed(list(zip(record.nodes, record.nodes[1:], strict=False))):
            if id(node) not in around:
                flat = _flat(node.items(), "", {}, (inner, *record.keys)) if isinstance(node, dict) else {}
                around[id(node)] = {name: cell for name, cell in flat.items() if self._is_inherited(name)}
            cells |= {name: cell for name, cell in around[id(node)].items() if cell or name not in cells}
        cells |= {
            name: cell for name, cell in _flat(record.nodes[0].items(), "", {}).items() if cell or name not in cells
        }
        _flat(((path, record.locate(path)[0]) for path in self._located), "", cells)
        if (key := self._unpacker.implied_key(record)) is not None:
            cells[KEY_LABEL], self.has_keys = key, True
        if self._feed.counts_records:
            cells.setdefault("value", "1")
        self._messages += 1
        depth = owner_of(record, self._feed.id_paths) if self._feed.id else 0
        cells[MESSAGE_COLUMN] = str(
            owners.setdefault(id(record.nodes[depth]), self._messages) if depth else self._messages
        )
        return cells


def _flat(items: Iterable[tuple[str, Any]], prefix: str, cells: _Cells, inside: tuple[Any, ...] = ()) -> _Cells:
    """Add a cell for each leaf, other than in the array or object that holds the record `inside` or its key."""
    for key, item in items:
        if isinstance(item, str):
            cells[prefix + key] = item
        elif isinstance(item, dict):
            if not (inside and any(name in item for name in inside[1:])):
                _flat(item.items(), f"{prefix}{key}.", cells, inside)
        elif isinstance(item, list):
            if not (inside and any(each is inside[0] for each in item)):
                _flat(((f"[{index}]", each) for index, each in enumerate(item)), prefix + key, cells, inside)
        elif item is None or isinstance(item, bool):
            cells[prefix + key] = "" if item is None else str(item).lower()
        elif isinstance(item, int | float | Decimal):
            cells[prefix + key] = Exact(str(item).removesuffix(".0"))
        elif isinstance(item, datetime.date | datetime.time):
            cells[prefix + key] = item.isoformat()
        else:
            cells[prefix + key] = item.decode(errors="replace") if isinstance(item, bytes) else str(item)
    return cells
