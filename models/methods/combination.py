"""A weighted mean of several models, after Bates and Granger (1969).

The weights come from past errors only, lie in [0, 1] and sum to 1. Those that ignore correlation usually do best.

>>> from trigg.models import Forecaster
>>> pair = {"name": "combination", "members": ["naive", {"name": "ses", "alpha": 0}]}
>>> Forecaster(pair, [10, 12]).forecast(1).tolist()
[11.0]
"""

from typing import Annotated, Literal

from msgspec import Meta

from trigg.models.model import Fit, Model, Seasons
from trigg.models.recursions.blend import blend_row, blended
from trigg.models.recursions.weightings import learn, with_ledger
from trigg.numeric.arrays import Floats
from trigg.numeric.naming import Named


class Combination(Model, frozen=True):
    """`weights` names how the `members` are weighed:

    - discounted: inverse squared error, each period counting `discount` times as much as the next
    - window: inverse squared error over the last `window` periods
    - smoothed: that, with `smoothing` of the old weight kept each period
    - absolute: the inverse of the last absolute error, smoothed likewise
    - covariance, discounted_covariance: least variance, allowing for the correlation of the members' errors
    """

    members: Annotated[tuple[Named, ...], Meta(min_length=2, max_length=8)] = ("theta", "holt_winters", "arima")
    weights: Literal["discounted", "window", "smoothed", "absolute", "covariance", "discounted_covariance"] = (
        "discounted"
    )
    window: Annotated[int, Meta(ge=1, le=1000)] = 12
    discount: Annotated[float, Meta(gt=0, le=1)] = 0.95
    smoothing: Annotated[float, Meta(ge=0, lt=1)] = 0.7

    def __post_init__(self) -> None:
        self._models()

    def start(self) -> Floats:
        return self._row([model.start() for model in self._models()])

    def fit(self, history: Floats, seasons: Seasons) -> Fit:
        fits = [model.fit(history, seasons) for model in self._models()]
        row = self._row([fit.row for fit in fits])
        if self.weights == "discounted":
            return blended("combination", row, fits, history)
        return blended("combination", row, fits, history, learn)

    @staticmethod
    def member(setting: Named) -> Model:
        """The model that a setting names. The registry, which knows them all, supplies this."""
        raise NotImplementedError

    def _models(self) -> list[Model]:
        return [self.member(setting) for setting in self.members]

    def _row(self, rows: list[Floats]) -> Floats:
        match self.weights:
            case "discounted":
                return blend_row(rows, self.discount)
            case "discounted_covariance":
                return with_ledger(blend_row(rows, self.discount), 1, correlated=True)
            case "absolute":
                return with_ledger(blend_row(rows, 0), 1, inertia=self.smoothing, power=0.5)
            case "smoothed":
                return with_ledger(blend_row(rows, 0), self.window, inertia=self.smoothing)
            case _:
                return with_ledger(blend_row(rows, 0), self.window, correlated=self.weights == "covariance")
