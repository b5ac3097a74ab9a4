"""The standard normal distribution, for compiled code."""

import math

from trigg.numeric.jit import inlined, kernel

FAR = 9.0  # scores are kept within ±FAR, past the limit of any budget


@kernel
def cdf(score: float) -> float:
    return 0.5 * math.erfc(-score / math.sqrt(2))


@kernel
def density(score: float) -> float:
    return math.exp(-0.5 * score * score) / math.sqrt(2 * math.pi)


@inlined
def quantile(probability: float) -> float:
    """The inverse of `cdf` to within 0.00045 (Hastings' approximation), and within ±FAR."""
    tail = max(min(probability, 1 - probability), 1e-300)
    t = math.sqrt(-2 * math.log(tail))
    depth = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))
    return math.copysign(min(depth, FAR), probability - 0.5)


@kernel
def mass(low: float, high: float) -> float:
    """The probability between two scores, taken on the side where it does not cancel."""
    return cdf(-low) - cdf(-high) if low > 0 else cdf(high) - cdf(low)


@kernel
def moments(low: float, high: float) -> tuple[float, float]:
    """The mean and variance of a score that is known only to lie between two others."""
    if high - low < 0.5:
        return (low + high) / 2, (high - low) ** 2 * (1 / 12)
    inside, at_low, at_high = mass(low, high), density(low), density(high)
    mean = (at_low - at_high) / inside
    return mean, max(1 + (low * at_low - high * at_high) / inside - mean * mean, 0.0)
