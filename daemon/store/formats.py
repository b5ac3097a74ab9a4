"""The version of the stored format, and the way from each older one to the next.

A change to the tables, to the records or to the engine's facts raises FORMAT. It needs a migration only where something
is renamed or changes its meaning, since fields are read by name. Derived state has versions of its own.
"""

import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from trigg.daemon.config.errors import RunError
from trigg.daemon.store import format_1

FORMAT = 2
DATABASE = "trigg.db"
SNAPSHOTS = "snapshot-*.bin"

EVENT_TABLES = """
CREATE TABLE events (
    position INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, feed TEXT NOT NULL, series TEXT, event BLOB NOT NULL
);
CREATE INDEX events_of_feed ON events (feed);
CREATE INDEX events_of_series ON events (series);
"""
TABLES = f"""
CREATE TABLE journal (position INTEGER PRIMARY KEY AUTOINCREMENT, checksum INTEGER NOT NULL, record BLOB NOT NULL);
CREATE TABLE snapshots (number INTEGER PRIMARY KEY, position INTEGER NOT NULL, last_event INTEGER NOT NULL);
CREATE TABLE notes (name TEXT PRIMARY KEY, value BLOB NOT NULL);
{EVENT_TABLES}
CREATE TABLE cursors (destination TEXT PRIMARY KEY, position INTEGER NOT NULL);
CREATE TABLE rejected (position INTEGER PRIMARY KEY, time REAL, feed TEXT, topic TEXT, reason TEXT, payload TEXT);
"""


class Migration(NamedTuple):
    """From one format to the next."""

    tables: Callable[[sqlite3.Connection], object] = lambda database: None
    """Changes the database of a single process, inside a transaction."""
    arrays: Callable[[dict[str, NDArray[Any]]], object] = lambda arrays: None
    """Changes the arrays of a snapshot as it is loaded."""
    record: Callable[[dict[str, Any]], object] = lambda record: None
    """Changes a record of the journal as it is read, by one process or by a cluster."""


MIGRATIONS: dict[int, Migration] = {1: Migration(arrays=format_1.rename)}
"""By the format that each starts from."""


def snapshot_path(folder: Path, number: int) -> Path:
    return folder / SNAPSHOTS.replace("*", str(number))


def refuse_newer(path: Path | str, found: int) -> None:
    if found > FORMAT:
        raise RunError(
            f"{path} was written by a newer Trigg, in format {found}; this one reads up to {FORMAT}. "
            "It has not been changed. Upgrade Trigg, or restore a backup made by this release."
        )


def format_in_header(path: Path) -> int:
    """The format of a database, read without SQLite, which may write to any file that it opens. 0 if it is none."""
    with path.open("rb") as file:
        header = file.read(64)
    return int.from_bytes(header[60:64]) if header.startswith(b"SQLite format 3\0") else 0


def migrate(database: sqlite3.Connection, path: Path) -> None:
    """Bring the tables up to date, all the way or not at all."""
    (found,) = database.execute("PRAGMA user_version").fetchone()
    refuse_newer(path, found)
    if found < FORMAT:
        with database:
            database.execute("BEGIN IMMEDIATE")
            for older in range(found, FORMAT):
                MIGRATIONS[older].tables(database)
            database.execute(f"PRAGMA user_version = {FORMAT}")
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # puts the number where format_in_header looks


def upgrade(arrays: dict[str, NDArray[Any]], found: int, path: Path | str) -> None:
    """Bring a snapshot's arrays up to date."""
    refuse_newer(path, found)
    for older in range(found, FORMAT):
        MIGRATIONS[older].arrays(arrays)
