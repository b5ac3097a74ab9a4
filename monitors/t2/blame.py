"""Which member is most responsible for a signal, and what it did."""

from dataclasses import dataclass

import numpy as np

from trigg.monitors.t2 import state
from trigg.monitors.t2.chart import SHRINKAGE
from trigg.monitors.t2.settings import CORRELATION, POINT, RUNS, WINDOW
from trigg.numeric.arrays import Floats

FEWEST = 10  # periods from which a correlation is quoted


@dataclass(frozen=True)
class Blame:
    """What a chart's last signal comes down to."""

    monitor: int
    periods: int
    """For how long it has been building, this period included."""
    member: int
    high: bool
    """Whether that member is above what the others imply."""
    partner: int | None = None
    """For a change of correlation: the other member of the pair, and their correlation before and lately."""
    before: float = 0.0
    lately: float = 0.0


def _correlations(covariance: Floats) -> Floats:
    spread = np.sqrt(np.diag(covariance) + SHRINKAGE)
    return np.asarray(covariance / np.outer(spread, spread))


def blame(chart: Floats) -> Blame:
    """Explain the signal that `update` has just given."""
    members, filled, shares = int(chart[state.MEMBERS]), int(chart[state.FILLED]), state.vector(chart, state.SHARES)
    signals, window = chart[state.SIGNALS : state.RISING], state.window(chart).reshape(-1, members)
    monitor = POINT if signals[POINT] >= 1 else int(signals.argmax())
    periods = max(int(chart[state.RISING + monitor]), 1)
    span = {POINT: 1, RUNS: periods, WINDOW: len(window), CORRELATION: max(periods, FEWEST)}[monitor]
    present = np.flatnonzero(np.isfinite(shares))
    recent = window[(filled - 1 - np.arange(min(span, len(window), filled))) % len(window)]
    recent, covariance = (
        recent[:, present],
        state.matrix(chart, state.COVARIANCE).reshape(members, -1)[np.ix_(present, present)],
    )
    if monitor == CORRELATION:
        before, lately = _correlations(covariance), _correlations(recent.T @ recent / len(recent))
        change = np.abs(np.arctanh(lately) - np.arctanh(before)) * (1 - np.eye(len(present)))
        i = int((change**2).sum(axis=1).argmax())
        j = int(change[i].argmax())
        return Blame(
            monitor, periods, int(present[i]), False, int(present[j]), float(before[i, j]), float(lately[i, j])
        )
    if monitor == WINDOW:
        recent = recent.mean(axis=0, keepdims=True)
    solved = np.linalg.solve(covariance + SHRINKAGE * np.eye(len(present)), np.hstack([recent.T, np.eye(len(present))]))
    pulls, precisions = solved[:, : len(recent)], np.diag(solved[:, len(recent) :])
    i = int((shares[present] if monitor == POINT else (pulls**2).sum(axis=1) / precisions).argmax())
    return Blame(monitor, periods, int(present[i]), bool(pulls[i].sum() > 0))
