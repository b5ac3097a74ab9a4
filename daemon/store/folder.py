"""Opening a state folder: its lock and its database."""

import contextlib
import fcntl
import os
import sqlite3
from pathlib import Path
from typing import TextIO

from trigg.daemon.config.errors import RunError
from trigg.daemon.store import formats
from trigg.daemon.store.interface import DamagedError
from trigg.daemon.store.snapshot import sync


class InUseError(RunError):
    """Another process holds the state folder."""


def damaged(folder: Path, what: object) -> DamagedError:
    return DamagedError(
        f"The state in {folder} is damaged: {what}. Restore a backup, or move the folder away to start empty."
    )


def lock_folder(folder: Path) -> TextIO:
    """Make the folder if need be, and hold it until the file is closed or the process ends."""
    database = folder / formats.DATABASE
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with contextlib.ExitStack() as on_failure:
        lock = on_failure.enter_context((folder / "lock").open("a+"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.seek(0)
            raise InUseError(
                f"{folder} is in use by another Trigg (process {lock.read().strip() or 'unknown'}). "
                "Stop that one, or give this one its own path under [state]."
            ) from None
        if database.exists():
            formats.refuse_newer(database, formats.format_in_header(database))
        lock.truncate(0)
        os.write(lock.fileno(), b"%d\n" % os.getpid())
        on_failure.pop_all()
    return lock


def open_database(folder: Path) -> sqlite3.Connection:
    """The database of a locked folder, made or migrated if need be."""
    path = folder / formats.DATABASE
    if not path.exists():
        if any(folder.glob(formats.SNAPSHOTS)) or any(folder.glob(f"{path.name}-wal")):
            raise damaged(folder, f"{path.name} is missing")
        _create(path)
    if not formats.format_in_header(path):
        raise damaged(folder, f"{path.name} is not a Trigg database")
    with contextlib.ExitStack() as on_failure:
        database = connect(path)
        on_failure.callback(database.close)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA journal_size_limit = 8388608")
        database.execute("PRAGMA secure_delete = OFF")  # some builds would overwrite all of a pruned journal
        formats.migrate(database, path)
        on_failure.pop_all()
    return database


def connect(path: Path) -> sqlite3.Connection:
    """A connection whose transactions are begun by hand, for use in any thread."""
    return sqlite3.connect(path, isolation_level=None, check_same_thread=False)


def _create(path: Path) -> None:
    """A database appears whole, so one that is empty has been damaged."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with contextlib.closing(connect(draft)) as database:
        database.executescript(f"BEGIN; {formats.TABLES} PRAGMA user_version = {formats.FORMAT}; COMMIT;")
    draft.rename(path)
    sync(path.parent)
