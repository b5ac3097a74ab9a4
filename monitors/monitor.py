"""What every monitor of one series comes down to: a few floats, a kernel that updates them, and a limit."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, ClassVar

import msgspec

from trigg.numeric.arrays import Floats


class Sees(IntEnum):
    """What a signal is evidence of, and so what would bear it out."""

    ONE_VALUE = 0
    LEVEL = 1
    SPREAD = 2
    """Or any other change that leaves the level alone."""
    RECORDS = 3
    """One value, or the level."""


@dataclass(frozen=True)
class Chart:
    """The working part of a monitor."""

    code: int
    check: Callable[[Floats, float, Floats], float]
    """Given the state, the monitor's parameter and a reading, updates the state and returns the statistic."""
    start: tuple[float, ...]
    """The state at first, and after each signal."""
    share: float
    """Its claim on the false-alarm budget, against the claims of the other monitors in use."""
    lingers: float = 0.0
    """For a chart that sums evidence: the mean periods that it stays above a level once past it, from simulation."""
    sees: Sees = Sees.LEVEL
    resets: bool = True
    """False if it keeps its state through a signal."""


class Monitor(msgspec.Struct, frozen=True, kw_only=True):
    """A control chart, with its options as fields. Without a `limit`, the false-alarm budget sets one."""

    limit: Annotated[float, msgspec.Meta(gt=0)] | None = None
    chart: ClassVar[Chart]

    def parameter(self, budget: float) -> float:
        """The one number that the kernel needs, given the whole false-alarm budget."""
        return 0.0

    def limit_for(self, periods: float) -> float:
        """The limit that independent normal scores pass once in this many periods."""
        raise NotImplementedError
