"""The store of a single process: an SQLite database, with snapshot files beside it.

Two snapshots are kept, and the journal back to the older, so that a damaged one costs only time.
"""

import contextlib
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from trigg.daemon.config.errors import RunError
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Record
from trigg.daemon.store import codec, formats
from trigg.daemon.store.events import select_events
from trigg.daemon.store.folder import connect, damaged, lock_folder, open_database
from trigg.daemon.store.interface import Arrays, Checkpoint, Commit, DamagedError, Rejected, Stored
from trigg.daemon.store.snapshot import copy_of, read_snapshot, sync, write_snapshot

KEEP_REJECTED = 200
SMALL_JOURNAL = 4 * 2**20
COPIED = 256 * 2**20  # a state up to this size is written from a copy, so that the engine hardly waits
ROW_BYTES = 20
PIECES = 16


class SqliteStore:
    """Implements Store in a folder, which it holds against other processes. Raises RunError if it cannot."""

    def __init__(self, folder: Path, keep_events: int = 100_000) -> None:
        self.keep_events = keep_events
        self._folder = folder
        self._write_lock, self._read_lock = threading.Lock(), threading.Lock()
        self._passed_over: set[int] = set()
        self._journal_bytes = self._snapshot_bytes = 0
        with contextlib.ExitStack() as opened:
            try:
                opened.enter_context(lock_folder(folder))
                self._writer = opened.enter_context(contextlib.closing(open_database(folder)))
                # Reads have a connection of their own, so that they never wait for the disk to take a commit.
                self._reader = opened.enter_context(contextlib.closing(connect(folder / formats.DATABASE)))
            except (OSError, sqlite3.OperationalError) as error:
                raise RunError(f"The state in {folder} cannot be opened: {error}. See path under [state].") from None
            except sqlite3.DatabaseError as error:
                raise damaged(folder, error) from None
            self.position: int = self._read("SELECT coalesce(max(seq), 0) FROM sqlite_sequence")[0][0]
            self._opened = opened.pop_all()

    def commit(self, commit: Commit) -> int:
        encoded = [codec.encode(record) for record in commit.records]
        with self._writing() as database:
            rows = [(self.position + n, zlib.crc32(data), data) for n, data in enumerate(encoded, 1)]
            database.executemany("INSERT OR REPLACE INTO journal VALUES (?, ?, ?)", rows)
            database.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", commit.metadata.items())
            if rejected := commit.rejected[-KEEP_REJECTED:]:
                database.executemany("INSERT INTO rejected VALUES (NULL, ?, ?, ?, ?, ?)", rejected)
                database.execute(
                    "DELETE FROM rejected WHERE position <= (SELECT max(position) FROM rejected) - ?", (KEEP_REJECTED,)
                )
            database.commit()
            self.position += len(rows)
            self._journal_bytes += sum(map(len, encoded)) + ROW_BYTES * len(rows)
            return self.position

    def checkpoint(self) -> Checkpoint:
        faults = []
        for number, position in self._read("SELECT number, position FROM snapshots ORDER BY number DESC"):
            path = formats.snapshot_path(self._folder, number)
            try:
                version, arrays = read_snapshot(path)
            except DamagedError as error:
                faults.append(str(error))
                self._passed_over.add(number)
                continue
            formats.upgrade(arrays, version, path)
            self._snapshot_bytes = path.stat().st_size
            return Checkpoint(position, arrays, faults)
        if faults and not self._read("SELECT 1 FROM journal WHERE position = 1"):
            raise damaged(self._folder, "; ".join(faults))
        return Checkpoint(0, None, faults)

    def replay(self, after: int) -> Iterator[tuple[int, Record]]:
        for position in range(after + 1, self.position + 1):
            rows = self._read("SELECT checksum, CAST(record AS BLOB) FROM journal WHERE position = ?", position)
            if not rows or rows[0][0] != zlib.crc32(rows[0][1]):
                raise damaged(self._folder, f"record {position} of the journal is {'altered' if rows else 'missing'}")
            self._journal_bytes += len(rows[0][1]) + ROW_BYTES
            yield position, codec.decode(rows[0][1])

    def snapshot(self, arrays: Arrays, position: int) -> Callable[[], None]:
        number = self._read("SELECT coalesce(max(number), 0) + 1 FROM snapshots")[0][0]
        path, last_event = formats.snapshot_path(self._folder, number), self.event_range().stop - 1
        journal_bytes = self._journal_bytes
        copies = None
        if sum(array.nbytes for array in arrays.values()) <= COPIED:
            copies = {name: copy_of(array) for name, array in arrays.items()}
        else:
            with self._tidying():
                write_snapshot(path, arrays)

        def finish() -> None:
            with self._tidying():
                if copies is not None:
                    write_snapshot(path, copies, gently=True)
                sync(path)
                sync(self._folder)
                self._register(number, position, last_event)
            with self._write_lock:
                self._journal_bytes -= journal_bytes
            self._snapshot_bytes = path.stat().st_size
            self._remove_strays()
            self._prune()

        return finish

    def _register(self, number: int, position: int, last_event: int) -> None:
        with self._writing() as database:
            database.executemany("DELETE FROM snapshots WHERE number = ?", [(n,) for n in self._passed_over])
            database.execute("DELETE FROM snapshots WHERE number < (SELECT max(number) FROM snapshots)")
            database.execute("INSERT INTO snapshots VALUES (?, ?, ?)", (number, position, last_event))
        self._passed_over.clear()

    def _prune(self) -> None:
        """Events after the older snapshot stay whatever their number, since a replay must find them there."""
        older, *newer = self._read("SELECT position, last_event FROM snapshots ORDER BY number")
        if newer:
            self._delete("journal", older[0])
            self._delete("events", min(older[1], newer[0][1] - self.keep_events))

    def _delete(self, table: str, last: int) -> None:
        """Delete rows up to a position, in pieces between which intake can commit."""
        first = self._read(f"SELECT min(position) FROM {table}")[0][0] or last + 1
        step = max(16, (last - first) // PIECES)
        for start in range(first, last + 1, step):
            with self._writing() as database:
                database.execute(f"DELETE FROM {table} WHERE position <= ?", (min(last, start + step - 1),))
            time.sleep(0.002)

    @contextlib.contextmanager
    def _tidying(self) -> Iterator[None]:
        """Give back the room that a failed snapshot took."""
        try:
            yield
        except OSError:
            self._remove_strays()
            raise

    def _remove_strays(self) -> None:
        kept = {formats.snapshot_path(self._folder, number) for (number,) in self._read("SELECT number FROM snapshots")}
        for path in set(self._folder.glob(formats.SNAPSHOTS)) - kept:
            path.unlink()

    def wants_snapshot(self) -> bool:
        return bool(self._passed_over) or self._journal_bytes > max(SMALL_JOURNAL, self._snapshot_bytes)

    def note(self, name: str) -> bytes:
        return next((value for (value,) in self._read("SELECT value FROM notes WHERE name = ?", name)), b"")

    def metadata(self) -> dict[str, bytes]:
        return dict(self._read("SELECT name, value FROM notes"))

    def rejected(self) -> list[Rejected]:
        return [Rejected(*row[1:]) for row in self._read("SELECT * FROM rejected ORDER BY position DESC")]

    def add_events(self, events: Sequence[Event]) -> list[Event]:
        insert = "INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?)"
        with self._writing() as database:
            return [
                event
                for event in events
                if database.execute(insert, (event.id, event.feed, event.series, msgspec.json.encode(event))).rowcount
            ]

    def events(
        self,
        limit: int,
        cursor: int | None = None,
        newest_first: bool = False,
        feed: str | None = None,
        series: str | None = None,
    ) -> list[Stored]:
        return select_events(self._read, limit, cursor, newest_first, feed, series)

    def event_range(self) -> range:
        first, last = self._read("SELECT (SELECT min(position) FROM events), (SELECT max(position) FROM events)")[0]
        return range(first or 1, (last or 0) + 1)

    def set_destinations(self, names: Collection[str]) -> dict[str, int]:
        with self._writing() as database:
            (last,) = database.execute("SELECT coalesce(max(position), 0) FROM events").fetchone()
            known = dict(database.execute("SELECT * FROM cursors"))
            cursors = {name: known.get(name, last) for name in names}
            database.execute("DELETE FROM cursors")
            database.executemany("INSERT INTO cursors VALUES (?, ?)", cursors.items())
        return cursors

    def cursors(self) -> dict[str, int]:
        return dict(self._read("SELECT destination, position FROM cursors"))

    def set_cursor(self, destination: str, position: int) -> None:
        with self._writing() as database:
            database.execute("UPDATE cursors SET position = ? WHERE destination = ?", (position, destination))

    def size(self) -> int:
        total = 0
        for path in self._folder.rglob("*"):
            with contextlib.suppress(OSError):
                total += path.stat().st_size
        return total

    def close(self) -> None:
        with self._write_lock, self._read_lock:
            self._opened.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._write_lock, self._translating(), self._writer:
            self._writer.execute("BEGIN IMMEDIATE")
            yield self._writer

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._read_lock, self._translating():
            return self._reader.execute(query, values).fetchall()

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(f"{self._folder / formats.DATABASE}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise damaged(self._folder, error) from None
