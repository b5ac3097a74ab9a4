from math import comb, factorial

import numpy as np
import pytest

from tests.published import classic
from trigg.models import Forecaster


def brown(values, order, beta, season=1, **options):
    return Forecaster({"name": "brown", "order": order, "beta": beta, **options}, values, season)


def coggers_forecasts(values, order, beta, leads):
    """Repeated smoothing from zero, with the bias of that start taken out by the matrix M."""
    smoothed = np.zeros(order + 1)
    for smoothed[0] in values:
        for p in range(1, order + 1):
            smoothed[p] = (1 - beta) * smoothed[p - 1] + beta * smoothed[p]

    def entry(p, k):
        total = sum(j**k * beta**j * comb(j + p - 1, p - 1) for j in range(len(values)))
        return (-1) ** k * (1 - beta) ** p / factorial(k) * total

    terms = np.linalg.solve([[entry(p, k) for k in range(order)] for p in range(1, order + 1)], smoothed[1:])
    return [sum(lead**k * terms[k] / factorial(k) for k in range(order)) for lead in leads]


@pytest.mark.parametrize("order", range(1, 6))
def test_it_is_exact_on_a_polynomial_from_the_nth_value(order):
    values = np.polyval([0.02, -0.3, 1.5, -4, 100][-order:], np.arange(60))
    for count in [order, order + 1, 12, 50]:
        assert brown(values[:count], order, 0.8).forecast(3) == pytest.approx(values[count : count + 3], rel=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("count", [4, 9, 100])
def test_it_agrees_with_coggers_formulation(order, count):
    values = classic("airline")[:count]
    assert brown(values, order, 0.7).forecast(3) == pytest.approx(
        coggers_forecasts(values, order, 0.7, [1, 2, 3]), 1e-5
    )


def test_with_harmonics_it_is_discounted_least_squares():
    values, t = classic("airline"), np.arange(150)
    waves = [wave(2 * np.pi * k * t / 12) for k in (1, 2) for wave in (np.sin, np.cos)]
    columns = np.column_stack([t**0, t, *waves])
    roots = np.sqrt(0.95 ** np.arange(144)[::-1])
    coefficients = np.linalg.lstsq(columns[:144] * roots[:, None], values * roots)[0]
    assert brown(values, 2, 0.95, 12, harmonics=2).forecast(6) == pytest.approx(columns[144:] @ coefficients)


def test_the_discount_is_fitted_to_the_series():
    noise = np.random.default_rng(0).normal(size=400)
    assert brown(10 + noise, 1, None).forecast()[0] == pytest.approx(10, abs=0.25)
    assert brown(np.cumsum(noise), 1, None).forecast()[0] == pytest.approx(noise.sum(), abs=0.25)


def test_a_phase_that_is_always_missing_does_not_spoil_the_rest():
    week = np.array([10, 12, 11, 15, 20, 25, np.nan])
    values = np.tile(week, 300) + np.random.default_rng(0).normal(0, 0.1, 2100)
    assert brown(values, 2, 0.9, 7, harmonics=3).forecast(6) == pytest.approx(week[:6], abs=0.5)
