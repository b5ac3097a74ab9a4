"""The pattern of a season, and a history with its seasons taken out.

Every cycle gives its own estimate of each harmonic. Their mean is the pattern and their scatter is its noise, whatever
the autocorrelation of the series. A season is real if its harmonics stand out from that noise. Each harmonic is shrunk
by the share of it that is noise, so even a long season can be learned from two cycles.
"""

import math
from dataclasses import dataclass

import numpy as np

from trigg.numeric.arrays import Floats

_POOLED = 12  # cycles' worth of neighbouring harmonics from which the noise of one is judged
_WILD = 6.0  # mean distances from its phase's median, past which a value is pulled in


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
    def estimated(self) -> float:
        """The effective number of factors estimated."""
        return sum(each.estimated for each in self.patterns)


def filled(values: Floats, length: int) -> Floats:
    """The values with each gap bridged, following the mean of its phase in a season of this length."""
    seen = ~np.isnan(values)
    if seen.all():
        return values
    times, every = np.flatnonzero(seen), np.arange(len(values))
    phases, centred = times % length, values[times] - values[times].mean()
    usual = np.bincount(phases, centred, length) / np.maximum(np.bincount(phases, minlength=length), 1)
    return np.asarray(np.interp(every, times, values[times] - usual[phases]) + usual[every % length])


def moving_average(values: Floats, length: int) -> Floats:
    """The centred mean over one cycle, continued in a straight line to both ends."""
    sums = np.concatenate(([0.0], (values - values[0]).cumsum()))
    means = (sums[length:] - sums[:-length]) / length + values[0]
    if length % 2 == 0:
        means = (means[1:] + means[:-1]) / 2
    span, out = min(length, len(means) - 1), np.arange(1, length // 2 + 1)
    before = means[0] - out[::-1] * ((means[span] - means[0]) / span)
    after = means[-1] + out * ((means[-1] - means[-1 - span]) / span)
    return np.concatenate((before, means, after))


def _nearby(values: Floats, reach: int) -> Floats:
    """The mean of each value and those within `reach` of it."""
    box, keep = np.ones(2 * reach + 1), slice(reach, reach + len(values))
    return np.convolve(values, box)[keep] / np.convolve(np.ones(len(values)), box)[keep]


def _tamed(cycles: Floats) -> Floats:
    """The cycles with any wild value pulled in towards the others of its phase."""
    count = len(cycles)
    if count < 3:
        return cycles
    ordered = np.sort(cycles, axis=0)
    medians = (ordered[count // 2] + ordered[(count - 1) // 2]) / 2
    reach = _WILD * np.abs(cycles - medians).sum() / cycles.size
    return np.asarray(np.minimum(np.maximum(cycles, medians - reach), medians + reach))


def _evidence(strengths: Floats, freedom: float) -> float:
    """The normal score of the most convincing run of harmonics from the first, less an allowance for choosing it."""
    # A strength is F(2, 2·freedom). The logarithm makes it a unit exponential; the cube root makes their mean normal.
    terms = np.arange(1.0, len(strengths) + 1)
    means = (freedom * np.log1p(strengths / freedom)).cumsum() / terms
    return float(((np.cbrt(means) - 1 + 1 / (9 * terms)) * np.sqrt(9 * terms)).max()) - 0.5


def pattern(values: Floats, length: int, multiplicative: bool = False) -> Pattern:
    """The pattern of one season, from at least two cycles of it."""
    whole = filled(values, length)
    trend = moving_average(whole, length)
    size = float(np.abs(trend).max()) + float(np.abs(whole - trend).max()) or 1.0
    deviations = (whole - trend) / (np.maximum(trend, 0.01 * size) if multiplicative else size)
    count, skipped = divmod(len(values), length)
    cycles = np.fft.rfft(_tamed(deviations[skipped:].reshape(count, length)))[:, 1:]
    harmonics = cycles.sum(axis=0) / count
    power = np.abs(harmonics) ** 2
    # A bridged gap agrees with its phase by construction, so the scatter rests on fewer cycles than it seems to.
    spare = max(count * np.count_nonzero(~np.isnan(values)) / len(values) - 1, 0.2)
    scatter = (np.abs(cycles - harmonics) ** 2).sum(axis=0) * ((count / (spare + 1)) / (count * spare))
    reach = math.ceil(_POOLED / spare) // 2
    strengths = power / (_nearby(scatter, reach) + 1e-12 * power.max() + 1e-26)
    kept = 1 - 1 / np.maximum((strengths + _nearby(strengths, 2)) / 2, 1)
    factors = np.fft.irfft(np.concatenate(([0], harmonics * kept)), length)[np.arange(length) - skipped]
    return Pattern(
        np.maximum(factors + 1, 0) if multiplicative else factors * size,
        strengths,
        _evidence(strengths, spare * min(1.5 * reach + 1, len(power))),
        min(2 * float(kept.sum()), length - 1),
    )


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
        history = history if np.isnan(rest).all() else rest
    return Adjusted(history, found, multiplicative)
