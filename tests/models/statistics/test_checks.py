import itertools

import numpy as np
import pytest

from tests.published import REFERENCE, classic
from trigg.models.statistics import checks
from trigg.models.statistics.spectrum import cycles, periodogram, smoothed_spectrum
from trigg.models.statistics.whitening import differenced, whiten

TESTS = {
    "box_pierce": lambda errors: checks.box_pierce(errors, 10),
    "ljung_box": lambda errors: checks.ljung_box(errors, 10),
    "durbin_watson": checks.durbin_watson,
    "runs": checks.runs,
    "cumulative_periodogram": checks.cumulative_periodogram,
}
NOISE = np.random.default_rng(1).normal(size=(500, 201))


def test_portmanteau_statistics_agree_with_r():
    values = differenced(np.log(classic("airline")), 1, 12)
    assert checks.box_pierce(values, 24).statistic == pytest.approx(REFERENCE["correlations"]["box_pierce"])
    assert checks.ljung_box(values, 24).statistic == pytest.approx(REFERENCE["correlations"]["ljung_box"])


def test_haughs_statistics_for_the_yields_agree_with_the_reference():
    white = [whiten(differenced(series, 1), 2) for series in classic("yields")[:80].T]
    found = [checks.haugh(first, second, 20).statistic for first, second in itertools.combinations(white, 2)]
    assert found == pytest.approx(REFERENCE["haugh"]["statistics"])


def test_haughs_test_passes_unrelated_series_at_its_stated_rate():
    assert 0.02 < np.mean([checks.haugh(*pair, 6).p_value < 0.05 for pair in itertools.pairwise(NOISE)]) < 0.08


def test_durbin_watson_and_runs_on_an_example_worked_by_hand():
    errors = np.array([1.0, 2, 1, -1, -2, -1])
    assert checks.durbin_watson(errors).statistic == pytest.approx(8 / 12)
    # Two runs of three: 4 are expected, with variance 18·12 / (36·5)
    assert checks.runs(errors).statistic == pytest.approx((2 - 4) / np.sqrt(1.2))


@pytest.mark.parametrize("name", TESTS)
def test_white_noise_fails_one_time_in_twenty(name):
    assert 0.02 < np.mean([TESTS[name](errors).p_value < 0.05 for errors in NOISE]) < 0.08


@pytest.mark.parametrize("name", TESTS)
def test_correlated_errors_fail(name):
    assert TESTS[name](NOISE[0, 1:] + NOISE[0, :-1]).p_value < 0.001


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("errors", [[], [1.0], [np.nan] * 9, [0.0] * 40])
def test_errors_with_nothing_to_test_pass(name, errors):
    assert TESTS[name](np.array(errors)).p_value == 1


@pytest.mark.parametrize("count", [200, 201])
def test_the_spectrum_shares_out_the_whole_variance(count):
    assert periodogram(NOISE[0, :count])[1].sum() == pytest.approx(1)
    assert smoothed_spectrum(NOISE[0, :count])[1].sum() == pytest.approx(1)


def test_cycles_are_found_strongest_first_and_seldom_in_noise():
    t = np.arange(201)
    values = NOISE[0] + 3 * np.sin(2 * np.pi * t / 12) + 2 * np.cos(2 * np.pi * t / 5)
    assert [cycle.period for cycle in cycles(values)] == pytest.approx([12, 5], rel=0.02)
    assert np.mean([bool(cycles(noise)) for noise in NOISE]) < 0.03
