"""Summaries of each member's history that stand missing values, constants and members never seen."""

import numpy as np

from trigg.numeric.arrays import Floats


def means(values: Floats) -> Floats:
    """The mean of each column's known values, or 0 if it has none."""
    known = np.isfinite(values)
    return np.asarray(np.where(known, values, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def changes(history: Floats) -> Floats:
    """First differences, in line with the history."""
    return np.diff(history, axis=0, prepend=np.nan)


def scales(history: Floats) -> Floats:
    """The usual size of each member's change from one known value to the next. Never 0."""
    steps = [np.diff(column[np.isfinite(column)]) for column in history.T]
    sizes = np.array([np.sqrt(np.mean(step**2)) if len(step) else 0.0 for step in steps])
    levels = np.abs(means(history))
    return np.where(sizes > 1e-12 * levels, sizes, np.where(levels > 0, levels, 1.0))


def drifts(history: Floats) -> Floats:
    """Each member's mean change, shrunk to 0 unless it is well over its standard error."""
    steps = changes(history)
    mean = means(steps)
    noise = means((steps - mean) ** 2) / np.maximum(np.isfinite(steps).sum(axis=0) - 1, 1)
    # At twice its variance the mean pays for being estimated (Akaike). Taking that off leaves no jump at the limit.
    enough = (np.isfinite(steps).sum(axis=0) >= 3) & (mean**2 > 2 * noise)
    return np.where(enough, mean - 2 * noise / np.where(enough, mean, 1.0), 0.0)
