"""What a snapshot says of the code that wrote it."""

import functools
from collections.abc import Mapping

import msgspec
import numpy as np

from trigg.daemon.engine.state import layout
from trigg.models import recursion
from trigg.models.joint import recursion as joint_recursion
from trigg.monitors import panel
from trigg.monitors.baseline import state as baseline
from trigg.monitors.calibration import calibration
from trigg.monitors.t2 import state as t2
from trigg.numeric.arrays import Table
from trigg.numeric.cache import fingerprint

DERIVED = {
    "models": recursion.VERSION,
    "calibration": calibration.VERSION,
    "charts": panel.VERSION,
    "baseline": baseline.VERSION,
    "episodes": layout.EPISODE_VERSION,
    "group models": joint_recursion.VERSION,
    "group charts": t2.VERSION,
}
"""The parts of the state that can be rebuilt from the history, each with its version."""


@functools.cache
def this_build() -> str:
    """A digest of the engine's source. Two builds may raise different events on the same records."""
    return fingerprint("trigg.daemon.engine.engine")


class Versions(msgspec.Struct):
    build: str
    derived: dict[str, int]

    @classmethod
    def of(cls, snapshot: Mapping[str, Table]) -> "Versions":
        return msgspec.json.decode(snapshot["versions"].data, type=cls)

    @property
    def outdated(self) -> set[str]:
        """The derived parts that this release cannot use as they are."""
        return {part for part, version in DERIVED.items() if self.derived.get(part) != version}

    def as_array(self) -> Table:
        return np.frombuffer(msgspec.json.encode(self), np.uint8)
