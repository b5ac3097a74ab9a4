"""Work that the engine could not do, because of a defect in it.

The engine of a daemon must go on with its other series. Its state is then no longer a function of the journal, so no
snapshot is taken of it: the journal keeps every record since the last sound one, for a mended release to apply.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple


class Failure(NamedTuple):
    feed: str
    """Empty if it concerns no one feed."""
    series: str
    """The id of the series or group that has been set aside. Empty if a whole record was left undone."""
    error: Exception


class Failures:
    """Those that stand. Unless they are to be `tolerated`, each is raised instead."""

    def __init__(self, tolerated: bool) -> None:
        self.tolerated = tolerated
        self._standing: dict[tuple[str, str], Failure] = {}

    def __iter__(self) -> Iterator[Failure]:
        return iter(self._standing.values())

    def __len__(self) -> int:
        return len(self._standing)

    def note(self, feed: str, series: str, error: Exception) -> None:
        """Keep the first failure of a series, or of a feed."""
        if not self.tolerated or isinstance(error, MemoryError):
            raise error
        self._standing.setdefault((feed, series), Failure(feed, series, error))

    @contextlib.contextmanager
    def guarding(self, feed: str) -> Iterator[None]:
        """Note a failure of the block as the feed's, and go on after it."""
        try:
            yield
        except Exception as error:
            self.note(feed, "", error)

    def clear(self, feed: str, series: str | None = None) -> None:
        """A series, or a whole feed, has been dropped, so nothing of it remains to be mended."""
        for key in [key for key in self._standing if key[0] == feed and series in (None, key[1])]:
            del self._standing[key]
