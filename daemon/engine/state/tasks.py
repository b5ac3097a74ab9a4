"""What `advance` leaves to be done for a series, and what `review` has to report of it."""

from typing import NamedTuple

import numpy as np

# What is needed. Before the period is touched:
DONE, TO_RESTART, TO_WAKE, TO_WARM, TO_MEND = range(5)
# In place of a period, or with it done:
OVERDUE, FELL_SILENT, TO_FIT, TO_REFIT = range(5, 9)
# Of `review`. For the first two the period is in the history, but the model has not been told of it.
SIGNALLED, TO_REVIEW, TO_ACCEPT, TO_CLOSE = range(9, 13)

FOR_REVIEW = (SIGNALLED, TO_REVIEW, TO_ACCEPT, TO_CLOSE)

TASK = np.dtype([("row", "i8"), ("need", "i8"), ("position", "i8")])  # the last is that of the closed period

# The news of a review, in the order in which it happened.
OVERTAKEN = 1  # the episode ended, and a larger change began another
ANCHORED = 2  # the model was saved anew
SUPERSEDED = 4  # the alarm for an outlier gives way to that for a shift
DIAGNOSED = 8
ALARM = 16  # it is due
MOVED = 32  # the level, for the first time in the episode
ENDED, SETTLED = 64, 128  # the episode is over; at a new level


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
