"""The life cycle of a series.

A series warms until it has enough values to be judged. A signal takes it out of control, and opens an episode that ends
once the charts have been calm for a while. From any state, silence makes it stale; a value brings it back. A gap too
long to bridge starts it afresh. What is not in the table leaves the state as it is.
"""

from enum import Enum

import numpy as np

STATES = ("warming", "in_control", "out_of_control", "stale")
WARMING, IN_CONTROL, OUT_OF_CONTROL, STALE = range(len(STATES))


class Trigger(Enum):
    WARMED = "it has enough values"
    LOST = "a signal that the feed's settings care about"
    CALM = "its episode has ended"
    SILENT = "it is overdue"
    HEARD = "a value after silence; it warms again unless it has enough values"


_TRANSITIONS = {
    (WARMING, Trigger.WARMED): IN_CONTROL,
    (IN_CONTROL, Trigger.LOST): OUT_OF_CONTROL,
    (OUT_OF_CONTROL, Trigger.CALM): IN_CONTROL,
    (WARMING, Trigger.SILENT): STALE,
    (IN_CONTROL, Trigger.SILENT): STALE,
    (OUT_OF_CONTROL, Trigger.SILENT): STALE,
    (STALE, Trigger.HEARD): WARMING,
}


def after(state: int, trigger: Trigger) -> int:
    """The state that a trigger leads to."""
    return _TRANSITIONS.get((state, trigger), state)


# The same for compiled code, by state.
AFTER_LOSS = np.array([after(state, Trigger.LOST) for state in range(len(STATES))])
AFTER_CALM = np.array([after(state, Trigger.CALM) for state in range(len(STATES))])
