"""Splitting a series into trend, season and what is left: by ratio to moving average, and as Census II refines it."""

from dataclasses import dataclass

import numpy as np

from trigg.models.statistics.patterns import filled
from trigg.numeric.arrays import Floats

THREE_BY_THREE = np.convolve(np.ones(3), np.ones(3)) / 9
THREE_BY_FIVE = np.convolve(np.ones(3), np.ones(5)) / 15
EXTREME = 2.5  # robust standard deviations, beyond which a ratio is pulled in


@dataclass(frozen=True)
class Parts:
    """A series as the product, or the sum, of three others."""

    trend: Floats
    seasonal: Floats
    irregular: Floats


def classical(values: Floats, length: int, multiplicative: bool) -> Parts:
    """A fixed season: the mean ratio to a centred moving average, which is missing for half a cycle at each end."""
    remove = np.divide if multiplicative else np.subtract
    weights = _centred(length)
    trend = np.pad(np.convolve(_bridged(values, length), weights, "valid"), length // 2, constant_values=np.nan)
    indices = _phase_means(remove(values, trend), length, float(multiplicative))
    seasonal = np.resize(remove(indices, indices.mean()), len(values))
    return Parts(trend, seasonal, remove(remove(values, trend), seasonal))


def census(values: Floats, length: int, multiplicative: bool) -> Parts:
    """A season that may drift, and a Henderson trend out to both ends. It needs two cycles."""
    remove = np.divide if multiplicative else np.subtract
    floor = values[np.isfinite(values)].min() / 2 if multiplicative else -np.inf  # Henderson's weights can undershoot
    first = classical(values, length, multiplicative)
    trend, seasonal = first.trend, first.seasonal
    for weights in (THREE_BY_THREE, THREE_BY_FIVE):
        ratios = _damped(remove(values, trend), length)
        smooth = _over_cycles(ratios, length, weights)
        seasonal = np.where(np.isnan(smooth), seasonal, smooth)
        level = np.convolve(seasonal, _centred(length), "valid")
        seasonal = remove(seasonal, np.pad(level, length // 2, mode="edge"))
        trend = np.maximum(henderson(remove(values, seasonal), max(length // 2, 2)), floor)
    return Parts(trend, seasonal, remove(remove(values, trend), seasonal))


def henderson(values: Floats, reach: int) -> Floats:
    """Henderson's average of 2·reach + 1 terms: the smoothest that leaves a cubic as it is. Lines extend the ends."""
    j, m = np.arange(-reach, reach + 1.0), reach + 2.0
    weights = ((m - 1) ** 2 - j**2) * (m**2 - j**2) * ((m + 1) ** 2 - j**2) * (3 * m**2 - 16 - 11 * j**2)
    values = _bridged(values, 1)

    def beyond(end: Floats) -> Floats:
        return np.asarray(np.polyval(np.polyfit(np.arange(len(end)), end, 1), len(end) + np.arange(reach)))

    span = 2 * reach + 1
    extended = np.concatenate([beyond(values[:span][::-1])[::-1], values, beyond(values[-span:])])
    return np.asarray(np.convolve(extended, weights / weights.sum(), "valid"))


def _centred(length: int) -> Floats:
    """The weights of an average over one cycle. An even cycle takes half of each end."""
    return np.convolve(np.ones(length), [1.0] if length % 2 else [0.5, 0.5]) / length


def _by_cycle(values: Floats, length: int) -> Floats:
    return np.append(values, np.full(-len(values) % length, np.nan)).reshape(-1, length)


def _phase_means(values: Floats, length: int, otherwise: float) -> Floats:
    cycles = _by_cycle(values, length)
    counts = np.isfinite(cycles).sum(axis=0)
    return np.where(counts > 0, np.nansum(cycles, axis=0) / np.maximum(counts, 1), otherwise)


def _bridged(values: Floats, length: int) -> Floats:
    """The values with their gaps filled, within the range of the rest: a ratio needs a positive trend."""
    return np.asarray(np.clip(filled(values, length), np.nanmin(values), np.nanmax(values)))


def _over_cycles(ratios: Floats, length: int, weights: Floats) -> Floats:
    """Each period's moving average over the cycles. Where ratios are missing, the others share their weight."""
    cycles = np.pad(_by_cycle(ratios, length), ((len(weights) // 2,) * 2, (0, 0)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(cycles, len(weights), axis=0)
    total = np.isfinite(windows) @ weights
    return np.asarray(np.nan_to_num(windows) @ weights / np.where(total > 0, total, np.nan)).ravel()[: len(ratios)]


def _damped(ratios: Floats, length: int) -> Floats:
    """The ratios, with any that lies far from the median of its period's nearest five pulled in."""
    cycles = np.pad(_by_cycle(ratios, length), ((2, 2), (0, 0)), constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(cycles, 5, axis=0).reshape(-1, 5)[: len(ratios)]
    judged = np.isfinite(ratios) & (np.isfinite(windows).sum(axis=1) >= 3)
    if not judged.any():
        return ratios
    usual = np.nanmedian(windows[judged], axis=1)
    # The third quartile, since at least a fifth of the ratios are their own median.
    limit = EXTREME * np.quantile(np.abs(ratios[judged] - usual), 0.75)
    damped = ratios.copy()
    damped[judged] = np.clip(ratios[judged], usual - limit, usual + limit)
    return damped
