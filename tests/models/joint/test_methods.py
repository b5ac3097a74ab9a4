import numpy as np
import pytest

from tests.processes import LAGS, varma
from tests.published import REFERENCE, classic
from trigg.models.joint import recursion
from trigg.models.joint.cdls import discounted_least_squares
from trigg.models.joint.linear import wanders
from trigg.models.joint.mexps import Mexps, weights_of
from trigg.models.joint.registry import joint_model_from
from trigg.models.joint.var import yule_walker
from trigg.models.model import Seasons


def later_errors(setting, values, fitted):
    fit = joint_model_from(setting).fit(values[:fitted], Seasons())
    forecasts = np.empty(values[fitted:].shape)
    recursion.run(fit.row, values[fitted:], forecasts)
    return fit, values[fitted:] - forecasts


def test_mexps_learns_the_weights_of_the_steady_kalman_filter():
    known, rng = REFERENCE["mexps"], np.random.default_rng(0)
    walk = rng.multivariate_normal([0, 0], known["Q"], 100_000).cumsum(axis=0)
    fit = Mexps(forgetting=1).fit(walk + rng.multivariate_normal([0, 0], known["R"], 100_000), Seasons())
    np.testing.assert_allclose(weights_of(fit.row), known["W"], atol=0.01)


def test_mexps_keeps_its_roots_inside_the_unit_circle_on_pure_noise():
    row = Mexps(forgetting=0.9).fit(np.random.default_rng(0).normal(size=(20, 3)), Seasons()).row
    for values in np.random.default_rng(1).normal(size=(500, 3)):
        recursion.step(row, values)
        assert np.abs(np.linalg.eigvals(weights_of(row))).max() < 1


def test_mexps_does_not_wind_up_while_the_input_is_flat():
    noise = np.random.default_rng(0).normal(size=(200, 2))
    _, errors = later_errors({"name": "mexps", "forgetting": 0.9}, np.vstack([noise, np.zeros((9000, 2)), noise]), 200)
    assert np.mean(errors[-200:] ** 2) < 1.6


def test_yule_walker_agrees_with_r():
    changes = np.diff(classic("yields")[:80], axis=0)
    known = REFERENCE["var_yule_walker"]
    found = yule_walker((changes - changes.mean(axis=0)) * 1000, 2)
    np.testing.assert_allclose(found, [known["lag_1"], known["lag_2"]], atol=1e-6)


def test_var_finds_the_order_and_coefficients_of_a_simulated_process():
    np.testing.assert_allclose(yule_walker(varma(0, 5000)[0]), LAGS, atol=0.04)


def test_cdls_recovers_the_coefficients_of_a_simulated_process():
    np.testing.assert_allclose(discounted_least_squares(varma(0, 20_000)[0], 2, 0.5), LAGS, atol=0.03)


@pytest.mark.parametrize("name", ["var", "cdls", "statespace"])
@pytest.mark.parametrize("summed", [False, True])
def test_one_step_errors_are_nearly_the_true_shocks(name, summed):
    z, shocks = varma(1, 2500)
    fit, errors = later_errors(name, 50 + (z.cumsum(axis=0) if summed else z), 1500)
    assert fit.name == name
    assert np.mean(errors**2) < 1.03 * np.mean(shocks[1500:] ** 2)


def test_statespace_follows_a_moving_average_that_a_short_autoregression_cannot():
    z, shocks = varma(2, 3000, LAGS[:1], [[0.8, 0.0], [0.3, 0.7]])
    best = np.mean(shocks[2000:] ** 2)
    assert np.mean(later_errors("statespace", z, 2000)[1] ** 2) < 1.03 * best
    assert np.mean(later_errors({"name": "var", "order": 1}, z, 2000)[1] ** 2) > 1.2 * best


def test_variances_by_lead_follow_the_moving_average_weights():
    row = joint_model_from({"name": "var", "order": 2}).fit(varma(0, 20_000)[0], Seasons()).row
    weights = [np.eye(2), LAGS[0], LAGS[0] @ LAGS[0] + LAGS[1]]
    expected = np.cumsum([np.diag(psi @ psi.T) for psi in weights], axis=0)
    np.testing.assert_allclose(recursion.variances(row, 3, np.eye(2)), expected, rtol=0.03)


def test_a_combination_leans_to_the_better_model():
    z, _ = varma(3, 1500)
    loss = {name: np.mean(later_errors(name, z, 500)[1] ** 2) for name in ("mexps", "var")}
    both = later_errors({"name": "combination", "models": ["mexps", "var"]}, z, 500)[1]
    assert np.mean(both**2) < (loss["mexps"] + 2 * loss["var"]) / 3


def test_only_a_wandering_series_is_differenced():
    noise = np.random.default_rng(0).normal(size=200)
    assert (wanders(noise), wanders(noise.cumsum()), wanders(noise + np.arange(200))) == (False, True, True)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("mexp", 'Did you mean "mexps"'),
        ({"name": "var", "order": 0}, ">= 1"),
        ({"name": "combination", "models": ["ses"]}, 'unknown group model "ses"'),
        ({"name": "combination", "models": ["combination"]}, "cannot be part of a combination"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(setting, message):
    with pytest.raises(ValueError, match=message):
        joint_model_from(setting)
