"""Finding which seasons a history has."""

import numpy as np

from trigg.models.model import Seasons
from trigg.models.patterns import Pattern, filled, moving_average, pattern, without
from trigg.numeric.arrays import Floats

_SUGGESTED = 3.0  # standard deviations of evidence needed for a season that the calendar suggests
_SEARCHED = 5.0  # and for one picked out of all possible lengths
_FEWEST = 12  # values to search


def _candidates(values: Floats) -> list[int]:
    """The lags at which the history most resembles itself, and their halves, thirds and quarters."""
    whole = filled(values, 1)
    count = len(whole)
    centred = whole - moving_average(whole, count // 3)
    centred /= np.abs(centred).max() or 1
    likeness = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)[: count // 3 + 2]
    inner = likeness[2:-1]
    peaks = np.flatnonzero((inner > likeness[1:-2]) & (inner >= likeness[3:]) & (inner > likeness[0] * 2 / count**0.5))
    best = peaks[np.argsort(-inner[peaks], kind="stable")[:3]] + 2
    parts = {round(lag / k) for lag in best.tolist() for k in (1, 2, 3, 4)}
    # Noise moves the top of a broad peak, and the fall in overlap pulls it short.
    parts |= {lag + miss for lag in best[:1].tolist() for miss in (-2, -1, 1, 2) if lag > 20}
    return sorted(lag for lag in parts if lag >= 2)


def _left_over(values: Floats, season: Pattern) -> float:
    """The spread that a season leaves, raised for its length: a multiple of the true season fits as well as it does."""
    whole = filled(values, len(season.factors))
    rest = without(whole, season.factors)
    return float(np.abs(rest - moving_average(rest, len(rest) // 3)).mean()) / (1 - len(season.factors) / len(rest))


def _search(values: Floats) -> tuple[int, ...]:
    """Up to two seasons of any length: the most convincing, then the most convincing in what that leaves."""
    found: list[int] = []
    while len(found) < 2:
        patterns = [pattern(values, length) for length in _candidates(values) if length not in found]
        patterns = [each for each in patterns if each.evidence > _SEARCHED]
        if not patterns:
            break
        best = min(patterns, key=lambda each: _left_over(values, each))
        found.append(len(best.factors))
        values = without(values, best.factors)
    return tuple(sorted(found))


def find_seasons(history: Floats, seasons: Seasons) -> tuple[int, ...]:
    """The lengths to model, shortest first: those given or borne out, of which the history holds two cycles."""
    seen = np.count_nonzero(~np.isnan(history))
    lengths = tuple(each for each in seasons.lengths if 1 < each <= len(history) // 2 and seen > each + 1)
    if seasons.certain:
        return lengths
    if not seasons.lengths:
        return _search(history) if seen >= _FEWEST else ()
    found = []
    for length in lengths:
        each = pattern(history, length)
        if each.evidence > _SUGGESTED:
            found.append(length)
            history = without(history, each.factors)
    return tuple(found)
