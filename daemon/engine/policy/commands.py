"""An operator's commands, which mean the same for a series, a group and a cohort."""

from typing import Protocol

from trigg.daemon.engine.contract.events import Ending
from trigg.daemon.engine.contract.records import Command
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.state.layout import UNJUDGED
from trigg.daemon.engine.time.periods import Periods
from trigg.numeric.arrays import Ints, Table


class Kept(Protocol):
    """The state of some series, groups or cohorts."""

    @property
    def arrays(self) -> dict[str, Table]:
        """With a "status" and a "history"."""

    def now(self, row: int) -> int:
        """The start of a row's latest period."""

    def kept(self, row: int) -> tuple[Ints, Ints]:
        """Where a row's kept periods are in its history, oldest first, and their numbers."""


class Commanded(Protocol):
    """What steps them."""

    def settle(self, row: int) -> None: ...

    def request(self, row: int, reason: Reason) -> None: ...

    def forget(self, row: int, why: Ending) -> None:
        """Let go of all that is known of a row."""

    def accept(self, row: int) -> None:
        """Take what a row does now as normal."""

    def resolve(self, row: int, why: Ending) -> None:
        """Resolve a row's alarms, though what they were about goes on."""

    def end_episode(self, row: int, why: Ending) -> None: ...


def obey(stepper: Commanded, state: Kept, periods: Periods, row: int, command: Command) -> None:
    """Carry out a command on a row."""
    stepper.settle(row)
    status = state.arrays["status"][row]
    match command:
        case Command(action="forget"):
            stepper.forget(row, Ending("removed", "Forgotten at an operator's request"))
        case Command(action="accept"):
            stepper.accept(row)
        case Command(action="mute", until=int(until)):
            status["muted_until"] = until
            if until > state.now(row):
                stepper.resolve(row, Ending("muted", f"Muted until {periods.text(until)}"))
        case Command(action="exclude", since=int(since), until=int(until)):
            first, end = (since, until) if periods.event else (periods.index_of(since), periods.index_of(until - 1) + 1)
            if end > status["period"] + 1:
                status["excluded_from"], status["excluded_until"] = first, end
            positions, numbers = state.kept(row)
            if len(inside := positions[(first <= numbers) & (numbers < end)]):
                state.arrays["history"]["marks"][row, inside] |= UNJUDGED
                stepper.end_episode(row, Ending("excluded", "The stretch was excluded"))
                stepper.request(row, Reason.ORDER)
        case Command(action="refit") if status["count"]:
            stepper.request(row, Reason.ORDER)
