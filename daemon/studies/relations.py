"""Which series move together, by Haugh's test on the ranks of what their own past does not explain."""

import itertools
from dataclasses import dataclass

import numpy as np

from trigg.daemon.studies.tabulation import Series
from trigg.models.joint.screening import whitened
from trigg.models.model import Seasons
from trigg.models.statistics.checks import Verdict, haugh
from trigg.models.statistics.correlation import Correlogram, cross_correlation, present
from trigg.models.statistics.transform import normal_scores
from trigg.models.statistics.whitening import whiten

LEAST_SHARED = 24
MOST_LAGS = 12
SIGNIFICANCE = 0.02  # the chance that any pair at all is tied by mistake
STRONG = 0.5  # correlation from which a pair is worth a group


@dataclass(frozen=True)
class Relation:
    """Two series whose surprises are correlated. If either leads, it is the first."""

    first: Series
    second: Series
    lag: int
    """Where the correlation is strongest."""
    correlation: float
    test: Verdict
    correlations: Correlogram


def relate(series: list[Series], seasons: Seasons, most_periods: int) -> list[Relation]:
    """The related pairs, strongest first."""
    end = max(each.first + len(each.values) for each in series)
    start = max(min(each.first for each in series), end - most_periods)
    history = np.full((end - start, len(series)), np.nan)
    for column, each in zip(history.T, series, strict=True):
        values = each.values[max(start - each.first, 0) :]
        column[max(each.first - start, 0) :][: len(values)] = values
    usable = [i for i, column in enumerate(history.T) if present(column) >= LEAST_SHARED and np.nanstd(column) > 0]
    if len(usable) < 2:
        return []
    # Ranking can bring out a correlation in time that the spikes hid, so the ranks are whitened again.
    white = dict(
        zip(usable, (whiten(normal_scores(each)) for each in whitened(history[:, usable], seasons)), strict=True)
    )
    pairs, relations = list(itertools.combinations(usable, 2)), []
    for i, j in pairs:
        if (shared := present(white[i] + white[j])) < LEAST_SHARED // 2:
            continue
        lags = min(MOST_LAGS, shared // 4)
        # Many lags can find a long delay but dilute a tie within the period, so both are tried.
        test = min((haugh(white[i], white[j], reach) for reach in (1, lags)), key=lambda each: each.p_value)
        if test.p_value < SIGNIFICANCE / (2 * len(pairs)):
            r = cross_correlation(white[i], white[j], lags)
            if r.lags[np.argmax(np.abs(r.values))] < 0:
                i, j, r = j, i, cross_correlation(white[j], white[i], lags)
            peak = int(np.argmax(np.abs(r.values)))
            relations.append(Relation(series[i], series[j], int(r.lags[peak]), float(r.values[peak]), test, r))
    return sorted(relations, key=lambda each: -abs(each.correlation))


def blocks(relations: list[Relation]) -> list[list[Series]]:
    """The sets of series that strong ties join."""
    found: list[dict[str, Series]] = []
    for relation in relations:
        if abs(relation.correlation) >= STRONG:
            pair = {each.key: each for each in (relation.first, relation.second)}
            joined = {key: each for block in found if block.keys() & pair for key, each in block.items()} | pair
            found = [block for block in found if not block.keys() & pair] + [joined]
    return sorted((list(block.values()) for block in found), key=len, reverse=True)
