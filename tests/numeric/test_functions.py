import math

import numpy as np
import pytest
from scipy.special import lambertw

from trigg.numeric.functions import lambert, log


def test_the_logarithm_is_right_to_eleven_digits():
    for value in [*np.geomspace(1e-300, 1e300, 500), *np.linspace(0.5, 2, 500)]:
        assert log(value) == pytest.approx(math.log(value), rel=1e-11)


def test_lamberts_function_is_right_to_seven_digits():
    for value in np.geomspace(1e-6, 1e40, 500):
        assert lambert(value) == pytest.approx(lambertw(value).real, rel=1e-7)
