"""How large errors are: a scale, times a power of the level, times a factor for the time of day or week."""

import math

import numpy as np

from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

PHASES = 24
CLIP = 4.0  # mean absolute errors: no error counts for more in anything but the histogram
_MEMORY = 200.0
_PHASE_MEMORY = 60

SPREAD = np.dtype(
    [
        ("scale", "f8"),  # mean absolute error at the usual level
        ("usual", "f8"),  # mean logarithm of the level
        ("weight", "f4"),  # how many errors those stand for
        ("power", "f4"),  # beyond the square root that counts have
        ("leverage", "f4"),  # how much the level has varied, and so how well the power is known
        ("seasonality", "f4"),  # how far the phase means are believed, from 0 to 1
        ("phase_means", "f4", PHASES),
        ("phase_counts", "u1", PHASES),
    ]
)


@kernel
def height_of(spread: Row, level: float) -> float:
    """The logarithm of a level that is not negative, against the usual one."""
    if spread.scale <= 0:
        return 0.0
    return float(min(max(math.log(level + spread.scale) - spread.usual, -5.0), 5.0))


@kernel
def _phase_factor(spread: Row, phase: int) -> float:
    count = spread.phase_counts[phase]
    return float(max(1 + spread.seasonality * count / (count + 1) * (spread.phase_means[phase] - 1), 0.05))


@kernel
def unit_of(spread: Row, height: float, phase: int) -> float:
    """The mean absolute error to expect."""
    return float(spread.scale * math.exp((0.5 + spread.power) * height) * _phase_factor(spread, phase))


@kernel
def begin(spread: Row, scale: float, level: float, weight: float) -> None:
    """Start from a known scale."""
    spread.scale, spread.usual, spread.weight = scale, math.log(level + scale), weight


@kernel
def learn(spread: Row, size: float, height: float, phase: int) -> None:
    """Learn from an error whose absolute size was `size` units."""
    size = min(size, CLIP if spread.weight >= 4 else 10 * CLIP)
    spread.weight = min(spread.weight + 1, _MEMORY)
    spread.phase_counts[phase] = min(spread.phase_counts[phase] + 1, _PHASE_MEMORY)
    seen = size * _phase_factor(spread, phase)
    spread.phase_means[phase] += (seen - spread.phase_means[phase]) / spread.phase_counts[phase]
    # A Newton step of the gamma regression of size on height
    spread.leverage += height * height - spread.leverage / (5 * _MEMORY)
    spread.power = min(max(spread.power + (size - 1) * height / (spread.leverage + 2), -0.5), 0.5)
    # The usual level moves, and the scale with it, so that the unit at any one level is left alone.
    spread.usual += height / spread.weight
    spread.scale *= 1 + (size - 1 + (0.5 + spread.power) * height) / max(spread.weight, 8.0 * abs(height))


@kernel
def refresh(spread: Row) -> None:
    """Believe the phase means as far as they differ by more than chance (James and Stein's shrinkage)."""
    phases, evidence = 0, 0.0
    for phase in range(PHASES):
        if spread.phase_counts[phase]:
            phases += 1
            evidence += spread.phase_counts[phase] * (spread.phase_means[phase] - 1) ** 2
    spread.seasonality = max(1 - (phases + 6) / evidence, 0.0) if phases > 1 and evidence > 0 else 0.0
