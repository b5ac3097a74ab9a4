"""A value, or a smoothed value, beyond all that the series has shown for 1.5 times the budget, or 1,500 periods.

It assumes nothing of the errors, so it keeps its rate on bursty data that defeat the other charts. The statistic is
−log of the chance of such a record: how often this series sets one, times the chance of going so far past the old, by
the spacing of the top few. A record that the forecast foresaw does not count.

>>> from trigg.monitors import Watch
>>> watch = Watch(["record"])
>>> [error for error in [1, -1, 0.9, -0.8, 0.7] * 40 + [1.01, 9] if watch.update(error)["record"] >= 1]
[9]
"""

import math

from trigg.monitors.monitor import Chart, Monitor, Sees
from trigg.monitors.reading import SCORE, VALUE
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import inlined, kernel

_TOP, _BLOCK = 4, 16  # the top values are the peaks of blocks, so that one excursion does not supply them all
COUNT, SMOOTHED, TRACKS = range(3)  # then a track each for high and low values, and high and low smoothed values
# A track: its records of late, the age of the standing one, this block's peak, and the top values from the largest.
RECENT, AGE, PEAK, FIRST = range(4)
LAST, TRACK = FIRST + _TOP - 1, FIRST + _TOP
_NONE = -1e300
_LEAST_MEMORY = 1500.0  # periods
_CAUTION = 4.0  # the chance is a bound, and overstates how often records come by about this much
_SMOOTHING = 0.1
_MARGIN = 0.015  # of the range: nobody wants to hear of a record by less


@kernel
def _chance(state: Floats, track: int, value: float, span: float, memory: float) -> float:
    """The chance of a record as large as this one."""
    beyond, spacing = value - state[track + FIRST], 1e-9 * abs(value) + 1e-300
    if beyond <= _MARGIN * span or span <= 0:  # a series that has hardly moved has no range to go by
        return 1.0
    for place in range(track + FIRST, track + LAST):
        spacing += state[place] - state[track + LAST]
    spacing = max(spacing, 0.1 * span)
    spacing *= 1 + 2 * spacing / (span + spacing)  # top values that are far apart are a heavy tail, and spread further
    rate = (3 * state[track + RECENT] + 2) / (3 * min(state[COUNT], memory))
    rate *= min(max(memory / 2 / state[COUNT], 1.0), 2.0)  # a short history widens the limit
    return float(rate / (1 + beyond / spacing) ** (_TOP - 1))


@kernel
def _end_block(state: Floats, memory: float) -> None:
    for track in range(TRACKS, len(state), TRACK):
        peak, state[track + PEAK] = state[track + PEAK], _NONE
        state[track + RECENT] *= max(1 - 3 * _BLOCK / min(state[COUNT], memory), 0.0)  # those of the last third or so
        state[track + AGE] += _BLOCK
        if peak > state[track + FIRST]:
            state[track + RECENT] += 1
            state[track + AGE] = 0
        elif state[track + AGE] > memory:  # the runner-up takes over, at an age that is not known
            state[track + AGE] = memory / 2
            for place in range(track + FIRST, track + LAST):
                state[place] = state[place + 1]
            state[track + LAST] = _NONE
        for place in range(track + FIRST, track + TRACK):
            if peak > state[place]:
                peak, state[place] = state[place], peak


@inlined
def _follow_one(state: Floats, highs: int, track: int, value: float, score: float, memory: float) -> float:
    """Show a value to one track of a pair. Returns the chance of its record, or 1."""
    chance, standing = 1.0, max(state[track + FIRST], state[track + PEAK])
    if value > standing and score > 0.5 and state[COUNT] > _TOP * _BLOCK:
        span = state[highs + FIRST + 1] + state[highs + TRACK + FIRST + 1]  # which one glitch does not stretch
        chance = _chance(state, track, value, span, memory)
    state[track + PEAK] = max(state[track + PEAK], value)
    return chance


@inlined
def _follow(state: Floats, highs: int, value: float, score: float, memory: float) -> float:
    """Show a value to a track of highs and the track of lows after it. Returns the chance of any record."""
    high = _follow_one(state, highs, highs, value, score, memory)
    return min(high, _follow_one(state, highs, highs + TRACK, -value, -score, memory), 1.0)


@kernel
def _check(state: Floats, memory: float, reading: Floats) -> float:
    state[COUNT] += 1
    state[SMOOTHED] += max(_SMOOTHING, 1 / state[COUNT]) * (reading[VALUE] - state[SMOOTHED])
    chance = _follow(state, TRACKS, reading[VALUE], reading[SCORE], memory)
    if state[COUNT] > 1 / _SMOOTHING:
        chance = min(chance, _follow(state, TRACKS + 2 * TRACK, state[SMOOTHED], reading[SCORE], memory))
    if int(state[COUNT]) % _BLOCK == 0:
        _end_block(state, memory)
    return max(-math.log(4 * chance + 1e-300), 0.0) if chance < 1 else 0.0


class RecordValue(Monitor, frozen=True):
    """`limit` is −log of a chance."""

    chart = Chart(
        7, _check, (0.0, 0.0) + (0.0, 0.0, *[_NONE] * (1 + _TOP)) * 4, share=0.1, resets=False, sees=Sees.RECORDS
    )

    def parameter(self, budget: float) -> float:
        return max(1.5 * budget, _LEAST_MEMORY)

    def limit_for(self, periods: float) -> float:
        return math.log(max(periods / _CAUTION, 2))
