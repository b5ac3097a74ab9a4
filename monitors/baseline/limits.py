"""A feed's settings, as the baseline needs them.

The limits do not adapt to a series. Real errors have tails that fall as a power, not as the normal curve does, so they
are set far beyond where normal noise reaches, and grow as a power of the budget. docs/alarms.md says what they catch.
"""

import math

import numpy as np

from trigg.numeric.arrays import Table

# At a budget of 1,000. Lower limits hear smaller faults, and more of the short upsets that any real series has.
_RUN, _RUN_POWER = 10.0, 0.4  # a sum of standardised errors
_SPIKE_POWER = 0.1
_ZEROS = 200.0  # how much rarer than the budget a run of zeros must be by chance, since real zeros come together
_LULLS = 0.3  # the power of the periods in an hour by which that limit rises, as one lull fills many
_COHORT = 1.7  # times lower for a cohort, whose move is an average, and so has lighter tails
_GAIN = 0.05  # of each error: the level takes some 20 periods to follow a change
_SHORT_CYCLE = 9  # periods; a longer cycle slows the level, or it would follow the cycle itself
_SHORTEST_BLOCK, _LONGEST_BLOCK = 32, 288  # periods. The median block then has an error that comes once in about 50

LIMITS = np.dtype(
    [(name, "f8") for name in ("run", "spike", "zeros", "gain")]
    + [(name, "i8") for name in ("warm_up", "block", "calm")]
    + [("flow", "?"), ("first_cycle", "?"), ("signals", "?")],
    align=True,
)


def limits_for(
    budget: float, *, warm_up: int, cycle: int, a_day: int, flow: bool, signals: bool, of_cohort: bool = False
) -> Table:
    """One LIMITS. `a_day` is the number of periods in a day, or 0 if that is not known.

    `flow` says that a negative value is a return, and no sign of a gauge. Without `signals` the chart raises none.
    The baseline `of_cohort` leaves its first cycle to those of its members.
    """
    limits, rarer, sharper = np.zeros(1, LIMITS), budget / 1000, _COHORT if of_cohort else 1.0
    limits["run"], limits["spike"] = _RUN * rarer**_RUN_POWER / sharper, rarer**_SPIKE_POWER
    limits["zeros"] = math.log(_ZEROS * budget) * max(a_day / 24, 1) ** _LULLS
    limits["gain"] = _GAIN * min(math.sqrt(_SHORT_CYCLE / cycle), 1) / sharper
    # What comes every day is predictable, so a block covers one. Short periods take more of them to show a recovery.
    limits["block"], limits["calm"] = min(max(a_day, _SHORTEST_BLOCK), _LONGEST_BLOCK), 10 if a_day > 1 else 3
    limits["warm_up"], limits["flow"], limits["signals"] = warm_up, flow, signals
    limits["first_cycle"] = not of_cohort
    return limits
