"""The model that needs no settings.

It finds the seasons and sets gross outliers aside. If a steady level or a straight line then explains the history, that
is the model: being slow, it lets the monitors see a small shift. Otherwise it blends a few unlike models by their
recent errors. docs/forecasts.md gives the rules.

>>> from trigg.models import Forecaster
>>> Forecaster("auto", [20, 10, 10, 40] * 8).forecast(4).round().tolist()
[20.0, 10.0, 10.0, 40.0]
"""

import numpy as np

from trigg.models.auto.candidates import SPARSE, Smoothers, airline, general_arima
from trigg.models.fitting.scales import Scaled, box_cox_power
from trigg.models.fitting.screening import guarded, screened
from trigg.models.fitting.seasons import find_seasons
from trigg.models.methods.croston import Croston
from trigg.models.methods.smoothing import Ses, forms
from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursions import components as c
from trigg.models.recursions.blend import FLOOR, LOSS, blend_row, blended, blocks
from trigg.models.statistics.patterns import Adjusted, adjust
from trigg.models.statistics.tally import tally
from trigg.numeric.arrays import Floats

_YEARLY = (4, 12)  # seasons of quarters and of months
_LONGEST_ARIMA = 60  # season: a step and a likelihood cost in proportion to it
_ADDITIVE = 1.1  # how many times smaller the squared error must be for a season to be added, not multiplied
_SLOPE = 11.0  # squared t-statistic at which a slope is real, were the errors independent: 1 in 1,000
_MOVING = 9.0  # gain in twice the log likelihood at which a level is no longer taken to be steady
_LEANING, _RECENT = 3.2, 30  # standard deviations by which, and periods over which, the last errors may lean
_REVERTING = 0.85  # autocorrelation under which deviations may be said to return
_ERRATIC = 0.5  # mean change over mean value from which demand is erratic
_SHORT = 80  # values, under which the speed of such demand cannot be fitted
# The blend's weights. A shorter memory and a sharper contrast find the best member sooner, but chase luck. The cost of
# bias gives up a little accuracy for errors that do not lean, which the monitors would take for a shift.
_DISCOUNT, _SHARPNESS, _BIAS_COST = 0.94, 3, 0.1
_TSB, _FAST = ((0.03, 0.03), (0.1, 0.15)), 0.35  # the constants of the members for demand in lots
_DEMAND_WEIGHTS = (0.97, 10)  # and their discount and sharpness: the lots swamp the differences between members
_STEADY = 0.005  # α of a steady level, once the mean of its values has become slower
_FEWEST = 6  # values, under which there is nothing to choose a model by
# Values from which a plain model is allowed, and at which it has its full allowance. Sooner would show small shifts to
# the monitors earlier, but would take more wandering series for steady ones.
_PLAIN_FROM, _PLAIN_FROM_YEARLY = (40, 85), (140, 200)
_RUNS = 0.4  # α + ρ from which sparse demand comes in runs, which a smoother follows better than TSB


class Auto(Model, frozen=True):
    """It has no options: every choice is made from the history, at each fit."""

    def start(self) -> Floats:
        return Ses().start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        counts = tally(history)
        if counts.seen < _FEWEST or counts.low == counts.high:
            return Ses().fit(history, seasons)
        adjusted = adjust(history, find_seasons(history, seasons), False)
        clean, limit = screened(history, adjusted.values)
        if clean is not history:  # an outlier may have hidden a season
            adjusted = adjust(clean, find_seasons(clean, seasons), False)
        return guarded(_choose(_with_form(clean, adjusted), seasons), limit)


def _choose(smoothers: Smoothers, seasons: Seasons) -> Fit:
    allowance = _allowance(smoothers.count, seasons)
    erratic = _erratic(smoothers)
    if not (erratic and smoothers.count < _SHORT) and (plain := _plain(smoothers, allowance)):
        return plain
    if erratic:
        return _demand(smoothers)
    fits = _members(smoothers, allowance, _arima_season(smoothers, seasons))
    return _blend(smoothers, blend_row([fit.row for fit in fits], _DISCOUNT, _SHARPNESS, _BIAS_COST), fits)


def _with_form(clean: Floats, adjusted: Adjusted) -> Smoothers:
    """Settle whether the seasons, which `adjusted` takes as added, should multiply instead."""
    lengths = adjusted.lengths
    added = Smoothers(clean, adjusted)
    if lengths and True in forms(clean, None):
        multiplied = Smoothers(clean, adjust(clean, lengths, True))
        if multiplied.free.cost < _ADDITIVE * added.free.cost:
            return multiplied
    return added


def _allowance(count: int, seasons: Seasons) -> float:
    """How much worse than the free smoother a plain model may fit and still be preferred.

    In a short history nothing shows, whether or not it is there. Over years few things stay as they are, so months and
    quarters need a longer record.
    """
    first, full = _PLAIN_FROM_YEARLY if seasons.lengths and seasons.lengths[0] in _YEARLY else _PLAIN_FROM
    return _MOVING * min(1, (count - first) / (full - first))


def _plain(smoothers: Smoothers, allowance: float) -> Fit | None:
    """A steady level or a straight line, if independent errors around one explain the history."""
    if allowance <= 0:
        return None
    if smoothers.slope_evidence < _SLOPE:
        name, plain = "ses", smoothers.fixed(smoothers.slowest)
    elif smoothers.slope_evidence > 2 * _SLOPE and not smoothers.sparse:  # in between, neither is safe
        name, plain = "holt", smoothers.straight()
    else:
        return None
    if name == "holt" and plain.cost > smoothers.free.cost:
        return None
    if smoothers.gain(plain, smoothers.free if name == "ses" else smoothers.drifting()) > allowance:
        return None
    if name == "ses" and not smoothers.sparse:  # monitors are slow on sparse demand, so there the level must keep up
        plain.row[c.ALPHA] = _STEADY
    fit = plain.run("holt_winters" if smoothers.adjusted.patterns else name, smoothers.history)
    return None if _leaning(smoothers, fit) else fit


def _leaning(smoothers: Smoothers, fit: Fit) -> bool:
    """Whether the last few errors lean one way: a change too recent to tell in the fit as a whole."""
    if smoothers.sparse:  # the errors of zeros are ordered by the forecast alone
        return False
    errors = smoothers.history - fit.forecasts
    errors = errors[~np.isnan(errors)]
    ranks = errors.argsort(kind="stable").argsort() / (len(errors) - 1) - 0.5  # so that skew is no evidence
    sums = ranks[: -_RECENT - 1 : -1].cumsum()
    # Ranks spread evenly over a unit have a variance of 1/12.
    return bool((12 * sums**2 / np.arange(1, len(sums) + 1)).max() > _LEANING**2)


def _erratic(smoothers: Smoothers) -> bool:
    """Whether this is demand in lots: often zero, or changing by much of its size, with no runs to follow."""
    if smoothers.count >= _SHORT:
        return smoothers.sparse and bool(smoothers.free.row[c.ALPHA] + smoothers.free.row[c.RHO] < _RUNS)
    values = smoothers.history[~np.isnan(smoothers.history)]
    if smoothers.sparse or smoothers.adjusted.patterns or np.count_nonzero(values < 0) > SPARSE * len(values):
        return smoothers.sparse
    return bool(np.abs(values[1:] - values[:-1]).mean() > _ERRATIC * values.mean())


def _demand(smoothers: Smoothers) -> Fit:
    """Two speeds of TSB and a fast level. A few large lots would decide any fitted constant, so none is fitted."""
    history = smoothers.history
    if smoothers.adjusted.patterns:  # TSB has no seasons
        fits = [smoothers.fixed(beta).run("ses", history) for _, beta in _TSB]
    else:
        fits = [Croston(variant="tsb", alpha=alpha, beta=beta).fit(history, Seasons()) for alpha, beta in _TSB]
    fits.append(smoothers.fixed(_FAST).run("ses", history))
    row = blend_row([fit.row for fit in fits], *_DEMAND_WEIGHTS)
    if np.count_nonzero(history < 0) <= SPARSE * smoothers.count and np.any(history > 0):
        row[FLOOR] = 0  # goods come back now and then, which is no reason to expect more
    return _blend(smoothers, row, fits)


def _arima_season(smoothers: Smoothers, seasons: Seasons) -> int:
    """The shortest season found. A year is allowed for even if unproven: it is likely, and ARIMA can make it faint."""
    years = [length for length in seasons.lengths if length in _YEARLY and len(smoothers.history) >= 2 * length]
    likely = smoothers.adjusted.lengths or years
    return likely[0] if likely and likely[0] <= _LONGEST_ARIMA else 1


def _is_level(evidence: float, rho: float) -> bool:
    """Whether a slope with this evidence is no more than errors with this autocorrelation would give."""
    return evidence * (1 - rho) < _SLOPE * (1 + rho)


def _members(smoothers: Smoothers, allowance: float, season: int) -> list[Fit]:
    """A smoother and a general ARIMA model, and unless the series keeps returning to one level, one or two more."""
    history, evidence = smoothers.history, smoothers.slope_evidence
    # The square root suits swings that grow with the level and does little harm where they do not.
    scaled = Scaled.of(history, box_cox_power(history, season, (0.5,)))
    if allowance > 0 and _is_level(evidence, _REVERTING):
        reverting = smoothers.reverting()
        rho = float(reverting.row[c.RHO])
        if rho < _REVERTING and _is_level(evidence, rho) and smoothers.gain(reverting, smoothers.free) < allowance / 3:
            fit = reverting.run("ses", history)
            if not _leaning(smoothers, fit):
                return [fit, *general_arima(scaled, season, rho)]
    fits = [smoothers.theta(evidence > _SLOPE).run("theta", history), *general_arima(scaled, season)]
    longest = max(smoothers.adjusted.lengths, default=1)
    if season in _YEARLY:
        fits += airline(scaled, season)
    elif longest <= _LONGEST_ARIMA:
        fits.append(smoothers.damped().run("holt", history))
    if longest > max(_YEARLY):
        fits.append(smoothers.lingering().run("holt_winters", history))
    return fits


def _blend(smoothers: Smoothers, row: Floats, fits: list[Fit]) -> Fit:
    blend = blended("combination", row, fits, smoothers.history)
    for block, fit in zip(blocks(blend.row), fits, strict=True):
        # Errors within the fitted history flatter a member by what it estimated from them (Akaike's final error).
        block[LOSS] *= (smoothers.count + fit.estimated) / max(smoothers.count - fit.estimated, 1)
    return blend
