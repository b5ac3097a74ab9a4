"""Every model of one series, by the name that settings use. docs/kernels.md says how to add one."""

from trigg.models.auto.auto import Auto
from trigg.models.methods.adaptive_filter import AdaptiveFilter
from trigg.models.methods.aep import Aep
from trigg.models.methods.ararma import Ararma
from trigg.models.methods.arima import Arima
from trigg.models.methods.arrses import Arrses
from trigg.models.methods.brown import Brown
from trigg.models.methods.combination import Combination
from trigg.models.methods.croston import Croston
from trigg.models.methods.decomposition import Decomposition
from trigg.models.methods.harmonic import Harmonic
from trigg.models.methods.kalman import Kalman
from trigg.models.methods.naive import Naive
from trigg.models.methods.smoothing import Holt, HoltWinters, Ses
from trigg.models.methods.stepwise_ar import StepwiseAr
from trigg.models.methods.theta import Theta
from trigg.models.methods.trend import Trend
from trigg.models.model import Model
from trigg.numeric.naming import Named, build


class _Combination(Combination, frozen=True):
    @staticmethod
    def member(setting: Named) -> Model:
        return model_from(setting)


MODELS: dict[str, type[Model]] = {
    "auto": Auto,
    "naive": Naive,
    "ses": Ses,
    "holt": Holt,
    "holt_winters": HoltWinters,
    "theta": Theta,
    "harmonic": Harmonic,
    "arima": Arima,
    "croston": Croston,
    "combination": _Combination,
    "arrses": Arrses,
    "kalman": Kalman,
    "adaptive_filter": AdaptiveFilter,
    "aep": Aep,
    "brown": Brown,
    "stepwise_ar": StepwiseAr,
    "ararma": Ararma,
    "trend": Trend,
    "decomposition": Decomposition,
}


def model_from(setting: Named) -> Model:
    """The model that a setting names. Raises ValueError with the cause."""
    return build("model", setting, MODELS)
