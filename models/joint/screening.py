"""Which series are worth modelling together."""

import itertools
import math

import numpy as np

from trigg.models.joint.linear import wanders
from trigg.models.joint.scaling import changes
from trigg.models.joint.seasonal import adjust
from trigg.models.model import Seasons
from trigg.models.statistics.checks import haugh
from trigg.models.statistics.transform import normal_scores
from trigg.models.statistics.whitening import whiten
from trigg.numeric.arrays import Floats

SIGNIFICANCE = 0.02  # the chance that a series is tied to any of the others by mistake
MOST_LAGS = 12  # more find slower ties between series, but dilute the test


def whitened(history: Floats, seasons: Seasons) -> list[Floats]:
    """Each column without its season, its wandering and what its own past explains."""
    return [whiten(changes(y) if wanders(y) else y) for y in adjust(history, seasons)[0].T]


def related(history: Floats, seasons: Seasons) -> list[list[int]]:
    """The columns in blocks, such that Haugh's test ties each to another of its block and to none outside it."""
    count, members = history.shape
    # On ranks, since one spike in each of two series would pass for a tie.
    white = [whiten(normal_scores(each)) for each in whitened(history, seasons)]
    # Many lags can find a long delay but dilute a tie within the period, so both are tried.
    reaches = 1, min(MOST_LAGS, round(math.sqrt(count) / 2))
    level = SIGNIFICANCE / len(reaches) / max(members - 1, 1)
    block = np.arange(members)
    for i, j in itertools.combinations(range(members), 2):
        if block[i] != block[j] and any(haugh(white[i], white[j], lags).p_value < level for lags in reaches):
            block[block == block[j]] = block[i]
    return [np.flatnonzero(block == each).tolist() for each in dict.fromkeys(block.tolist())]
