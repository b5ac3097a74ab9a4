"""Functions in plain arithmetic, so that a loop over them takes several values at once, as one that calls C cannot."""

import math

import numpy as np

from trigg.numeric.jit import inlined

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_FRACTION_BITS = 52
_LOG_2 = math.log(2)


@inlined
def log(value: float) -> float:
    """The natural logarithm of a positive, finite number, to 11 digits."""
    # value = 2^power × m, with m between √½ and √2; and log m = 2·atanh((m − 1)/(m + 1))
    bits = np.float64(value).view(np.int64)
    power = (bits - _ROOT_HALF) >> _FRACTION_BITS
    m = np.int64(bits - (power << _FRACTION_BITS)).view(np.float64)
    s = (m - 1) / (m + 1)
    x = s * s
    series = (2 + x * (2 / 3)) + x * x * ((2 / 5 + x * (2 / 7)) + x * x * ((2 / 9 + x * (2 / 11)) + x * x * (2 / 13)))
    return float(np.int32(power) * _LOG_2 + s * series)


@inlined
def lambert(value: float) -> float:
    """The w for which w·exp(w) is a positive value, to 7 digits: Winitzki's approximation, and two Newton steps."""
    rough = log(1 + value)
    w = rough * (1 - log(1 + rough) / (2 + rough))
    w *= (1 + log(value / w)) / (1 + w)
    return w * (1 + log(value / w)) / (1 + w)
