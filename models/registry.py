"""Every model of one series, by the name that settings use."""

from trigg.models.arrses import Arrses
from trigg.models.model import Model
from trigg.numeric.naming import Named, build

MODELS: dict[str, type[Model]] = {
    "arrses": Arrses,
}


def model_from(setting: Named) -> Model:
    """The model that a setting names. Raises ValueError with the cause."""
    return build("model", setting, MODELS)
