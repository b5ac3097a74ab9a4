"""What a recurring known event does to a series, learned as an intervention on the ordinary forecast."""

import math

from trigg.numeric.arrays import Row
from trigg.numeric.jit import kernel

_MEMORY = 60.0  # periods of the event


@kernel
def learn(effect: Row, value: float, baseline: float) -> None:
    """Note a period of the event, against what was forecast without it."""
    if not math.isnan(baseline):
        effect.count = min(effect.count + 1, _MEMORY)
        effect.actual += (value - effect.actual) / effect.count
        effect.baseline += (baseline - effect.baseline) / effect.count


@kernel
def adjust(effect: Row, calibration: Row, baseline: float) -> float:
    """The forecast during the event. The effect counts as far as it stands out from the series' noise.

    It is a factor for a series that is never negative and well above its noise, and otherwise an amount.
    """
    lift, noise = effect.actual - effect.baseline, 1.25 * calibration.spread.scale
    if lift == 0:
        return baseline
    lift *= lift * lift / (lift * lift + noise * noise / effect.count)
    if calibration.signed:
        return float(baseline + lift)
    if effect.baseline > noise:
        return float(baseline * (1 + lift / effect.baseline))
    return float(max(baseline + lift, 0.0))
