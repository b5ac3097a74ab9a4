"""One model on one series, with no broker, clock or monitor."""

import math
import operator
import warnings
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from trigg.models import recursion
from trigg.models.methods.trend import reach
from trigg.models.model import FIRST_FIT, Seasons
from trigg.models.registry import model_from
from trigg.numeric.arrays import Floats
from trigg.numeric.naming import Named

KEPT = 2_000  # periods kept for fitting, unless the history given or four seasons are longer
GROWTH = 1.5  # of the history, between fits: less keeps the model fresher, at the cost of more fits
ERROR_DISCOUNT = 0.98  # the intervals follow the last 50 or so errors
LARGEST = 1e100  # so that sums of squares stay finite


class Forecaster:
    """Forecasts one series, learning from each value as it comes.

    `model` and `season` are as in a feed's settings. `history` holds past values, oldest first; NaN or None is a
    missing one. The model is fitted to it, and again whenever the history has grown by half, until 2,000 are kept.

    >>> sales = Forecaster("arrses", [20, 22, 19, 21, 20, 23])
    >>> sales.update(21)
    >>> sales.forecast(2).round(1).tolist()
    [21.1, 21.1]
    >>> lower, upper = sales.interval(2)
    >>> bool(lower[1] < lower[0] < 21 < upper[0] < upper[1])
    True
    """

    def __init__(
        self,
        model: Named = "auto",
        history: Iterable[float | None] = (),
        season: Literal["auto"] | int | Sequence[int] = "auto",
    ) -> None:
        self._model = model_from(model)
        self._seasons = _seasons(season)
        values = [_number(value) for value in history]
        kept = max(KEPT, len(values), 4 * max(self._seasons.lengths, default=0))
        self._history = deque(values, maxlen=kept)
        self._name = model if isinstance(model, str) else str(model["name"])
        self._row = self._model.start()
        self._errors: deque[float] = deque(maxlen=kept)
        self._fpe_factor = 1.0
        self._next_fit = FIRST_FIT
        recursion.load(self._row)
        self.refit()

    @property
    def name(self) -> str:
        """What was fitted. A simpler method stands in while the history is too short for the one asked for."""
        return self._name

    def update(self, value: float | None) -> None:
        """Learn from the next period's value. NaN or None lets a period pass without one."""
        number = _number(value)
        self._history.append(number)
        self._errors.append(number - self._row[recursion.FORECAST])
        recursion.step(self._row, number)
        if len(self._history) >= self._next_fit:
            self.refit()

    def refit(self) -> None:
        """Fit the model again, to the kept history."""
        history = np.array(self._history, dtype=float)
        self._next_fit = max(FIRST_FIT, math.ceil(GROWTH * len(history)))
        if np.isnan(history).all():
            return
        fit = self._model.fit(history, self._seasons)
        self._name, self._row = fit.name, fit.row
        self._errors = deque(history - fit.forecasts, maxlen=self._history.maxlen)
        count = np.isfinite(self._errors).sum()
        self._fpe_factor = (count + fit.estimated + 1) / max(count - fit.estimated + 1, 1)

    def forecast(self, horizon: int = 1) -> Floats:
        """The forecasts for the next `horizon` periods. They are NaN until a value has been seen."""
        return self._project(horizon)[0]

    def interval(self, horizon: int = 1, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper limits that each of the next `horizon` values falls within with probability `level`.

        They take the errors as normal with the spread of the recent ones, and are NaN until there has been an error.
        """
        from scipy.special import stdtrit

        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, as in 0.95, not {level!r}")
        forecasts, responses = self._project(horizon)
        errors = np.array(self._errors, dtype=float)
        errors = errors[np.isfinite(errors)]
        if not len(errors):
            return forecasts * np.nan, forecasts * np.nan
        weights = ERROR_DISCOUNT ** np.arange(len(errors))[::-1]
        variance = self._fpe_factor * np.average(errors**2, weights=weights)
        degrees = weights.sum() ** 2 / (weights**2).sum()
        # The variance at lead l is σ²·Σψ²
        width = stdtrit(degrees, (1 + level) / 2) * np.sqrt(variance * np.cumsum(responses**2))
        return forecasts - width, forecasts + width

    def _project(self, horizon: int) -> tuple[Floats, Floats]:
        if operator.index(horizon) < 1:
            raise ValueError(f"horizon must be at least 1, not {horizon}")
        if horizon > reach(self._row):
            warnings.warn("a trend curve should not be trusted past a lead of half its history", stacklevel=3)
        forecasts, responses = np.empty(horizon), np.empty(horizon)
        recursion.project(self._row, forecasts, responses)
        return forecasts, responses

    def __repr__(self) -> str:
        known = not math.isnan(self._row[recursion.FORECAST])
        return f"<Forecaster {self._name}: {recursion.describe(self._row) if known else 'no values yet'}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        recursion.load(self._row)  # another process has not loaded this row's kernels


def _number(value: float | None) -> float:
    number = math.nan if value is None else float(value)
    if abs(number) > LARGEST:
        raise ValueError(f"{number} is too large: values must lie within ±{LARGEST:g}. Pass None for a missing one.")
    return number


def _seasons(season: object) -> Seasons:
    if isinstance(season, str) and season == "auto":
        return Seasons(certain=False)
    lengths: list[Any] = list(season) if isinstance(season, Iterable) else [season]
    if not all(isinstance(length, int | np.integer) and length >= 1 for length in lengths):
        raise ValueError(f'season must be "auto", a whole number of periods or a list of them, not {season!r}')
    return Seasons(tuple(sorted({int(length) for length in lengths} - {1})))
