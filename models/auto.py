"""The model that needs no settings.

It finds the seasons and sets gross outliers aside. If a steady level or a straight line then explains the history, that
is the model: being slow, it lets the monitors see a small shift. Otherwise it blends a few unlike models, by their
recent errors. docs/forecasts.md gives the rules.

>>> from trigg.models import Forecaster
>>> Forecaster("auto", [20, 10, 10, 40] * 8).forecast(4).round().tolist()
[20.0, 10.0, 10.0, 40.0]
"""

import numpy as np

from trigg.models import components as c
from trigg.models.blend import LOSS, blend_row, blended, blocks
from trigg.models.candidates import Smoothers, airline, general_arima
from trigg.models.croston import Croston
from trigg.models.model import Fit, Model, Seasons
from trigg.models.patterns import adjust
from trigg.models.scales import Scaled, box_cox_power
from trigg.models.screening import screened
from trigg.models.seasons import find_seasons
from trigg.models.smoothing import Ses, forms
from trigg.models.tuning import Tuned, line
from trigg.numeric.arrays import Floats

_YEARLY = (4, 12)  # seasons of quarters and of months
_LONGEST_ARIMA = 60  # season: a step and a likelihood cost in proportion to it
_SLOPE = 11.0  # squared t-statistic at which a slope is real, were the errors independent: 1 in 1,000
_MOVING = 9.0  # gain in twice the log likelihood at which a level is no longer taken to be steady
_BENDING = 4.0  # and at which a changing slope earns a member
_ADDITIVE = 1.1  # how many times smaller the squared error must be for a season to be added, not multiplied
_SPARSE = 0.2  # share of zeros from which demand is intermittent
_ERRATIC = 0.5  # mean change over mean value from which it is erratic
_SHORT = 80  # values, under which the speed of such demand cannot be fitted
_DISCOUNT, _SHARPNESS = 0.95, 4
_POWERS = (0.5,)


class Auto(Model, frozen=True):
    """It has no options: every choice is made from the history, at each fit."""

    def start(self) -> Floats:
        return Ses().start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        seen = history[~np.isnan(history)]
        if len(seen) < 6 or seen.min() == seen.max():
            return Ses().fit(history, seasons)
        lengths = find_seasons(history, seasons)
        smoothers, free = _identify(history, lengths)
        history, (slope, evidence) = smoothers.history, _slope(smoothers.adjusted.values)
        allowance = _allowance(smoothers.count, seasons)
        if plain := _plain(smoothers, free, slope, evidence, allowance):
            return plain.run("holt_winters" if lengths else "holt" if plain.row[c.SLOPE] else "ses", history)
        if _erratic(smoothers, free):
            fits = _demand_members(smoothers)
        else:
            fits = _members(smoothers, free, slope, evidence, allowance)
        return _blend(fits, history, smoothers.count)


def _identify(history: Floats, lengths: tuple[int, ...]) -> tuple[Smoothers, Tuned]:
    """Screen the history and settle the form of its seasons. Also returns the free smoother, to measure others by."""
    adjusted = adjust(history, lengths, False)
    if (clean := screened(history, adjusted.values)) is not history:
        adjusted = adjust(clean, lengths, False)
    count = int(np.count_nonzero(~np.isnan(clean)))
    added = Smoothers(clean, adjusted, count)
    free = added.free()
    if lengths and True in forms(clean, None):
        multiplied = Smoothers(clean, adjust(clean, lengths, True), count)
        if (rival := multiplied.free()).cost < _ADDITIVE * free.cost:
            return multiplied, rival
    return added, free


def _slope(values: Floats) -> tuple[float, float]:
    """The slope of the least-squares line, and its squared t-statistic."""
    height, slope = line(values)
    if not slope:
        return 0.0, 0.0
    times = np.flatnonzero(~np.isnan(values))
    misses, offsets = (values[times] - height) / slope - (times + 1), times - times.sum() / len(times)
    return slope, float(offsets @ offsets) * len(times) / (float(misses @ misses) + 1e-9)


def _allowance(count: int, seasons: Seasons) -> float:
    """How much worse than the free smoother a plain model may fit and still be preferred.

    In a short history nothing shows, whether or not it is there. Over years few things stay as they are, so months and
    quarters need a longer record.
    """
    first, full = (140, 200) if seasons.lengths and seasons.lengths[0] in _YEARLY else (40, 85)
    return _MOVING * min(1, (count - first) / (full - first))


def _plain(smoothers: Smoothers, free: Tuned, slope: float, evidence: float, allowance: float) -> Tuned | None:
    """A steady level or a straight line, if independent errors around one explain the history."""
    if allowance <= 0:
        return None
    if evidence < _SLOPE:
        steady = smoothers.fixed(smoothers.slowest)
        return steady if smoothers.gain(steady, free) < allowance else None
    if evidence < 2 * _SLOPE or _erratic(smoothers, free):
        return None
    straight = smoothers.straight(slope)
    holds = straight.cost < free.cost and smoothers.gain(straight, smoothers.free(slope)) < allowance
    return straight if holds else None


def _erratic(smoothers: Smoothers, free: Tuned) -> bool:
    """Whether this is demand in lots: often zero, or changing by much of its size, with no runs to follow."""
    values = smoothers.history[~np.isnan(smoothers.adjusted.values)]
    sparse = np.count_nonzero(values == 0) > _SPARSE * len(values)
    if smoothers.count >= _SHORT:
        return bool(sparse and free.row[c.ALPHA] + free.row[c.RHO] < 0.4)
    if smoothers.adjusted.patterns or np.count_nonzero(values < 0) > _SPARSE * len(values):
        return bool(sparse)
    return bool(sparse or np.abs(values[1:] - values[:-1]).mean() > _ERRATIC * values.mean())


def _demand_members(smoothers: Smoothers) -> list[Fit]:
    """A slow level, a fast one, and TSB. A few large lots would decide any fitted constant, so none is fitted."""
    history = smoothers.history
    fits = [smoothers.fixed(alpha).run("ses", history) for alpha in (min(smoothers.slowest, 0.05), 0.4)]
    if smoothers.adjusted.patterns:
        return fits
    return [*fits, Croston(variant="tsb", alpha=0.2, beta=0.3).fit(history, Seasons())]


def _members(smoothers: Smoothers, free: Tuned, slope: float, evidence: float, allowance: float) -> list[Fit]:
    """A smoother, a general ARIMA model, and where it is called for a model that follows the slope."""
    history, patterns = smoothers.history, smoothers.adjusted.patterns
    season = len(patterns[0].factors) if patterns and len(patterns[0].factors) <= _LONGEST_ARIMA else 1
    scaled = Scaled.of(history, box_cox_power(history, season, _POWERS), season)
    if allowance > 0:
        reverting = smoothers.reverting()
        rho = float(reverting.row[c.RHO])
        if smoothers.gain(reverting, free) < allowance / 3 and rho < 0.85 and evidence * (1 - rho) < _SLOPE * (1 + rho):
            return [reverting.run("ses", history), *general_arima(scaled, season, rho)]
    fits = [smoothers.theta(slope if evidence > _SLOPE else 0, free).run("theta", history)]
    fits += general_arima(scaled, season)
    if season in _YEARLY:
        return fits + airline(scaled, season)
    damped = smoothers.damped(slope)
    return [*fits, damped.run("holt", history)] if smoothers.gain(free, damped) > _BENDING else fits


def _blend(fits: list[Fit], history: Floats, count: int) -> Fit:
    blend = blended("combination", blend_row([fit.row for fit in fits], _DISCOUNT, _SHARPNESS), fits, history)
    for block, fit in zip(blocks(blend.row), fits, strict=True):
        # Errors within the fitted history flatter a member by what it estimated from them (Akaike's final error).
        block[LOSS] *= (count + fit.estimated) / max(count - fit.estimated, 1)
    return blend
