import numpy as np
import pytest
from scipy.optimize import minimize

from tests.models.running import errors, fit
from trigg.models import recursion
from trigg.models.recursions.blend import WEIGHT, blocks
from trigg.models.registry import model_from

MEMBERS = [{"name": "ses", "alpha": alpha} for alpha in (0.05, 0.4, 1.0)]
NOISE = np.random.default_rng(0).normal(size=(2, 80))
VALUES = 50 + 0.6 * NOISE[0].cumsum() + NOISE[1]
ERRORS = np.array([VALUES - fit(member, VALUES).forecasts for member in MEMBERS])[:, 1:]
DISCOUNTS = 0.9 ** np.arange(79)[::-1]


def inverse(losses):
    return (1 / losses) / (1 / losses).sum()


def smoothed(targets):
    weights = np.full(3, 1 / 3)
    for target in targets:
        weights = 0.7 * weights + 0.3 * target
    return weights


def least_variance(products):
    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    return minimize(lambda w: w @ products @ w, np.full(3, 1 / 3), bounds=[(0, 1)] * 3, constraints=total, tol=1e-12).x


EXPECTED = {
    "discounted": lambda: inverse(ERRORS**2 @ DISCOUNTS),
    "window": lambda: inverse((ERRORS[:, -10:] ** 2).sum(axis=1)),
    "smoothed": lambda: smoothed(inverse((ERRORS[:, :t][:, -10:] ** 2).sum(axis=1)) for t in range(1, 80)),
    "absolute": lambda: smoothed(inverse(np.abs(each)) for each in ERRORS.T),
    "covariance": lambda: least_variance(ERRORS[:, -10:] @ ERRORS[:, -10:].T),
    "discounted_covariance": lambda: least_variance(ERRORS * DISCOUNTS @ ERRORS.T),
}


def setting(weights, members=MEMBERS):
    return {"name": "combination", "members": members, "weights": weights, "window": 10, "discount": 0.9}


@pytest.mark.parametrize("weights", EXPECTED)
def test_the_weights_agree_with_their_formula(weights):
    row = fit(setting(weights), VALUES).row
    assert [block[WEIGHT] for block in blocks(row)] == pytest.approx(EXPECTED[weights](), abs=1e-4)


@pytest.mark.parametrize("weights", EXPECTED)
def test_a_fit_uses_past_errors_only_as_stepping_does(weights):
    row = model_from(setting(weights)).start()
    recursion.load(row)
    assert errors(row, VALUES)[5:] == pytest.approx((VALUES - fit(setting(weights), VALUES).forecasts)[5:], abs=1e-3)


@pytest.mark.parametrize("weights", EXPECTED)
def test_identical_and_perfect_members_share_the_weight(weights):
    for values in (VALUES, np.full(30, 4.0)):
        row = fit(setting(weights, ["naive", "naive"]), values).row
        assert [block[WEIGHT] for block in blocks(row)] == [0.5, 0.5]


def test_an_unknown_member_is_refused_by_name():
    with pytest.raises(ValueError, match=r'unknown model "thetta"\. Did you mean "theta"'):
        model_from({"name": "combination", "members": ["ses", "thetta"]})
