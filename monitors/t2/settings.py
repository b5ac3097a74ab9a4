"""A group's monitors as the user names them, and the limits that a budget of false alarms gives them."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from trigg.monitors.t2.limits import chance_for_rate, window_limit
from trigg.numeric.arrays import Floats
from trigg.numeric.naming import Named, build


class Monitor(msgspec.Struct, frozen=True, kw_only=True):
    """`limit` sets the limit directly, and the budget is then shared among the other monitors."""

    limit: Annotated[float, Meta(gt=0)] | None = None


class T2(Monitor, frozen=True):
    """One period's errors are unlikely together: eᵀS⁻¹e."""


class Runs(Monitor, frozen=True):
    """T² is over a lower limit three times in a row, or four times in the last five."""


class Window(Monitor, frozen=True):
    """The mean of the last `length` errors is not zero: N·ēᵀS⁻¹ē, with S from the same errors."""

    length: Annotated[int, Meta(ge=5, le=1000)] | None = None


class Correlation(Monitor, frozen=True):
    """The whitened errors have come to favour some directions, which T² cannot see when a correlation grows."""

    smoothing: Annotated[float, Meta(ge=0.005, le=0.5)] = 0.05


MONITORS: dict[str, type[Monitor]] = {"t2": T2, "t2_runs": Runs, "t2_window": Window, "correlation": Correlation}
NAMES = tuple(MONITORS)
POINT, RUNS, WINDOW, CORRELATION = range(len(NAMES))
_WEIGHTS = 0.45, 0.15, 0.1, 0.3  # of the budget


class Limits(NamedTuple):
    """What the chart of every group with the same settings shares."""

    fixed: Floats
    """By monitor and number of members present: the limit, infinite if it is off, NaN if it follows the errors."""
    chances: Floats
    """For the limits that follow the errors: how often T² may pass them."""
    length: int
    smoothing: float


def limits_for(monitors: Sequence[Named] | None, false_alarm_every: float, members: int) -> Limits:
    """The limits for a group with so many charted members. Raises ValueError with the cause."""
    from scipy.special import chdtri

    specifications = [build("group monitor", each, MONITORS) for each in (NAMES if monitors is None else monitors)]
    chosen = {list(MONITORS.values()).index(type(each)): each for each in specifications}
    if len(chosen) < len(specifications):
        raise ValueError("a group monitor is listed twice")
    window, correlation = chosen.get(WINDOW), chosen.get(CORRELATION)
    length = (window.length if isinstance(window, Window) else None) or 2 * members + 20
    if length < members + 2:
        raise ValueError(f'group monitor "t2_window": with {members} members, `length` must be at least {members + 2}')
    smoothing = (correlation if isinstance(correlation, Correlation) else Correlation()).smoothing
    if members == 1:
        chosen.pop(CORRELATION, None)

    fixed, rates = np.full((len(NAMES), members + 1), np.inf), np.zeros(len(NAMES))
    for which, each in chosen.items():
        fixed[which], rates[which] = each.limit or np.nan, 0 if each.limit else _WEIGHTS[which]
    rates /= (rates.sum() or 1) * false_alarm_every
    for present in range(1, members + 1):
        if rates[WINDOW]:
            fixed[WINDOW, present] = window_limit(present, length, chance_for_rate(rates[WINDOW], present, length))
        if rates[CORRELATION] and present > 1:
            degrees = (present - 1) * (present + 2) / 2
            # Products of many errors are skewed, so the statistic passes χ²'s limit more often the more there are.
            # The allowance for that was measured on simulated groups of 2 to 30.
            skew = smoothing * present
            rate = rates[CORRELATION] / (0.8 + 2 * skew + 4 * skew**2)
            chance = chance_for_rate(rate, degrees, -1 / math.log1p(-smoothing))
            fixed[CORRELATION, present] = chdtri(degrees, chance) / degrees
    # With each period over the limit with chance q, a run starts at the rate (1−q)·q³ + (1−q)²·q⁴, which is nearly q³.
    return Limits(fixed, np.array([rates[POINT], rates[RUNS] ** (1 / 3)]), length, smoothing)
