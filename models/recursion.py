"""What every model of one series comes down to: a row of floats and three kernels that work on it.

A row holds all that the recursion needs, coefficients and state alike, so saving a model is saving its row. It starts
with the header below. Many models share one recursion and differ in how they fit it. A row may hold other rows, as a
combination does, and drive them through `step`, `project` and `shift`.

docs/kernels.md lists the codes in use and the rules for kernels.
"""

from collections.abc import Callable
from dataclasses import dataclass

from trigg.numeric.arrays import Floats
from trigg.numeric.dispatch import FLOAT, FLOATS, NOTHING, DispatchTable
from trigg.numeric.jit import kernel

VERSION = 1
"""Of the stored rows. Raise it when the layout or the meaning of any row changes: models are then fitted anew."""
CODE = 0  # which recursion the row belongs to
FORECAST = 1  # of the next period; NaN until there is one
HEADER = 2

_steps = DispatchTable("step", NOTHING, FLOATS, FLOAT)
_projections = DispatchTable("project", NOTHING, FLOATS, FLOATS, FLOATS)
_shifts = DispatchTable("shift", NOTHING, FLOATS, FLOAT)
_step, _project, _shift = _steps.call, _projections.call, _shifts.call
_recursions: dict[int, "Recursion"] = {}
_loaded: set[int] = set()


@kernel
def step(row: Floats, value: float) -> None:
    """Learn from one period and leave the next forecast in row[FORECAST]. NaN is a missing value: predict only."""
    _step(int(row[CODE]), (row, value))


@kernel
def project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    """Fill two arrays of one length, leaving the row as it is.

    forecasts[j] is the forecast for lead j + 1. responses[j] is ψⱼ: how far that value moves for each unit of error at
    lead 1, so responses[0] is 1. A recursion that is not linear gives its first-order approximation.
    """
    _project(int(row[CODE]), (row, forecasts, responses))


@kernel
def shift(row: Floats, amount: float) -> None:
    """Move the level, so that the next forecast rises by `amount` and stays up. Season and slope are kept."""
    _shift(int(row[CODE]), (row, amount))


def _no_parts(_row: Floats) -> list[Floats]:
    return []


@dataclass(frozen=True)
class Recursion:
    """The kernels for one layout of row. The code and the layout are stored: see VERSION."""

    code: int
    step: Callable[[Floats, float], None]
    project: Callable[[Floats, Floats, Floats], None]
    shift: Callable[[Floats, float], None]
    describe: Callable[[Floats], str]
    """The fitted model in plain words."""
    parts: Callable[[Floats], list[Floats]] = _no_parts
    """The rows held inside a row."""

    def __post_init__(self) -> None:
        if _recursions.setdefault(self.code, self) is not self:
            raise ValueError(f"two recursions have the code {self.code}")

    def load(self) -> None:
        """Make the kernels callable through `step`, `project` and `shift`."""
        if self.code not in _loaded:
            _steps.connect(self.code, self.step)
            _projections.connect(self.code, self.project)
            _shifts.connect(self.code, self.shift)
            _loaded.add(self.code)


def load(row: Floats) -> set[int]:
    """Load the recursion of a row and those of the rows inside it, and return their codes."""
    codes, rows = set(), [row]
    while rows:
        row = rows.pop()
        recursion = _recursions[int(row.item(CODE))]
        recursion.load()
        codes.add(recursion.code)
        rows += recursion.parts(row)
    return codes


def load_code(code: int) -> None:
    """Load a recursion that stored rows are known to use."""
    _recursions[code].load()


def describe(row: Floats) -> str:
    """A fitted model in plain words."""
    return _recursions[int(row[CODE])].describe(row)


@kernel
def run(row: Floats, values: Floats, forecasts: Floats) -> None:
    """Step through `values`, noting the forecast made before each."""
    for t in range(len(values)):
        forecasts[t] = row[FORECAST]
        step(row, values[t])
