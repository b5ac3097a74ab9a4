"""The files that a command writes."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from trigg.daemon.config.errors import InputError

STDOUT = Path("-")


def check_outputs(source: Path, *outputs: Path | None) -> None:
    """Raise InputError, before any work is done, for an output that cannot be made or would destroy another file."""
    taken = [source] if source != STDOUT else []
    for path in filter(None, outputs):
        if any(
            path.resolve() == other.resolve() or (path.is_file() and other.exists() and path.samefile(other))
            for other in taken
        ):
            raise InputError(f"{path} is named twice, and would be overwritten. Give each output a file of its own.")
        if path != STDOUT and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{path}: cannot be written: {'it is a' if path.is_dir() else 'there is no such'} folder.")
        taken.append(path)


@contextmanager
def output(path: Path) -> Iterator[TextIO]:
    """A file to write UTF-8 to, or standard output for "-". Raises InputError."""
    if path == STDOUT:
        yield sys.stdout
        return
    try:
        file = path.open("w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    with file:
        yield file
