import math

import numpy as np
import pytest

from trigg.models.fitting.optimiser import LeastSquares
from trigg.numeric.jit import kernel

TIMES = np.linspace(0, 2, 50)
CURVE = 3 * np.exp(-1.5 * TIMES)


@kernel
def _decay(parameters, times, values, residuals):
    for t in range(len(values)):
        residuals[t] = values[t] - parameters[0] * math.exp(-parameters[1] * times[t])


DECAY = LeastSquares(_decay)


def solve(bounds, values=CURVE, **options):
    return DECAY.solve(bounds, TIMES, values, len(values), tolerance=1e-12, **options)[0]


def test_it_finds_the_parameters_of_a_curve():
    assert solve([(1, 0, 10), (0, -5, 5)]) == pytest.approx([3, 1.5], rel=1e-5)


@pytest.mark.parametrize("rate", [(0, 0, 1), (1, 1, 1)], ids=["bounded", "held"])
def test_with_one_parameter_at_its_limit_the_other_is_the_best_for_that(rate):
    shape = np.exp(-TIMES)
    assert solve([(1, 0, 10), rate]) == pytest.approx([CURVE @ shape / (shape @ shape), 1], rel=1e-5)


def test_a_prior_pulls_a_mean_as_bayes_rule_says():
    values = 1 + (-1.0) ** np.arange(50)
    # With the variance about m being 1 + (1 − m)², the cost is (1 + (1 − m)²)·(n + m²/τ²).
    means = np.linspace(0, 1, 10_001)
    best = means[np.argmin((1 + (1 - means) ** 2) * (50 + (means / 0.2) ** 2))]
    assert solve([(0, -9, 9), (0, 0, 0)], values, spreads=0.2)[0] == pytest.approx(best, abs=1e-3)


def test_a_bent_loss_resists_an_outlier():
    values = np.where(np.arange(50) == 7, 60.0, 1 + 0.1 * (-1.0) ** np.arange(50))
    assert solve([(0, -9, 9), (0, 0, 0)], values)[0] == pytest.approx(values.mean())
    assert solve([(0, -9, 9), (0, 0, 0)], values, huber_threshold=2)[0] == pytest.approx(1, abs=0.15)
