"""The fits that series or groups wait for, and the periods that are held back meanwhile.

A row's periods and fits happen in one order however long the fits take, so their timing changes no result.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from enum import IntEnum
from typing import Generic, Protocol, TypeVar

import numpy as np

from trigg.daemon.engine.policy.failures import Failures
from trigg.numeric.arrays import Table


class Reason(IntEnum):
    """Why a series waits for a fit."""

    GROWTH = 1
    """Its history has grown. The result is always used."""
    LOSS = 2
    """It lost control. The result is used if it does better."""
    ORDER = 3
    """An operator asked. The result is always used."""
    SETTINGS = 4
    """The feed has a new model or season. The result is always used."""
    RECOVERY = 5
    """A fault is over, and has been marked in the history. The result is always used."""
    FAILED = 6
    """The engine failed on it. It gets no fit, and its periods are left to the journal."""


class Job(Protocol):
    """A fit, with its own copy of what it needs."""

    row: int

    def run(self) -> None:
        """Fit, in any thread. A failure is noted, not raised."""


J = TypeVar("J", bound=Job)


class FitQueue(Generic[J]):
    """The base of a stepper. With `defer`, the caller runs the fits; without, each is run when it is asked for.

    `entry` is the layout of a period that waits, and `owner` its field with the row.
    """

    def __init__(
        self, arrays: dict[str, Table], defer: bool, failures: Failures, entry: np.dtype[np.void], owner: str
    ) -> None:
        self._arrays, self._defer, self._entry, self._owner = arrays, defer, entry, owner
        self._failures = failures
        self._held: defaultdict[int, bytearray] = defaultdict(bytearray)
        self._urgent: dict[int, None] = {}
        self._routine: dict[int, None] = {}
        self._running: dict[int, J] = {}
        self.backlog = 0
        """Periods that wait for a fit."""

    @property
    def fits_waiting(self) -> int:
        return len(self._urgent) + len(self._routine) + len(self._running)

    def held(self) -> Table:
        """All the periods that wait."""
        return np.frombuffer(bytearray().join(self._held.values()), self._entry)

    def request(self, row: int, reason: Reason) -> None:
        """Have a row fitted, between periods."""
        self._fit(row, reason)
        self._release(row)

    def take(self, limit: int, urgent: bool) -> list[J]:
        """Up to `limit` fits to run, of those that are urgent or of the rest."""
        queue, jobs = self._urgent if urgent else self._routine, []
        for row in [row for row, _ in zip(queue, range(limit), strict=False)]:
            del queue[row]
            with self._guarding(row):
                job = self._running[row] = self._prepare(row)
                jobs.append(job)
        return jobs

    def finish(self, job: J) -> None:
        """Take back a fit that has been run. One that is not from here, or was overtaken meanwhile, is dropped."""
        if self._running.get(job.row) is job:
            del self._running[job.row]
            with self._guarding(job.row):
                self._conclude(job)
            self._release(job.row)

    def settle(self, row: int | None = None) -> None:
        """Run at once whatever fits a row waits for, or all rows do."""
        for each in [*self._urgent, *self._routine, *self._running] if row is None else [row]:
            while self._arrays["status"]["waiting"].item(each) not in (0, Reason.FAILED):
                self._withdraw(each)
                self._fit_now(each)
                self._release(each)

    def _identity(self, row: int) -> tuple[str, str]:
        """A row's feed and its id."""
        raise NotImplementedError

    def _prepare(self, row: int) -> J:
        """The fit of a row's kept history."""
        raise NotImplementedError

    def _conclude(self, job: J) -> None:
        """Use the result of a fit if it should be used, and end the row's wait."""
        raise NotImplementedError

    def _resume(self, row: int, entries: Table) -> None:
        """Step the periods that a row has waited with, which may be none."""
        raise NotImplementedError

    def _resume_fits(self) -> None:
        """Ask again for the fits that were outstanding when the state was stored."""
        waiting = self._arrays["status"]["waiting"]
        for row in np.flatnonzero(waiting).tolist():
            self.request(row, Reason(waiting[row]))

    def _fit(self, row: int, reason: Reason) -> None:
        if self._arrays["status"]["waiting"].item(row) == Reason.FAILED:
            return
        self._arrays["status"]["waiting"][row] = reason
        if self._defer:
            (self._urgent if reason in (Reason.LOSS, Reason.ORDER, Reason.RECOVERY) else self._routine)[row] = None
        else:
            self._fit_now(row)

    def _fit_now(self, row: int) -> None:
        with self._guarding(row):
            job = self._prepare(row)
            job.run()
            self._conclude(job)

    @contextlib.contextmanager
    def _guarding(self, row: int) -> Iterator[None]:
        """If the block fails, set the row aside and go on."""
        try:
            yield
        except Exception as error:
            self._set_aside(row, error)

    def _set_aside(self, row: int, error: Exception) -> None:
        self._failures.note(*self._identity(row), error)
        self._arrays["status"]["waiting"][row] = Reason.FAILED
        self._withdraw(row)
        self.backlog -= len(self._held.pop(row, b"")) // self._entry.itemsize

    def _withdraw(self, row: int) -> None:
        for queue in (self._urgent, self._routine, self._running):
            queue.pop(row, None)

    def _hold(self, entries: Table) -> None:
        if self._failures:
            entries = entries[self._arrays["status"]["waiting"][entries[self._owner]] != Reason.FAILED]
        for row, entry in zip(
            entries[self._owner].tolist(), entries.view(f"V{entries.itemsize}").tolist(), strict=True
        ):
            self._held[row] += entry
        self.backlog += len(entries)

    def _release(self, row: int) -> None:
        if not self._arrays["status"]["waiting"][row]:
            entries = np.frombuffer(self._held.pop(row, bytearray()), self._entry)
            self.backlog -= len(entries)
            self._resume(row, entries)
