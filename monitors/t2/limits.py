"""The F distribution behind T², and limits for statistics that overlap from one period to the next."""

import math

from trigg.numeric.jit import kernel

_TINY = 1e-300


@kernel
def _log_beta_tail(x: float, a: float, b: float) -> float:
    """The logarithm of the incomplete beta ratio, by Lentz's continued fraction, for x below about a/(a + b)."""
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    fraction = d
    for k in range(2, 400):
        m = k // 2
        term = (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) * x / ((a + k - 1) * (a + k))
        d, c = 1 / (1 + term * d + _TINY), 1 + term / c + _TINY
        fraction *= c * d
        if abs(c * d - 1) < 1e-10:
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    return a * math.log(x) + b * math.log1p(-x) - log_beta + math.log(fraction / a)


@kernel
def surprise(t2: float, members: float, degrees: float) -> float:
    """−log P(T² > t2), where the covariance has `degrees` degrees of freedom: T² is pν/(ν−p+1)·F(p, ν−p+1)."""
    x, a, b = degrees / (degrees + t2), (degrees - members + 1) / 2, members / 2
    if x < (a + 1) / (a + b + 2):
        return -_log_beta_tail(x, a, b)
    return -math.log1p(-math.exp(_log_beta_tail(1 - x, b, a)))


@kernel
def limit_at(wanted: float, members: float, degrees: float) -> float:
    """The T² whose surprise is `wanted`, by the secant method on logarithms."""
    now = math.log(members + 2 * wanted)
    before = now + 0.2
    missed = math.log(surprise(math.exp(before), members, degrees) / wanted)
    for _ in range(40):
        miss = math.log(surprise(math.exp(now), members, degrees) / wanted)
        if abs(miss) < 1e-8:
            break
        before, missed, now = now, miss, now - max(-2.0, min(2.0, miss * (now - before) / (miss - missed)))
    return math.exp(now)


def window_limit(members: int, length: int, chance: float) -> float:
    """The limit for N·ēᵀS⁻¹ē on one window of N errors, p(N−1)/(N−p)·F(p, N−p), passed with the given chance."""
    return limit_at(-math.log(chance), float(members), length - 1.0)


def chance_for_rate(rate: float, degrees: float, memory: float) -> float:
    """How much of the time a χ² statistic may be over its limit if it is to rise through it at `rate` a period.

    The statistic is the squared length of a vector whose correlation fades by 1/`memory` a period. The rate of
    crossings is that of a diffusion, with Siegmund's correction for steps.
    """
    from scipy.special import chdtri

    chance = rate
    for _ in range(20):
        limit = float(chdtri(degrees, chance))
        excess = max(limit - degrees, 1.0)
        fresh = excess * (excess + 2) / limit / memory * math.exp(-0.583 * math.sqrt(2 * limit / memory))
        chance = min(rate / fresh, 0.1)
    return chance
