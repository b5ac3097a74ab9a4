"""Finding which seasons a history has."""

import math
from collections.abc import Iterable

import numpy as np

from trigg.models.model import Seasons
from trigg.models.statistics.patterns import Pattern, filled, moving_average, pattern, without
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats

_SUGGESTED = 3.0  # standard deviations of evidence needed for a season that the calendar suggests
_SEARCHED = 5.0  # and for one picked out of all possible lengths
_FEWEST = 12  # values to search
_WANDERING = 1.5  # more evidence for a long season seen twice: fewer false seasons, but a true one is found later
_PEAKS = 3  # of the autocorrelation that are tried: each costs several patterns, and is a chance to be fooled
_BROAD = 20  # lag past which the top of a peak may be a period or two out
_MOST_REPEATS = 30  # of one season within another, as of days in a month
_MOSTLY = 0.6  # share of a pattern that its repeats must explain: less would split seasons that are really one


def _needed(length: int, count: int) -> float:
    """The evidence for a suggested season. Over few cycles, a wandering series passes for a long one more easily."""
    return _SUGGESTED + _WANDERING * max(math.log(length / 12), 0) / (count // length - 1)


def _candidates(values: Floats) -> list[int]:
    """The lags at which the history most resembles itself, and their halves, thirds and quarters."""
    whole = filled(values, 1)
    count = len(whole)
    centred = whole - moving_average(whole, count // 3)
    centred /= np.abs(centred).max() or 1
    likeness = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)[: count // 3 + 2]
    inner, rise = likeness[2:-1], (likeness - np.minimum.accumulate(likeness))[2:-1]
    peaks = np.flatnonzero((inner > likeness[1:-2]) & (inner >= likeness[3:]) & (inner > likeness[0] * 2 / count**0.5))
    best = peaks[np.argsort(-rise[peaks], kind="stable")[:_PEAKS]] + 2
    parts = {round(lag / k) for lag in best.tolist() for k in (1, 2, 3, 4)}
    # Noise moves the top of a broad peak, and the fall in overlap pulls it short.
    parts |= {lag + miss for lag in best[:1].tolist() for miss in (-2, -1, 1, 2) if lag > _BROAD}
    return sorted(lag for lag in parts if lag >= 2)


def _left_over(values: Floats, season: Pattern) -> float:
    """The spread that a season leaves, raised for its length: a multiple of the true season fits as well as it does."""
    whole = filled(values, len(season.factors))
    rest = without(whole, season.factors)
    return float(np.abs(rest - moving_average(rest, len(rest) // 3)).mean()) / (1 - len(season.factors) / len(rest))


def _best(values: Floats, lengths: Iterable[int]) -> Pattern | None:
    """Of the lengths that are convincing, the one that leaves least."""
    patterns = [each for length in lengths if (each := pattern(values, length)).evidence > _SEARCHED]
    return min(patterns, key=lambda each: _left_over(values, each), default=None)


def _inner(season: Pattern) -> int | None:
    """The shortest length within a season whose repeats make up most of its pattern."""
    length, power = len(season.factors), np.abs(np.fft.rfft(season.factors / (np.abs(season.factors).max() or 1))) ** 2
    for repeats in range(min(length // 2, _MOST_REPEATS), 1, -1):
        if length % repeats == 0 and power[::repeats].sum() > _MOSTLY * (1 + 1 / repeats) * power.sum():
            return length // repeats
    return None


def _search(history: Floats) -> tuple[int, ...]:
    """Up to two seasons of any length: the best, and one within it or else the best in what it leaves."""
    # On their own scale, two spikes that chance to fall in step would make a season.
    centred = history - np.median(history[~np.isnan(history)])
    values = np.sign(centred) * np.sqrt(np.abs(centred))
    if not (first := _best(values, _candidates(values))):
        return ()
    length = len(first.factors)
    if inner := _inner(pattern(history, length)):
        # A week of hours holds days. If the days explain it all, it was only a multiple of them.
        rest = without(values, pattern(values, inner).factors)
        return (inner, length) if pattern(rest, length).evidence > _needed(length, len(values)) else (inner,)
    rest = without(values, first.factors)
    # A length within a tenth of the first is only what is left of the first.
    second = _best(rest, (each for each in _candidates(rest) if abs(each - length) > length / 10))
    return tuple(sorted((length, len(second.factors)))) if second else (length,)


def find_seasons(history: Floats, seasons: Seasons) -> tuple[int, ...]:
    """The lengths to model, shortest first: those given or borne out, of which the history holds two cycles."""
    seen = tally(history).seen
    lengths = tuple(each for each in seasons.lengths if 1 < each <= len(history) // 2 and seen > each + 1)
    if seasons.certain:
        return lengths
    if not seasons.lengths:
        return _search(history) if seen >= _FEWEST else ()
    found = []
    for length in lengths:
        each = pattern(history, length)
        if each.evidence > _needed(length, len(history)):
            found.append(length)
            history = without(history, each.factors)
    return tuple(found)
