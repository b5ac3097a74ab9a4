import numpy as np
import pytest
from scipy import stats

from tests.published import REFERENCE
from trigg.monitors import Watch, normal
from trigg.monitors.run_length import normal_cdf, run_length


@pytest.mark.parametrize("row", REFERENCE["cusum"]["rows"], ids=lambda row: f"k={row['k']}, {row['arl0']}")
def test_cusum_limits_and_delays_agree_with_r(row):
    limit = Watch([{"name": "cusum", "k": row["k"]}], false_alarm_every=row["arl0"]).limits["cusum"]
    assert limit == pytest.approx(row["h"], rel=1e-4)
    up, down = (run_length(lambda x, mean=mean: normal_cdf(x + row["k"] - mean), 0, limit) for mean in (1, -1))
    assert 1 / (1 / up + 1 / down) == pytest.approx(row["arl_at_1_sigma"], rel=1e-3)


def test_triggs_signal_agrees_with_a_worked_example():
    # With α = 0.2, from E = 0 and M = 0.7979:
    #   e =  1:  E = 0.2     M = 0.8383   |E/M| = 0.2386
    #   e = −2:  E = −0.24   M = 1.0706   |E/M| = 0.2242
    #   e = −3:  E = −0.792  M = 1.4565   |E/M| = 0.5438
    watch = Watch([{"name": "trigg", "alpha": 0.2, "limit": 1}])
    assert [watch.update(e)["trigg"] for e in (1, -2, -3)] == pytest.approx([0.2386, 0.2242, 0.5438], abs=1e-4)


def test_the_cusum_is_the_backward_cusum():
    errors, k, h = np.random.default_rng(1).normal(0.4, 1, 25), 0.5, 100
    watch = Watch([{"name": "cusum", "k": k, "limit": h}])
    for t, error in enumerate(errors):
        sums = np.abs(np.cumsum(errors[t::-1])) - k * np.arange(1, t + 2)
        assert h * watch.update(error)["cusum"] == pytest.approx(max(sums.max(), 0))


def test_three_sigma_is_once_in_370():
    assert Watch(["shewhart"], false_alarm_every=370.4).limits["shewhart"] == pytest.approx(3, abs=1e-3)


def test_the_variance_chart_signals_both_ways():
    for spread in (3, 0.2):
        watch = Watch(["variance"])
        assert max(watch.update(spread * e)["variance"] for e in np.random.default_rng(2).normal(size=20)) >= 1


def test_the_default_monitors_share_the_budget():
    watch = Watch(false_alarm_every=200)
    alarms = sum(max(watch.update(error).values()) >= 1 for error in np.random.default_rng(3).normal(size=40_000))
    assert 160 <= alarms <= 280


def test_calibration_makes_heavy_tails_keep_the_budget():
    errors = 50 * np.random.default_rng(4).standard_t(3, 20_000)
    watch = Watch(false_alarm_every=200, calibrate=True)
    assert 40 <= sum(max(watch.update(error).values()) >= 1 for error in errors) <= 150


def test_a_monitor_named_twice_is_refused():
    with pytest.raises(ValueError, match='"cusum" is named twice'):
        Watch(["cusum", {"name": "cusum", "k": 1}])


def test_the_normal_functions_agree_with_scipy():
    for probability in (1e-12, 1e-4, 0.025, 0.5, 0.9):
        assert normal.quantile(probability) == pytest.approx(stats.norm.ppf(probability), abs=5e-4)
    for low, high in ((-9.0, 1.0), (0.5, 2.0), (6.0, 9.0)):
        assert normal.moments(low, high) == pytest.approx(stats.truncnorm.stats(low, high), rel=1e-6)
