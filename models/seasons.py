"""Finding which seasons a history has, and the pattern of each.

Every cycle of a season gives its own estimate of each harmonic. Their mean is the pattern and their scatter is its
noise, whatever the autocorrelation of the series. A season is real if its harmonics stand out from that noise, and
each harmonic is shrunk by the share of it that is noise, so a long season can be learned from two cycles.
"""

import math
from dataclasses import dataclass

import numpy as np

from trigg.models.model import Seasons
from trigg.numeric.arrays import Floats

CONVINCING = 3.3  # standard deviations of evidence for a season that the calendar suggests
_FOUND = 5.0  # and for one picked out of all possible lengths
_POOLED = 12  # cycles' worth of neighbouring harmonics from which the noise of one is judged


@dataclass(frozen=True)
class Pattern:
    """One season of a history."""

    factors: Floats
    """For each phase, the first being that of the history's first period."""
    evidence: float
    """That there is a season at all, as a standard normal score."""
    estimated: float
    """The effective number of factors estimated."""


def _filled(values: Floats, length: int) -> Floats:
    """The values with each gap bridged, following the mean of its phase."""
    seen = ~np.isnan(values)
    if seen.all():
        return values
    times = np.flatnonzero(seen)
    centred = values[times] - values[times].mean()
    usual = np.bincount(times % length, centred, length) / np.maximum(np.bincount(times % length, minlength=length), 1)
    every = np.arange(len(values))
    return np.asarray(np.interp(every, times, values[times] - usual[times % length]) + usual[every % length])


def _trend(values: Floats, length: int) -> Floats:
    """The centred moving average over one cycle, continued in a straight line to both ends."""
    sums = np.concatenate(([0.0], np.cumsum(values - values[0])))
    means = (sums[length:] - sums[:-length]) / length + values[0]
    if length % 2 == 0:
        means = (means[1:] + means[:-1]) / 2
    span, out = min(length, len(means) - 1), np.arange(1, length // 2 + 1)
    before = means[0] - out[::-1] * (means[span] - means[0]) / span
    after = means[-1] + out * (means[-1] - means[-1 - span]) / span
    return np.concatenate((before, means, after))


def _nearby(values: Floats, reach: int) -> Floats:
    """The mean of each value and those within `reach` of it."""
    box = np.ones(2 * reach + 1)
    keep = slice(reach, reach + len(values))
    return np.convolve(values, box)[keep] / np.convolve(np.ones(len(values)), box)[keep]


def pattern(values: Floats, length: int, multiplicative: bool = False) -> Pattern:
    """The pattern of one season, from at least two cycles of it."""
    filled = _filled(values, length)
    trend = _trend(filled, length)
    deviations = filled - trend
    if multiplicative:
        deviations /= np.maximum(trend, 0.1 * np.abs(trend).mean() + 1e-300)
    count = len(values) // length
    skipped = len(values) - count * length
    cycles = np.fft.rfft(deviations[skipped:].reshape(count, length))[:, 1:]
    harmonics = cycles.sum(axis=0) / count
    power = np.abs(harmonics) ** 2
    scatter = (np.abs(cycles - harmonics) ** 2).sum(axis=0) / (count * (count - 1))
    reach = math.ceil(_POOLED / (count - 1)) // 2
    noise = _nearby(scatter, reach) + 1e-12 * power.max() + 1e-300
    freedom = (count - 1) * min(1.5 * reach + 1, len(power))
    # power/noise is F(2, 2·freedom). The logarithm makes it a unit exponential; the cube root makes sums normal.
    sums, terms = np.cumsum(freedom * np.log1p(power / noise / freedom)), np.arange(1, len(power) + 1)
    evidence = float(((np.cbrt(sums / terms) - 1 + 1 / (9 * terms)) * np.sqrt(9 * terms)).max()) - 0.5
    ratio = power / noise
    kept = 1 - 1 / np.maximum((ratio + _nearby(ratio, 2)) / 2, 1)
    factors = np.roll(np.fft.irfft(np.concatenate(([0], harmonics * kept)), length), skipped)
    if multiplicative:
        factors = np.maximum(factors + 1, 0)
    return Pattern(factors, evidence, min(2 * float(kept.sum()), length - 1))


def without(values: Floats, factors: Floats, multiplicative: bool = False) -> Floats:
    """The values with a pattern taken out."""
    repeated = factors[np.arange(len(values)) % len(factors)]
    return values / np.where(repeated > 0.05, repeated, np.nan) if multiplicative else values - repeated


def _candidates(values: Floats) -> list[int]:
    """The lags at which the history most resembles itself, shortest first."""
    filled = _filled(values, 1)
    count = len(filled)
    centred = filled - _trend(filled, count // 3)
    likeness = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * count)) ** 2)[: count // 3 + 2]
    inner = likeness[2:-1]
    peaks = np.flatnonzero((inner > likeness[1:-2]) & (inner >= likeness[3:]) & (inner > likeness[0] * 2 / count**0.5))
    best = peaks[np.argsort(-inner[peaks], kind="stable")[:3]] + 2
    parts = {round(lag / k) for lag in best.tolist() for k in (1, 2, 3, 4)}
    return sorted(lag for lag in parts if lag >= 2)


def _search(values: Floats) -> tuple[int, ...]:
    """Up to two seasons of any length: the most convincing, then the most convincing in what that leaves."""
    found: list[int] = []
    while len(found) < 2 and len(values) >= 12:
        patterns = [pattern(values, length) for length in _candidates(values) if length not in found]
        best = max(patterns, key=lambda each: each.evidence, default=None)
        if best is None or best.evidence < _FOUND:
            break
        found.append(len(best.factors))
        values = without(values, best.factors)
    return tuple(sorted(found))


def find_seasons(history: Floats, seasons: Seasons) -> tuple[int, ...]:
    """The lengths to model, shortest first: those given or borne out, of which the history holds two cycles."""
    seen = np.count_nonzero(~np.isnan(history))
    lengths = tuple(
        length for length in seasons.lengths if length > 1 and len(history) >= 2 * length and seen > length + 1
    )
    if seasons.certain:
        return lengths
    if not seasons.lengths:
        return _search(history) if seen >= 12 else ()
    found = []
    for length in lengths:
        each = pattern(history, length)
        if each.evidence > CONVINCING:
            found.append(length)
            history = without(history, each.factors)
    return tuple(found)


def patterns(history: Floats, lengths: tuple[int, ...], multiplicative: bool) -> list[Pattern]:
    """The pattern of each season, in what the shorter ones leave."""
    found = []
    for length in lengths:
        found.append(pattern(history, length, multiplicative))
        if length != lengths[-1]:
            adjusted = without(history, found[-1].factors, multiplicative)
            history = history if np.isnan(adjusted).all() else adjusted
    return found
