"""Harrison's (1965) harmonic smoothing: a level and slope, with seasons as a short Fourier series.

Only the harmonics that stand out from their noise are kept, and each is corrected by the seasonal error. An error thus
teaches the neighbouring phases too, which suits long seasons, and the row stays short however long the season is.

>>> import numpy as np
>>> from trigg.models import Forecaster
>>> wave = 100 + 10 * np.cos(np.arange(208) * 2 * np.pi / 52)
>>> Forecaster("harmonic", wave, season=52).forecast(27).round()[[0, 13, 26]].tolist()
[110.0, 100.0, 90.0]
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from trigg.models.fitting.optimiser import LeastSquares
from trigg.models.fitting.seasons import find_seasons
from trigg.models.fitting.tuning import FIRST_FEW, SLOWEST, Range, given, line
from trigg.models.methods.smoothing import Constant, Holt, Seasonal, Ses, best_of, forms
from trigg.models.model import Fit, Model, Seasons, fitted
from trigg.models.recursion import CODE, FORECAST, HEADER, Recursion
from trigg.models.recursions.components import QUIET, SHUT
from trigg.models.statistics.patterns import Pattern, adjust
from trigg.numeric.arrays import Floats
from trigg.numeric.jit import kernel

ALPHA, BETA, GAMMA, MULTIPLICATIVE, LEVEL, SLOPE, WAVES = range(HEADER, HEADER + 7)
# From WAVES on, a block for each harmonic: its turn in one period, and where it stands as a complex number.
COSINE, SINE, REAL, IMAGINARY, WAVE = range(5)

_STRONG = 3  # times its noise, for the first harmonic to be kept: less finds fainter waves, and more false ones
_FASTEST = 0.5  # β and γ: any faster, and the slope and the waves would follow the noise


@kernel
def _season(row: Floats) -> float:
    total = row[MULTIPLICATIVE]
    for at in range(WAVES, len(row), WAVE):
        total += row[at + REAL]
    return float(total)


@kernel
def _forecast(row: Floats) -> None:
    trend = row[LEVEL] + row[SLOPE]
    row[FORECAST] = trend * _season(row) if row[MULTIPLICATIVE] else trend + _season(row)


@kernel
def _step(row: Floats, value: float) -> None:
    error = 0.0 if math.isnan(value) else value - row[FORECAST]
    change, seasonal = error, (1 - row[ALPHA]) * error
    if row[MULTIPLICATIVE]:
        season = _season(row)
        change *= season / max(season * season, QUIET**2)
        level = row[LEVEL] + row[SLOPE] + row[ALPHA] * change
        # As a share of the level, and at most all of it, so that one spike cannot swamp the waves.
        seasonal = min(max(seasonal / level, -1.0), 1.0) if level > 0 else 0.0
    row[LEVEL] += row[SLOPE] + row[ALPHA] * change
    row[SLOPE] += row[ALPHA] * row[BETA] * change
    share = row[GAMMA] * seasonal * WAVE / (len(row) - WAVES)
    for at in range(WAVES, len(row), WAVE):
        # z ← (z + γu/K)·exp(iω)
        real, imaginary = row[at + REAL] + share, row[at + IMAGINARY]
        row[at + REAL] = real * row[at + COSINE] - imaginary * row[at + SINE]
        row[at + IMAGINARY] = real * row[at + SINE] + imaginary * row[at + COSINE]
    _forecast(row)


@kernel
def _project(row: Floats, forecasts: Floats, responses: Floats) -> None:
    for lead in range(len(forecasts)):
        forecasts[lead], responses[lead] = row[MULTIPLICATIVE], 0.0
    share = row[GAMMA] * (1 - row[ALPHA]) * WAVE / (len(row) - WAVES)
    for at in range(WAVES, len(row), WAVE):
        turned, turn = complex(1.0, 0.0), complex(row[at + COSINE], row[at + SINE])
        for lead in range(len(forecasts)):
            forecasts[lead] += row[at + REAL] * turned.real - row[at + IMAGINARY] * turned.imag
            responses[lead] += share * turned.real
            turned *= turn
    first = _season(row)
    for lead in range(len(forecasts)):
        trend, season = row[LEVEL] + (lead + 1) * row[SLOPE], forecasts[lead]
        forecasts[lead] = trend * season if row[MULTIPLICATIVE] else trend + season
        scale = season * first / max(first * first, QUIET**2) if row[MULTIPLICATIVE] else 1.0
        responses[lead] = responses[lead] + scale * row[ALPHA] * (1 + lead * row[BETA]) if lead else 1.0


@kernel
def _shift(row: Floats, amount: float) -> None:
    season = _season(row) if row[MULTIPLICATIVE] else 1.0
    row[LEVEL] += amount / season if season > SHUT else amount
    _forecast(row)


def _describe(row: Floats) -> str:
    waves = row[WAVES:].reshape(-1, WAVE)
    strongest = waves[np.hypot(waves[:, REAL], waves[:, IMAGINARY]).argmax()]
    length = 2 * math.pi / math.atan2(strongest[SINE], strongest[COSINE])
    return (
        f"a level of {row[LEVEL]:.4g} that changes by {row[SLOPE]:+.3g} a period, and a smooth pattern of "
        f"{len(waves)} wave{'s' * (len(waves) > 1)}, the strongest repeating every {length:.4g} periods"
    )


HARMONIC = Recursion(25, _step, _project, _shift, _describe)


@kernel
def _errors(constants: Floats, work: Floats, history: Floats, errors: Floats) -> None:
    """`work` is the starting row, then room for a copy of it."""
    row = work[len(work) // 2 :]
    for i in range(len(row)):
        row[i] = work[i]
    row[ALPHA], row[BETA], row[GAMMA] = constants
    for t in range(len(history)):
        errors[t] = 0.0 if math.isnan(history[t]) else history[t] - row[FORECAST]
        _step(row, history[t])


_ERRORS = LeastSquares(_errors)


def _waves(season: Pattern, most: int) -> Floats:
    """A block for each significant harmonic, or for the strongest if none is. Later harmonics need more evidence."""
    length, numbers = len(season.factors), np.arange(1, len(season.strengths) + 1)
    margins = season.strengths / (_STRONG + np.log(numbers))
    chosen = np.argsort(-margins, kind="stable")[: min(most, max(int((margins > 1).sum()), 1))] + 1
    turns = 2 * np.pi * chosen / length
    positions = np.fft.rfft(season.factors)[chosen] * np.where(2 * chosen == length, 1, 2) / length
    return np.column_stack((np.cos(turns), np.sin(turns), positions.real, positions.imag))


class Harmonic(Model, frozen=True):
    """`alpha`, `beta`, `gamma` and `seasonal` are as for Holt-Winters. `harmonics` is the most kept for a season."""

    alpha: Constant | None = None
    beta: Constant | None = None
    gamma: Constant | None = None
    seasonal: Seasonal | None = None
    harmonics: Annotated[int, Meta(ge=1, le=200)] = 24

    def start(self) -> Floats:
        return Ses(alpha=self.alpha).start()

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        lengths = find_seasons(history, seasons)
        if not lengths:
            return Holt(alpha=self.alpha, beta=self.beta).fit(history, Seasons())
        return best_of([self._fit(history, lengths, each) for each in forms(history, self.seasonal)], history)

    def _fit(self, history: Floats, lengths: tuple[int, ...], multiplicative: bool) -> Fit:
        adjusted = adjust(history, lengths, multiplicative)
        waves = np.concatenate([_waves(each, self.harmonics) for each in adjusted.patterns])
        row = np.concatenate((np.zeros(WAVES), waves.ravel()))
        row[[CODE, MULTIPLICATIVE, LEVEL, SLOPE]] = HARMONIC.code, multiplicative, *line(adjusted.values, FIRST_FEW)[:2]
        _forecast(row)
        # At this γ each coefficient goes on learning as it would by being estimated afresh.
        learning = min(2 * len(waves) / len(history), _FASTEST)
        alpha, beta = given(self.alpha, Range(0.2, SLOWEST, 1)), given(self.beta, Range(0.02, 0, _FASTEST))
        bounds = np.array([alpha, beta, given(self.gamma, Range(learning, learning, _FASTEST))])[:, :3]
        row[[ALPHA, BETA, GAMMA]], _ = _ERRORS.solve(bounds, np.concatenate((row, row)), history, len(history))
        # Besides the waves, a level, a slope and three constants were estimated.
        return fitted("harmonic", row, history, min(2 * len(waves), adjusted.estimated) + 5)
