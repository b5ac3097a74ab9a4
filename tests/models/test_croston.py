import numpy as np
import pytest

from tests.models.running import errors, fit
from trigg.models.recursion import FORECAST

DEMAND = [0, 4, 0, 0, 0, 8, 2, 0]


def forecast(values, **options):
    return fit({"name": "croston", **options}, values).row[FORECAST]


def test_croston_and_its_correction_agree_with_a_worked_example():
    # Sizes 4, 8, 2 smooth to 4, 6, 4, and intervals 2, 4, 1 to 2, 3, 2.
    assert forecast(DEMAND, variant="classic", alpha=0.5) == pytest.approx(4 / 2)
    assert forecast(DEMAND, variant="sba", alpha=0.5) == pytest.approx(0.75 * 4 / 2)


def test_tsb_agrees_with_a_worked_example():
    # The chance goes 0, 1/2, 1/4, 1/8, 1/16, 17/32, 49/64, 49/128.
    assert forecast(DEMAND, variant="tsb", alpha=0.5) == pytest.approx(4 * 49 / 128)


def test_only_tsb_lets_a_dead_item_fade():
    dead = DEMAND * 3 + [0] * 60
    assert forecast(dead, variant="tsb", alpha=0.1) < 0.01
    assert forecast(dead, alpha=0.1) == forecast(DEMAND * 3, alpha=0.1)


@pytest.mark.parametrize("variant", ["sba", "tsb"])
def test_it_is_unbiased_on_lumpy_demand(variant):
    rng = np.random.default_rng(0)
    values = (rng.random(20_000) < 0.2) * (1.0 + rng.poisson(4, 20_000))
    row = fit({"name": "croston", "variant": variant}, values[:200]).row
    assert errors(row, values[200:]).mean() == pytest.approx(0, abs=0.03)
