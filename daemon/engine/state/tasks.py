"""What `advance` leaves to be done for a series, and what `review` has to report of it."""

from typing import NamedTuple

import numpy as np

# What is needed. Before the period is touched:
DONE, TO_RESTART, TO_WAKE, TO_WARM, TO_MEND = range(5)
# In place of a period, or with it done:
OVERDUE, FELL_SILENT, TO_FIT, TO_REFIT, TO_RESTORE = range(5, 10)
# Of `review`. For those in STEPPING the period is in the history, but the model has not been told of it.
CONFIRMED, SIGNALLED, TO_REVIEW, TO_ACCEPT, TO_CLOSE = range(10, 15)

STEPPING = (CONFIRMED, SIGNALLED, TO_REVIEW)
FOR_REVIEW = np.isin(np.arange(TO_CLOSE + 1), (*STEPPING, TO_ACCEPT, TO_CLOSE))
"""By what is needed."""

TASK = np.dtype([("row", "i8"), ("need", "i8"), ("position", "i8")])  # the last is that of the closed period

# The news of a review, in the order in which it happened.
OVERTAKEN = 1  # the episode ended, and a larger change began another
ANCHORED = 2  # the model was saved anew
DIAGNOSED = 4
ALARM = 8  # it is due
MOVED = 16  # the level, for the first time in the episode
ENDED, SETTLED = 32, 64  # the episode is over; with what the series does now as its new normal


class Report(NamedTuple):
    """What a review found and did. From `kind` on it is the diagnosis, in the series' units."""

    news: int
    period: int
    """The series' latest."""
    moved: float
    alarmed: bool
    """Given to the review: the episode's alarm has been raised."""
    kind: int
    monitor: int
    onset: int
    end: int
    """NEVER while it lasts."""
    expected: float
    observed: float
    size: float
    latest: float
    """The last value that it covers."""
    rising: bool
    signed: bool
    """The series has had a negative value."""
    zero: bool
    """It has had only zeros since the onset."""
    stuck: bool


REPORT = np.dtype(list(Report.__annotations__.items()), align=True)
