import numpy as np
import pytest

from tests.published import REFERENCE, classic
from trigg.models import recursion
from trigg.models.model import Seasons
from trigg.models.registry import model_from


def ahead(row, leads):
    forecasts, responses = np.empty(leads), np.empty(leads)
    recursion.project(row, forecasts, responses)
    return forecasts, responses


@pytest.mark.parametrize("seasonal", ["additive", "multiplicative"])
def test_holt_winters_agrees_with_r(seasonal):
    airline, expected = classic("airline"), REFERENCE["holt_winters"][seasonal]
    model = model_from({"name": "holt_winters", "alpha": 0.3, "beta": 0.05, "gamma": 0.4, "seasonal": seasonal})
    fit = model.fit(airline, Seasons((12,)))
    assert np.nansum((airline - fit.forecasts) ** 2) == pytest.approx(expected["sse"], rel=1e-7)
    assert ahead(fit.row, 3)[0] == pytest.approx(expected["forecast_1_to_3"], rel=1e-7)
