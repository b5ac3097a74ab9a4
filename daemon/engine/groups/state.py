"""All that one [[group]] setting keeps: a row in each array for every group that its `by` labels give."""

from collections.abc import Mapping

import msgspec
import numpy as np

from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import digest
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.engine.groups import layout
from trigg.daemon.engine.groups.plan import GroupPlan
from trigg.daemon.engine.state.annotations import Annotations
from trigg.daemon.engine.state.arena import Arena, grow
from trigg.daemon.engine.state.layout import NEVER, STEP
from trigg.daemon.engine.state.state import Diagnosis, FeedState, model_number
from trigg.models.joint import recursion
from trigg.monitors.calibration.calibration import CALIBRATION
from trigg.monitors.t2.state import new_chart
from trigg.numeric.arrays import Floats, Ints, Table

FIRST_FIT = 12
_LEARNED = ("calibration", "moments", "history", "shares", "charted")
BY_GROUP = ("status", "members", "charts", *_LEARNED)


class Episode(msgspec.Struct):
    """A loss of control, from the first signal until the chart is calm."""

    diagnosis: Diagnosis
    member: dict[str, str]
    """The labels of the member most responsible."""
    signals: int = 0
    lasting: bool = False
    """It is more than one odd period."""
    relearned: bool = False


class Metadata(msgspec.Struct):
    """The part of the state that is not in arrays."""

    group: Group
    keys: list[str] = []
    """Each row's `by` labels, as a series key; empty for a free row."""
    models: list[str] = []
    episodes: dict[int, Episode] = {}
    annotations: dict[int, Annotations] = {}


def blank_arrays(plan: GroupPlan) -> dict[str, Table]:
    """The arrays of a setting with no groups."""
    p = len(plan.members)
    return {
        "status": np.zeros(0, layout.STATUS),
        "members": np.zeros((0, p), layout.MEMBER),
        "charts": np.zeros((0, len(new_chart(p, plan.limits.length)))),
        "calibration": np.zeros((0, p), CALIBRATION),
        # The covariance of the one-step errors, and below it the variances of the errors that are judged.
        "moments": np.zeros((0, p + 1, p)),
        "history": np.zeros((0, plan.history, p), STEP),
        "shares": np.zeros((0, plan.history, p), np.float32),
        "charted": np.zeros((0, plan.history), layout.CHARTED),
        "arena": np.zeros(0),
        "pending": np.zeros(0, layout.ENTRY),
    }


class GroupState:
    """The state of one setting's groups, and their making and unmaking."""

    def __init__(
        self,
        metadata: Metadata,
        plan: GroupPlan,
        feeds: Mapping[str, FeedState],
        arrays: dict[str, Table] | None = None,
    ) -> None:
        self.metadata, self.plan, self.feeds = metadata, plan, feeds
        self.arrays = blank_arrays(plan) if arrays is None else arrays
        self.arena = Arena(self.arrays)
        self.rows = {key: row for row, key in enumerate(metadata.keys) if key}
        self.by_id = {self.id(row): row for row in self.rows.values()}
        for row in np.flatnonzero(self.arrays["status"]["width"]).tolist():
            recursion.load(self.arena.row(row))

    @property
    def feed(self) -> FeedState:
        """The feed of the members that are not inputs."""
        return self.feeds[self.plan.group.feed]

    @property
    def events(self) -> list[Event]:
        return self.feed.events

    def id(self, row: int) -> str:
        """The public id of a group."""
        return f"{int(self.arrays['status']['id'][row]):016x}"

    def add(self, key: str) -> int:
        """Make a group with no members yet, and return its row."""
        keys = self.metadata.keys
        if len(self.rows) == len(keys):
            keys.append(key)
            row = len(keys) - 1
        else:
            keys[row := keys.index("")] = key
        self.rows[key] = row
        for name in BY_GROUP:
            grow(self.arrays, name, len(keys))
        status = self.arrays["status"][row]
        status["id"] = digest(self.plan.group.feed, key, self.plan.group.name) or 1
        status["joined"], status["muted_until"], status["created"] = -NEVER, -NEVER, self.feed.metadata.uptime
        self.by_id[self.id(row)] = row
        self.restart(row)
        return row

    def restart(self, row: int) -> None:
        """Forget all that was learned of a group."""
        self.arena.clear(row, _LEARNED)
        status, members = self.arrays["status"][row], self.arrays["members"][row]
        for name in ("count", "born", "regime", "refit_from", "refit_wait", "silence", "state"):
            status[name] = 0
        status["fit_at"], status["model"] = FIRST_FIT, model_number(self.metadata.models, self.plan.model_name)
        members["active"], members["woken"] = False, True
        self.arrays["charts"][row] = new_chart(len(members), self.plan.limits.length)

    def remove(self, row: int) -> None:
        """Free a group's row."""
        del self.by_id[self.id(row)]
        self.arena.clear(row, BY_GROUP)
        self.arrays["pending"] = self.arrays["pending"][self.arrays["pending"]["group"] != row]
        del self.rows[self.metadata.keys[row]]
        self.metadata.annotations.pop(row, None)
        self.metadata.keys[row] = ""

    def adopt(self, row: int, name: str, model: Floats) -> None:
        """Give a group a model."""
        self.arena.put(row, model)
        self.arrays["status"]["model"][row] = model_number(self.metadata.models, name)

    def kept(self, row: int) -> tuple[Ints, Ints]:
        """Where a group's kept periods are in its history, oldest first, and their numbers."""
        status = self.arrays["status"][row]
        end = int(status["count"])
        counts = np.arange(max(end - self.plan.history, 0), end)
        return counts % self.plan.history, counts + int(status["period"]) + 1 - end

    def now(self, row: int) -> int:
        """The start of a group's latest period."""
        return self.plan.feed.time(int(self.arrays["status"]["period"][row]))
