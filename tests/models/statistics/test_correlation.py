import numpy as np
import pytest

from tests.published import REFERENCE, classic
from trigg.models.statistics.correlation import (
    autocorrelation,
    cross_correlation,
    partial_autocorrelation,
    yule_walker,
)
from trigg.models.statistics.whitening import autoregression, autoregressive_order, differenced, whiten

AIRLINE = differenced(np.log(classic("airline")), 1, 12)


def autoregressive(coefficients, count, seed=0):
    values = np.random.default_rng(seed).normal(size=count)
    for t in range(len(coefficients), count):
        values[t] += sum(phi * values[t - lag] for lag, phi in enumerate(coefficients, 1))
    return values


def test_correlations_of_the_airline_series_agree_with_r():
    assert autocorrelation(AIRLINE, 3).values == pytest.approx(REFERENCE["correlations"]["acf_1_to_3"], rel=1e-6)
    partials = partial_autocorrelation(AIRLINE, 3).values
    assert partials == pytest.approx(REFERENCE["correlations"]["pacf_1_to_3"], rel=1e-6)


def test_standard_errors_follow_bartlett():
    r1, r2, _ = REFERENCE["correlations"]["acf_1_to_3"]
    variances = np.array([1, 1 + 2 * r1**2, 1 + 2 * r1**2 + 2 * r2**2]) / 131
    assert autocorrelation(AIRLINE, 3).standard_errors == pytest.approx(np.sqrt(variances))


def test_the_recursion_solves_the_yule_walker_equations():
    r = np.append(1, REFERENCE["correlations"]["acf_1_to_3"])
    toeplitz = r[np.abs(np.subtract.outer(range(3), range(3)))]
    assert yule_walker(AIRLINE, 3)[0] == pytest.approx(np.linalg.solve(toeplitz, r[1:]), rel=1e-5)


def test_a_leading_series_shows_at_a_positive_lag():
    noise = np.random.default_rng(0).normal(size=303)
    r = cross_correlation(noise[3:], -noise[:-3], 5)
    assert r.lags[np.argmin(r.values)] == 3
    assert r.values.min() < -0.95


@pytest.mark.parametrize("values", [[], [np.nan] * 5, [0.1] * 30, [3.0]])
def test_a_series_that_does_not_vary_has_no_correlation(values):
    values = np.array(values, dtype=float)
    assert not autocorrelation(values, 4).values.any()
    assert not partial_autocorrelation(values, 4).values.any()
    assert not cross_correlation(values, values, 4).values.any()


def test_an_autoregression_is_recovered_despite_gaps():
    values = 100 + autoregressive([0.6, -0.3], 4000)
    values[::17] = np.nan
    assert autoregression(values, [1, 2])[0][:2] == pytest.approx([0.6, -0.3], abs=0.04)


def test_whitening_finds_the_order_and_leaves_no_correlation():
    values = autoregressive([0.6, -0.3], 2000)
    assert autoregressive_order(values, most=4) == 2
    r = autocorrelation(whiten(values), 10)
    assert (np.abs(r.values) < 3 * r.standard_errors).all()
