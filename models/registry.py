"""Every model of one series, by the name that settings use."""

from trigg.models.adaptive_filter import AdaptiveFilter
from trigg.models.aep import Aep
from trigg.models.ararma import Ararma
from trigg.models.arima import Arima
from trigg.models.arrses import Arrses
from trigg.models.auto import Auto
from trigg.models.brown import Brown
from trigg.models.combination import Combination
from trigg.models.croston import Croston
from trigg.models.decomposition import Decomposition
from trigg.models.harmonic import Harmonic
from trigg.models.kalman import Kalman
from trigg.models.model import Model
from trigg.models.naive import Naive
from trigg.models.smoothing import Holt, HoltWinters, Ses
from trigg.models.stepwise_ar import StepwiseAr
from trigg.models.theta import Theta
from trigg.models.trend import Trend
from trigg.numeric.naming import Named, build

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
    "combination": Combination,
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
