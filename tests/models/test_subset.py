import numpy as np
import pytest
from scipy.signal import lfilter

from tests.published import classic
from trigg.models.fitting import subset
from trigg.models.methods.ararma import shorten
from trigg.models.model import Seasons
from trigg.models.recursions.arma import TERMS
from trigg.models.registry import model_from

NOISE = np.random.default_rng(0).normal(size=2000)


def test_stepwise_autoregression_picks_out_the_true_lags():
    truth = np.zeros(13)
    truth[[0, 1, 12]] = 1, -0.4, -0.3
    fit = model_from({"name": "stepwise_ar", "threshold": 10}).fit(
        np.cumsum(lfilter([1], truth, NOISE)), Seasons((12,))
    )
    assert fit.estimated == 3
    assert -fit.row[TERMS : TERMS + 13] == pytest.approx(np.convolve(truth, [1, -1])[1:], abs=0.05)


@pytest.mark.parametrize(("season", "longest"), [(4, 13), (12, 25), (168, 337)])
def test_the_lags_on_offer_reach_past_the_season(season, longest):
    assert subset.candidate_lags(NOISE, (season,))[-1] == longest


def test_ararma_takes_yearly_growth_out_of_the_airline_series():
    values = classic("airline")
    growth = values[12:] @ values[:-12] / (values[:-12] @ values[:-12])
    assert shorten(values, list(range(1, 16))) == pytest.approx([1, *[0] * 11, -growth])


def test_ararma_leaves_a_short_memory_to_the_second_stage():
    assert shorten(lfilter([1], [1, -0.5], NOISE), list(range(1, 14))).tolist() == [1]


@pytest.mark.parametrize(("ma", "ar"), [([1, 0.6], [1, -0.5]), ([1, -0.6], [1, -1]), ([1], [1, -1.5, 0.5])])
def test_ararma_comes_close_to_the_true_one_step_error(ma, ar):
    values = lfilter(ma, ar, NOISE)
    errors = values - model_from("ararma").fit(values, Seasons()).forecasts
    assert np.mean(errors[50:] ** 2) == pytest.approx(np.mean(NOISE[50:] ** 2), rel=0.04)


def test_an_explosive_polynomial_is_shrunk():
    assert np.abs(np.roots(subset.operator([1, 3], np.array([1.4, 0.5]), 1.0))).max() == pytest.approx(1)
