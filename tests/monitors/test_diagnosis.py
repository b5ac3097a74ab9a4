import numpy as np
import pytest
from scipy.signal import lfilter

from trigg.monitors import diagnosis
from trigg.monitors.diagnosis import KINDS

T = np.arange(45)
SHAPES = {"outlier": T == 30, "level_shift": T >= 30, "drift": np.maximum(T - 29, 0)}


def diagnose(errors, responses, signal, kind=None):
    room = np.empty((diagnosis.ROWS, len(errors)))
    best = diagnosis.explain(errors, responses, signal, room)
    return diagnosis.finding(room, best if kind is None else kind)


@pytest.mark.parametrize("alpha", [0.0, 0.3, 0.9])
@pytest.mark.parametrize("kind", SHAPES)
def test_a_change_is_recovered_from_the_errors_of_a_model_that_absorbs_it(kind, alpha):
    # Simple smoothing leaves the errors (1 − B) / (1 − (1 − α)B) y, and its ψ weights are 1, α, α, ...
    errors = lfilter([1, -1], [1, alpha - 1], -8.0 * SHAPES[kind]) + 0.7 * (-1) ** (T // 2)
    finding = diagnose(errors, np.r_[1, np.full(44, alpha)], 30)
    assert (KINDS[finding.kind], finding.onset) == (kind, 30)
    assert finding.size == pytest.approx(-8, abs=1)


def test_a_shift_that_has_gone_back_has_an_end():
    finding = diagnose(6.0 * ((T >= 30) & (T < 36)) + (-1) ** (T // 2), np.eye(45)[0], 30)
    assert (KINDS[finding.kind], finding.onset, finding.end) == ("level_shift", 30, 36)


def test_errors_that_alternate_are_a_pattern():
    finding = diagnose(np.where(T < 20, (-1) ** (T // 2), 2.0 * (-1) ** T), np.eye(45)[0], 30)
    assert KINDS[finding.kind] == "pattern"
    assert finding.size < -0.8


def test_a_shift_that_later_errors_do_not_bear_out_moves_nothing():
    finding = diagnose(
        np.where((T > 20) & (T <= 30), 1.2, (-1.0) ** (T // 2)), np.eye(45)[0], 30, KINDS.index("level_shift")
    )
    assert finding.pending == 0
