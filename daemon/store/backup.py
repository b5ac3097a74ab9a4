"""Copying a state folder, whether or not a daemon is using it. The copy is itself a state folder."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from trigg.daemon.config.errors import InputError, RunError
from trigg.daemon.store import formats
from trigg.daemon.store.folder import connect, damaged
from trigg.daemon.store.snapshot import is_intact, sync

RESTORED = "restored"
"""A note that is set in a copy, so that a daemon knows that it has missed what came after."""
ATTEMPTS = 5


def back_up(folder: Path, target: Path) -> int:
    """Copy the state as of one commit to a new or empty folder, check the copy, and return its size."""
    database = folder / formats.DATABASE
    if not database.exists():
        raise InputError(f"{folder} holds no state. Name the daemon's configuration with --config.")
    formats.refuse_newer(database, formats.format_in_header(database))
    try:
        with drafting(target) as draft:
            _copy(folder, draft)
    except sqlite3.OperationalError as error:
        raise RunError(f"{folder} cannot be copied to {target}: {error}.") from None
    except sqlite3.DatabaseError as error:
        raise damaged(folder, error) from None
    return sum(path.stat().st_size for path in target.iterdir())


@contextlib.contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A folder to fill, which takes the target's name only once it is whole and on the disk."""
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} already exists. Name a new folder for the backup.")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=f".{target.name}-", dir=target.parent))
    try:
        yield draft
        for path in (*draft.iterdir(), draft):
            sync(path)
        draft.replace(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    sync(target.parent)


def _copy(folder: Path, draft: Path) -> None:
    with contextlib.ExitStack() as opened:
        source = opened.enter_context(contextlib.closing(connect(folder / formats.DATABASE)))
        copy = opened.enter_context(contextlib.closing(connect(draft / formats.DATABASE)))
        snapshots = _hold(source, folder, opened)
        source.backup(copy)
        source.rollback()
        copy.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", (RESTORED, b"1"))
        if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
            raise damaged(folder, verdict)
        for name, snapshot in snapshots.items():
            with (draft / name).open("w+b") as file:
                shutil.copyfileobj(snapshot, file)
                file.seek(0)
                if not is_intact(file):
                    raise RunError(f"{folder / name} is damaged. Restart the daemon, which replaces it, and try again.")


def _hold(source: sqlite3.Connection, folder: Path, opened: contextlib.ExitStack) -> dict[str, BinaryIO]:
    """Begin a transaction and open its snapshots, which stay readable if the daemon then removes them."""
    for _ in range(ATTEMPTS):
        source.execute("BEGIN")
        paths = [formats.snapshot_path(folder, number) for (number,) in source.execute("SELECT number FROM snapshots")]
        with contextlib.suppress(FileNotFoundError):
            return {path.name: opened.enter_context(path.open("rb")) for path in paths}
        source.rollback()
    raise RunError(f"A snapshot is missing from {folder}. Restart the daemon, which replaces it, and try again.")
