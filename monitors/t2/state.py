"""The state of one group's chart: a row of floats, so that one compiled kernel serves groups of every size."""

import numpy as np

from trigg.monitors.t2.settings import NAMES
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel
from trigg.numeric.slicing import slicer

VERSION = 1
"""Raise it when a stored chart would mean something else. Groups are then fitted anew."""

MEMORY = 500.0  # periods that the covariance remembers
TAIL_MEMORY = 3000.0
SPARE = 8  # periods beyond the number of members before anything is judged
RUN = 5

MEMBERS, LENGTH = 0, 1  # of the group, and of its window
STATISTIC, LIMIT = 2, 3  # T² in the last period, or NaN if that was not judged
COUNT = 4  # periods in the covariance
EXPOSURE, HITS, EXCESS = 5, 6, 7  # periods, how many reached the tail, and their surprise beyond its start
DIRECTIONS, SCATTER = 8, 9  # periods in the correlation chart, and their variance against that of normal errors
PRESENT, PAIRS = 10, 11  # smoothed counts of its members, p, and of p(p−1)
FILLED = 12  # periods written to the window
SWAYS, SWAY = 13, 14  # periods, and how far the correlation statistic has risen in them against that of normal errors
SIGNALS = 15  # each monitor's statistic over its limit
RISING = SIGNALS + len(NAMES)  # periods since each was at its usual level
RATIOS = RISING + len(NAMES)  # of T² to the limit for runs, newest first
HEADER = RATIOS + RUN

# Then come these vectors, these matrices, and the window: a ring of the last periods' scores.
SEEN, SHARES, VECTOR_COUNT = range(3)
COVARIANCE, USUAL, LEANING, MATRIX_COUNT = range(4)


def new_chart(members: int, length: int) -> Floats:
    """A chart that knows nothing."""
    chart = np.zeros(HEADER + members * (VECTOR_COUNT + MATRIX_COUNT * members + length))
    chart[[MEMBERS, LENGTH, STATISTIC, LIMIT]] = members, length, np.nan, np.nan
    return chart


@slicer
def vector(chart: Floats, which: int) -> Floats:
    """One of the vectors."""
    p = int(chart[MEMBERS])
    return chart[HEADER + which * p : HEADER + (which + 1) * p]


@slicer
def matrix(chart: Floats, which: int) -> Floats:
    """One of the matrices, flattened."""
    p = int(chart[MEMBERS])
    start = HEADER + (VECTOR_COUNT + which * p) * p
    return chart[start : start + p * p]


@slicer
def window(chart: Floats) -> Floats:
    """The window, flattened by periods."""
    p = int(chart[MEMBERS])
    return chart[HEADER + (VECTOR_COUNT + MATRIX_COUNT * p) * p :]


@kernel
def clear_signals(chart: Floats) -> None:
    """Forget the evidence that has built up, keeping what is known of the group."""
    chart[FILLED] = 0.0
    for k in range(RUN):
        chart[RATIOS + k] = 0.0
    leaning = matrix(chart, LEANING)
    for i in range(len(leaning)):
        leaning[i] = 0.0


@kernel
def relearn(chart: Floats) -> None:
    """Start the covariance afresh, because the members no longer move as they did."""
    chart[COUNT] = chart[DIRECTIONS] = 0.0
    clear_signals(chart)
