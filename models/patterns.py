"""The pattern of a season, and a history with its seasons taken out.

Every cycle gives its own estimate of each harmonic. Their mean is the pattern and their scatter is its noise, whatever
the autocorrelation of the series. A season is real if its harmonics stand out from that noise. Each harmonic is shrunk
by the share of it that is noise, so even a long season can be learned from two cycles.
"""

import math
from dataclasses import dataclass

import numpy as np

from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

_POOLED = 12  # cycles' worth of neighbouring harmonics from which the noise of one is judged
_ALIKE = 2  # harmonics on each side that help to judge how much of one is real
_CHOOSING = 0.5  # taken off the evidence, for choosing how many harmonics to count
_WILD = 5.0  # standard deviations from its phase's centre, past which a value is pulled in


@dataclass(frozen=True)
class Pattern:
    """One season of a history."""

    factors: Floats
    """For each phase, the first being that of the history's first period."""
    strengths: Floats
    """For each harmonic from the first, its power over that of its noise."""
    evidence: float
    """That there is a season at all, as a standard normal score."""
    estimated: float
    """The effective number of factors estimated."""


@dataclass(frozen=True)
class Adjusted:
    """A history split into its seasons and the rest."""

    values: Floats
    """NaN also where a factor near zero leaves nothing to tell."""
    patterns: list[Pattern]
    multiplicative: bool

    @property
    def lengths(self) -> tuple[int, ...]:
        """Of the seasons, shortest first."""
        return tuple(len(each.factors) for each in self.patterns)

    @property
    def estimated(self) -> float:
        """The effective number of factors estimated."""
        return sum(each.estimated for each in self.patterns)


def filled(values: Floats, length: int) -> Floats:
    """The values with each gap bridged, following the mean of its phase in a season of this length."""
    seen = ~np.isnan(values)
    if np.count_nonzero(seen) == len(values):
        return values
    times, every = np.flatnonzero(seen), np.arange(len(values))
    phases, centred = times % length, values[times] - values[times].mean()
    usual = np.bincount(phases, centred, length) / np.maximum(np.bincount(phases, minlength=length), 1)
    return np.asarray(np.interp(every, times, values[times] - usual[phases]) + usual[every % length])


@kernel
def _moving_average(values: Floats, length: int, means: Floats) -> None:
    half, last, total = length // 2, len(values) - 1 - length // 2, 0.0
    for t in range(2 * half):
        total += values[t] - values[0]
    for t in range(half, last + 1):
        oldest, newest = values[t - half] - values[0], values[t + half] - values[0]
        total += newest
        means[t] = values[0] + (total if length % 2 else total - (oldest + newest) / 2) / length
        total -= oldest
    span = length if length < last - half else last - half
    for out in range(1, half + 1):
        means[half - out] = means[half] - out * (means[half + span] - means[half]) / span
        means[last + out] = means[last] + out * (means[last] - means[last - span]) / span


def moving_average(values: Floats, length: int) -> Floats:
    """The centred mean over one cycle, continued in a straight line to both ends. It needs two cycles and no gaps."""
    means = np.empty(len(values))
    _moving_average(np.ascontiguousarray(values), length, means)
    return means


@kernel
def _deviations(values: Floats, trend: Floats, multiplicative: bool) -> float:
    """Turn the trend into the deviations from it: as shares of it, or else of the size that is returned."""
    size = 1e-300
    for value in values:
        size = abs(value) if abs(value) > size else size
    for t in range(len(values)):
        base = (trend[t] if trend[t] > 1e-4 * size else 1e-4 * size) if multiplicative else size
        trend[t] = (values[t] - trend[t]) / base
    return size


@kernel
def _tame(cycles: Floats, centres: Floats) -> None:
    """Pull any wild value in towards the others of its phase, whose centre is their mean less the two extremes."""
    count, length = cycles.shape
    for phase in range(length):
        total, low, high = 0.0, math.inf, -math.inf
        for cycle in range(count):
            value = cycles[cycle, phase]
            total, low, high = total + value, value if value < low else low, value if value > high else high
        centres[phase] = (total - low - high) / (count - 2)
    reach = math.inf
    for _ in range(3):  # a wild value inflates the spread that it is judged by, less each time
        squares = 0.0
        for cycle in range(count):
            for phase in range(length):
                away = cycles[cycle, phase] - centres[phase]
                if abs(away) > reach:
                    away = math.copysign(reach, away)
                    cycles[cycle, phase] = centres[phase] + away
                squares += away * away
        reach = _WILD * math.sqrt(squares / (count * length))


@kernel
def _nearby(values: Floats, harmonic: int, reach: int) -> tuple[float, float]:
    """The mean over a harmonic and those within `reach` of it, and how many they are."""
    total, count = 0.0, 0.0
    for other in range(harmonic - reach, harmonic + reach + 1):
        if 1 <= other < len(values):
            total, count = total + values[other], count + 1
    return total / count, count


@kernel
def _shrink(spectra: Floats, spare: float, noise: Floats, strengths: Floats) -> tuple[float, float]:
    """Leave in the first row of `spectra` the mean of each harmonic over the cycles, less its share of noise.

    `spare` counts the cycles beyond the one that a mean takes up. Returns the evidence and the factors estimated.
    """
    count, harmonics = len(spectra), len(noise)
    for column in range(2 * harmonics):  # real and imaginary parts in turn
        mean = 0.0
        for cycle in range(count):
            mean += spectra[cycle, column] / count
        for cycle in range(count):
            noise[column // 2] += (spectra[cycle, column] - mean) ** 2 / (spare * (spare + 1))
        spectra[0, column] = mean if column > 1 else 0.0
        strengths[column // 2] += mean * mean
    evidence, total, estimated = -math.inf, 0.0, 0.0
    for j in range(1, harmonics):
        # The noise of a wandering series falls steeply over the first harmonics, so they can pool with few others.
        reach = int(_POOLED / spare + 0.999) // 2
        pooled, number = _nearby(noise, j, reach if 2 * reach <= j else (j + 1) // 2)
        strengths[j], freedom = strengths[j] / (pooled + 1e-26), spare * number
        # That is F(2, 2·freedom). The logarithm makes it a unit exponential; the cube root makes a mean of them normal.
        total += freedom * math.log1p(strengths[j] / freedom)
        score = ((total / j) ** (1 / 3) - 1 + 1 / (9 * j)) * math.sqrt(9 * j) - _CHOOSING
        evidence = score if score > evidence else evidence
    for j in range(1, harmonics):
        strength = (strengths[j] + _nearby(strengths, j, _ALIKE)[0]) / 2
        kept = 1 - 1 / strength if strength > 1 else 0.0
        spectra[0, 2 * j] *= kept
        spectra[0, 2 * j + 1] *= kept
        estimated += 2 * kept
    return evidence, estimated


def pattern(values: Floats, length: int, multiplicative: bool = False) -> Pattern:
    """The pattern of one season, from at least two cycles of it."""
    whole = np.ascontiguousarray(filled(values, length))
    deviations = moving_average(whole, length)
    size = _deviations(whole, deviations, multiplicative)
    count, skipped = divmod(len(values), length)
    cycles = deviations[skipped:].reshape(count, length)
    if count > 2:
        _tame(cycles, np.empty(length))
    spectra = np.fft.rfft(cycles)
    # A bridged gap agrees with its phase by construction, so the scatter rests on fewer cycles than it seems to.
    spare = max(count * (1 - np.count_nonzero(np.isnan(values)) / len(values)) - 1, 0.2)
    noise, strengths = np.zeros((2, length // 2 + 1))
    evidence, estimated = _shrink(spectra.view(np.float64), spare, noise, strengths)
    factors = np.fft.irfft(spectra[0], length)[np.arange(-skipped, length - skipped)]
    factors = np.maximum(factors + 1, 0) if multiplicative else factors * size
    return Pattern(factors, strengths[1:], evidence, min(estimated, length - 1))


def without(values: Floats, factors: Floats, multiplicative: bool = False) -> Floats:
    """The values with a pattern taken out."""
    if multiplicative:
        factors = np.where(factors > 0.05, factors, np.nan)
    repeated = factors[np.arange(len(values)) % len(factors)]
    return values / repeated if multiplicative else values - repeated


def adjust(history: Floats, lengths: tuple[int, ...], multiplicative: bool) -> Adjusted:
    """Take out each season in turn, shortest first."""
    found = []
    for length in lengths:
        found.append(pattern(history, length, multiplicative))
        rest = without(history, found[-1].factors, multiplicative)
        history = history if np.count_nonzero(np.isnan(rest)) == len(rest) else rest
    return Adjusted(history, found, multiplicative)
