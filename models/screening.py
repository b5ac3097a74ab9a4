"""Keeping gross outliers out of a fit."""

import numpy as np

from trigg.numeric.arrays import Floats

_FEWEST = 20  # changes from which to judge what is usual
_USUAL = 0.85  # the quantile of their sizes that stands for it: about 2σ on white noise
_GROSS = 5.0  # times that; the tail of a skewed series stays within it, so its mean is not lowered


def screened(history: Floats, adjusted: Floats) -> Floats:
    """The history less each value that, seasonally adjusted, leaps far from both its neighbours and comes back.

    If there is none, the history itself is returned.
    """
    times = np.flatnonzero(~np.isnan(adjusted))
    changes = adjusted[times[1:]] - adjusted[times[:-1]]
    sizes = np.sort(np.abs(changes[changes != 0]))
    if len(sizes) < _FEWEST or sizes[-1] <= (limit := _GROSS * sizes[int(_USUAL * len(sizes))]):
        return history
    leaps = np.where(np.abs(changes) > limit, np.sign(changes), 0)
    # The first value has one neighbour. So has the last, but there a leap may be a new level.
    gross = np.concatenate(([leaps[0] != 0 and leaps[1] == 0], leaps[:-1] * leaps[1:] < 0, [False]))
    if not gross.any():
        return history
    history = history.copy()
    history[times[gross]] = np.nan
    return history
