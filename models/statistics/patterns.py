"""The pattern of a season, and a history with its seasons taken out.

Every cycle gives its own estimate of each harmonic. Their mean is the pattern and their scatter is its noise, whatever
the autocorrelation of the series. A season is real if its harmonics stand out from that noise. Each harmonic is shrunk
by the share of it that is noise, so even a long season can be learned from two cycles.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import compiled, kernel

_POOLED = 12  # cycles' worth of neighbouring harmonics from which the noise of one is judged
_ALIKE = 2  # harmonics on each side that help to judge how much of one is real
_CHOOSING = 0.5  # taken off the evidence, for choosing how many harmonics to count
_FAINT = 0.05  # a factor that is too near zero to divide by
_LEAST_TREND = 1e-4  # share of the largest value: a lower trend is too near zero to divide by
_LEAST_SPARE = 0.2  # cycles: with more gaps than that leaves, the noise is taken as large, not as unknown
_SHORT = 32  # a season up to which a matrix is quicker than the fast Fourier transform
_WILD = 5.0  # standard deviations from its phase's centre, past which a value is pulled in


class Pattern(NamedTuple):
    """One season of a history."""

    factors: Floats
    """For each phase, the first being that of the history's first period."""
    strengths: Floats
    """For each harmonic from the first, its power over that of its noise."""
    evidence: float
    """That there is a season at all, as a standard normal score."""
    estimated: float
    """The effective number of factors estimated."""


class Adjusted(NamedTuple):
    """A history split into its seasons and the rest."""

    values: Floats
    """NaN also where a factor near zero leaves nothing to tell."""
    patterns: list[Pattern]
    multiplicative: bool
    lengths: tuple[int, ...]
    """Of the seasons, shortest first."""
    estimated: float
    """The effective number of factors estimated."""


@compiled
def _bridge(values: Floats, length: int, whole: Floats) -> int:
    """Fill `whole` as `filled` says, and return how many values were there."""
    totals, seen, mean = np.empty((2, length)), 0, 0.0
    usual, counts = totals[0], totals[1]
    for t in range(len(values)):
        whole[t] = values[t]
        if not math.isnan(values[t]):
            seen, mean = seen + 1, mean + values[t]
    if seen == len(values) or not seen:
        return seen
    for phase in range(length):
        usual[phase] = counts[phase] = 0.0
        for t in range(phase, len(values), length):
            if not math.isnan(values[t]):
                usual[phase], counts[phase] = usual[phase] + (values[t] - mean / seen), counts[phase] + 1
        usual[phase] /= max(counts[phase], 1.0)
    before = -1
    for after in range(len(values) + 1):
        if after < len(values) and math.isnan(values[after]):
            continue
        if after > before + 1:  # a gap, which is level if it reaches either end
            left, right = before if before >= 0 else after, after if after < len(values) else before
            start = values[left] - usual[left % length]
            slope = (values[right] - usual[right % length] - start) / max(right - left, 1)
            for t in range(before + 1, after):
                whole[t] = slope * (t - left) + start + usual[t % length]
        before = after
    return seen


def filled(values: Floats, length: int) -> Floats:
    """The values with each gap bridged, following the mean of its phase in a season of this length."""
    whole = np.empty(len(values))
    _bridge(np.ascontiguousarray(values), length, whole)
    return whole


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
    for t in range(len(values)):
        size = max(size, abs(values[t]))
    for t in range(len(values)):
        base = (trend[t] if trend[t] > _LEAST_TREND * size else _LEAST_TREND * size) if multiplicative else size
        trend[t] = (values[t] - trend[t]) / base
    return size


@kernel
def _tame(cycles: Floats, centres: Floats) -> None:
    """Pull any wild value in towards the others of its phase, whose centre is their mean less the two extremes."""
    count, length = len(cycles) // len(centres), len(centres)
    for phase in range(length):
        total, low, high = 0.0, math.inf, -math.inf
        for cycle in range(count):
            value = cycles[cycle * length + phase]
            total, low, high = total + value, value if value < low else low, value if value > high else high
        centres[phase] = (total - low - high) / (count - 2)
    reach = math.inf
    for _ in range(3):  # a wild value inflates the spread that it is judged by, less each time
        squares = 0.0
        for cycle in range(count):
            for phase in range(length):
                away = cycles[cycle * length + phase] - centres[phase]
                if abs(away) > reach:
                    away = math.copysign(reach, away)
                    cycles[cycle * length + phase] = centres[phase] + away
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


@compiled
def _cycles(values: Floats, length: int, multiplicative: bool, deviations: Floats) -> tuple[float, int]:
    """Fill in the deviations from the trend, tamed over the last whole cycles. Returns their unit and count."""
    whole = np.empty(len(values))
    seen = _bridge(values, length, whole)
    _moving_average(whole, length, deviations)
    size = _deviations(whole, deviations, multiplicative)
    if len(values) // length > 2:
        _tame(deviations[len(values) % length :], whole[:length])
    return size, seen


@kernel
def _to_units(factors: Floats, size: float, multiplicative: bool) -> None:
    for phase in range(len(factors)):
        factors[phase] = max(factors[phase] + 1, 0.0) if multiplicative else factors[phase] * size


@functools.lru_cache(maxsize=256)
def _transforms(length: int, skipped: int) -> tuple[Floats, Floats]:
    """The matrices of `_to_spectra` and `_to_factors`."""
    return _to_spectra(np.eye(length)), _to_factors(np.eye(2 * (length // 2 + 1)), length, skipped)


def _to_spectra(cycles: Floats) -> Floats:
    return np.fft.rfft(cycles).view(np.float64)


def _to_factors(spectra: Floats, length: int, skipped: int) -> Floats:
    return np.roll(np.fft.irfft(spectra.view(np.complex128), length), skipped, axis=-1)


def pattern(values: Floats, length: int, multiplicative: bool = False) -> Pattern:
    """The pattern of one season, from at least two cycles of it."""
    deviations, (count, skipped) = np.empty(len(values)), divmod(len(values), length)
    size, seen = _cycles(np.ascontiguousarray(values), length, multiplicative, deviations)
    cycles, matrices = deviations[skipped:].reshape(count, length), length <= _SHORT and _transforms(length, skipped)
    spectra = cycles.dot(matrices[0]) if matrices else _to_spectra(cycles)
    # A bridged gap agrees with its phase by construction, so the scatter rests on fewer cycles than it seems to.
    spare = max(count * seen / len(values) - 1, _LEAST_SPARE)
    noise, strengths = np.zeros(length // 2 + 1), np.zeros(length // 2 + 1)
    evidence, estimated = _shrink(spectra, spare, noise, strengths)
    factors = spectra[0].dot(matrices[1]) if matrices else _to_factors(spectra[0], length, skipped)
    _to_units(factors, size, multiplicative)
    return Pattern(factors, strengths[1:], evidence, min(estimated, length - 1))


@kernel
def _take_out(values: Floats, factors: Floats, multiplicative: bool, rest: Floats) -> None:
    for phase in range(len(factors)):
        factor = factors[phase] if not multiplicative or factors[phase] > _FAINT else math.nan
        for t in range(phase, len(values), len(factors)):
            rest[t] = values[t] / factor if multiplicative else values[t] - factor


def without(values: Floats, factors: Floats, multiplicative: bool = False) -> Floats:
    """The values with a pattern taken out."""
    rest = np.empty(len(values))
    _take_out(np.ascontiguousarray(values), factors, multiplicative, rest)
    return rest


def adjust(history: Floats, lengths: tuple[int, ...], multiplicative: bool) -> Adjusted:
    """Take out each season in turn, shortest first."""
    found = []
    for length in lengths:
        found.append(pattern(history, length, multiplicative))
        rest = without(history, found[-1].factors, multiplicative)
        history = rest if tally(rest).seen else history
    return Adjusted(history, found, multiplicative, lengths, sum([each.estimated for each in found]))
