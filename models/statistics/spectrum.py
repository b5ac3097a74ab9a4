"""How a series' variance is spread over frequencies, and the cycles that stand out."""

from dataclasses import dataclass

import numpy as np

from trigg.models.statistics.correlation import standardised
from trigg.numeric.arrays import Floats

FALSE_PEAKS = 0.01  # the chance that noise shows a cycle


@dataclass(frozen=True)
class Cycle:
    """A peak of the spectrum: its length in periods, and its share of the variance."""

    period: float
    share: float


def periodogram(values: Floats) -> tuple[Floats, Floats]:
    """The Fourier frequencies in (0, ½], in cycles a period, and the share of the variance at each."""
    count = len(values)
    if count < 2:
        return np.empty(0), np.empty(0)
    power = 2 * np.abs(np.fft.rfft(standardised(values))[1:]) ** 2 / count
    if count % 2 == 0:
        power[-1] /= 2  # the frequency ½ has a cosine but no sine
    return np.arange(1, len(power) + 1) / count, power


def smoothed_spectrum(values: Floats) -> tuple[Floats, Floats]:
    """The periodogram under a triangular window, about a quarter of √n frequencies to each side."""
    frequencies, power = periodogram(values)
    reach = round(np.sqrt(len(values)) / 4)
    if not 0 < reach < len(power):
        return frequencies, power
    window = np.bartlett(2 * reach + 3)[1:-1]
    return frequencies, np.convolve(np.pad(power, reach, mode="symmetric"), window / window.sum(), mode="valid")


def cycles(values: Floats, most: int = 5) -> list[Cycle]:
    """The peaks that stand clear of the frequencies around them, strongest first. Take any trend out beforehand."""
    frequencies, power = periodogram(values)
    # More neighbours give a steadier background, but blur one that slopes.
    reach = max(8, round(np.sqrt(len(values))))
    if len(power) <= reach:
        return []
    around = np.lib.stride_tricks.sliding_window_view(np.pad(power, reach, mode="reflect"), 2 * reach + 1)
    # Noise makes each ordinate exponential about the local mean, which is the local median over ln 2. That median is
    # worth about `reach` ordinates, so the ratio has the tail of F(2, 2·reach).
    limit = reach * ((len(power) / FALSE_PEAKS) ** (1 / reach) - 1)
    background = np.maximum(np.median(around, axis=1) / np.log(2), 1e-12)
    highest = power >= around[:, reach - 2 : reach + 3].max(axis=1)
    found = []
    for peak in np.flatnonzero(highest & (power > limit * background)):
        if peak >= 2:  # fewer than three repeats is a trend as much as a cycle
            near = slice(peak - 1, peak + 2)
            found.append(Cycle(float(1 / np.average(frequencies[near], weights=power[near])), float(power[near].sum())))
    return sorted(found, key=lambda cycle: -cycle.share)[:most]
