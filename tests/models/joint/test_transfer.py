import numpy as np
import pytest

from trigg.models.joint import recursion
from trigg.models.joint.effects import DECAY, DELAY, GAIN, SOURCE, terms_of
from trigg.models.joint.registry import joint_model_from
from trigg.models.model import Seasons


def response(inputs, delay, gain, decay):
    effect = np.zeros(len(inputs))
    for t in range(max(delay, 1), len(inputs)):
        effect[t] = decay * effect[t - 1] + gain * inputs[t - delay]
    return effect


def fit(history, **options):
    return joint_model_from({"name": "transfer", "noise": "ses", **options}).fit(history, Seasons())


def shop(count=600):
    """Sales, an indicator that leads by 3, a price that acts at once and a bystander. Sales' own shocks are N(0, 1)."""
    rng = np.random.default_rng(0)
    indicator, bystander = rng.normal(size=(2, count)).cumsum(axis=1)
    price = np.repeat(rng.normal(size=count // 5), 5)
    sales = 500 + response(indicator, 3, 2.0, 0.7) + response(price, 0, -6.0, 0.0) + rng.normal(size=count).cumsum()
    return np.column_stack([sales, indicator, 10 + price, bystander])


def test_delay_gain_and_decay_are_recovered_and_a_bystander_is_left_out():
    found = sorted(term[[SOURCE, DELAY, GAIN, DECAY]].tolist() for term in terms_of(fit(shop()).row))
    np.testing.assert_allclose(found, [[1, 3, 2.0, 0.7], [2, 0, -6.0, 0.0]], rtol=0.05, atol=0.03)


def test_the_output_is_judged_given_this_periods_inputs_and_the_inputs_are_not_judged():
    values = shop()
    row, expected = fit(values[:300]).row, np.empty((300, 4))
    for period, out in zip(values[300:], expected, strict=True):
        recursion.expect(row, period, out)
        recursion.step(row, period)
    assert np.mean((values[300:, 0] - expected[:, 0]) ** 2) < 1.2
    assert np.isnan(expected[:, 1:]).all()


def test_a_held_input_lets_its_effect_settle_at_the_long_run_gain():
    values = shop()
    row = fit(values, future="hold").row
    raised = values[-1] + [0, 1, 0, 0]
    difference = recursion.project(row, 40, raised) - recursion.project(row, 40, values[-1])
    np.testing.assert_allclose(difference[[1, 2, 3, 39], 0], [0, 0, 2, 2 / 0.3], rtol=0.05, atol=1e-9)


def test_a_repeated_pulse_is_learned_and_its_next_time_is_forecast():
    pulses = np.isin(np.arange(210), [50, 120, 203])
    sales = 100 + response(pulses, 0, 30, 0.5) + np.random.default_rng(1).normal(size=210)
    row = fit(sales[:200, None], interventions=[{"shape": "pulse", "at": [50, 120, 203]}]).row
    np.testing.assert_allclose(recursion.project(row, 6)[:, 0], [100, 100, 100, 130, 115, 107.5], atol=2)


def test_a_step_that_builds_up_is_recovered():
    sales = 100 + response(np.arange(200) >= 120, 0, -8, 0.6) + np.random.default_rng(2).normal(size=200)
    [term] = terms_of(fit(sales[:, None], interventions=[{"shape": "step", "at": 120}]).row)
    np.testing.assert_allclose(term[[GAIN, DECAY]], [-8, 0.6], rtol=0.15)


def test_an_intervention_never_seen_before_is_not_judged_and_asks_for_a_fit():
    sales = 100 + np.random.default_rng(3).normal(size=(50, 1))
    found, judged, out = fit(sales, interventions=[{"shape": "step", "at": 52}]), [], np.empty(1)
    for _ in range(found.review):
        recursion.expect(found.row, sales[0], out)
        recursion.step(found.row, sales[0])
        judged.append(bool(np.isfinite(out[0])))
    assert judged == [True, True, False, False, False]


def test_an_output_that_is_no_member_is_refused():
    with pytest.raises(ValueError, match='Did you mean "sales"'):
        joint_model_from({"name": "transfer", "output": "sale"}).resolved(["price", "sales"], int)
