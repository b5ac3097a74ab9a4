import numpy as np
import pytest
from scipy.special import lambertw

from trigg.numeric.functions import lambert


def test_lamberts_function_is_right_to_seven_digits():
    for value in np.geomspace(1e-6, 1e40, 500):
        assert lambert(value) == pytest.approx(lambertw(value).real, rel=1e-7)
