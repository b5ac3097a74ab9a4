"""Functions that `math` lacks, for compiled code."""

from math import log

from trigg.numeric.jit import inlined


@inlined
def lambert(value: float) -> float:
    """The w for which w·exp(w) is a positive value, to 7 digits: Winitzki's approximation, and two Newton steps."""
    rough = log(1 + value)
    w = rough * (1 - log(1 + rough) / (2 + rough))
    w *= (1 + log(value / w)) / (1 + w)
    return w * (1 + log(value / w)) / (1 + w)
