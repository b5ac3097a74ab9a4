import numpy as np
import pytest

from trigg.models.statistics.transform import normal_scores, steadying_power


@pytest.mark.parametrize("power", [1, 0.5, 0])
def test_the_transform_matches_how_the_spread_grows(power):
    level = np.repeat(np.geomspace(100, 5000, 25), 8)
    spread = 10 * (level / 100) ** (1 - power)
    assert steadying_power(level + spread * np.random.default_rng(0).normal(size=200), 8) == power


def test_normal_scores_keep_only_the_order_and_share_ties():
    quartile = 0.6744898
    assert normal_scores(np.array([1e9, np.nan, 1, 2])) == pytest.approx([quartile, np.nan, -quartile, 0], nan_ok=True)
    assert normal_scores(np.zeros(3)).tolist() == [0, 0, 0]
