import pytest

from trigg.models import Forecaster


def forecasts(values, beta):
    return [Forecaster({"name": "arrses", "beta": beta}, values[: n + 1]).forecast()[0] for n in range(len(values))]


def test_an_example_worked_by_hand():
    # β = 0.5      e       E        M       f ← f + αe            then α
    # y = 10                                10                    0.5
    # y = 14       4       2        2       10 + 0.5·4 = 12       1
    # y = 10      −2       0        2       12 − 1·2 = 10         0
    # y = 13       3       1.5      2.5     10 + 0·3 = 10         0.6
    # y = 15       5       3.25     3.75    10 + 0.6·5 = 13       13/15
    # y = 16       3                        13 + 2.6 = 15.6
    assert forecasts([10, 14, 10, 13, 15, 16], 0.5) == pytest.approx([10, 12, 10, 10, 13, 15.6])


def test_perfect_forecasts_leave_the_smoothing_constant_alone():
    assert forecasts([5, 5, 5, 15], 0.2)[-1] == pytest.approx(5 + 0.2 * 10)
