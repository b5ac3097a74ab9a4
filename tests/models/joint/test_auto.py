import numpy as np

from tests.processes import correlated, varma
from trigg.models.joint import recursion
from trigg.models.joint.auto import JointAuto
from trigg.models.joint.screening import related
from trigg.models.model import Seasons


def test_screening_ties_members_that_move_together_or_lead_and_no_others():
    rng = np.random.default_rng(0)
    pair, (leader, alone, noise) = correlated(rng, 300, 2, 0.5), rng.normal(size=(3, 300))
    shocks = np.column_stack([pair[:, 0], leader, alone, pair[:, 1], np.roll(leader, 5) + noise, np.zeros(300)])
    assert related(shocks.cumsum(axis=0), Seasons()) == [[0, 3], [1, 4], [2], [5]]


def test_a_shared_trend_and_season_do_not_tie_members():
    shared = np.arange(280) + np.resize([0, 0, 0, 5, 20, 30, -15], 280)
    history = shared[:, None] + np.random.default_rng(1).normal(size=(280, 3)).cumsum(axis=0)
    assert related(history, Seasons((7,), certain=False)) == [[0], [1], [2]]


def test_auto_comes_near_the_true_errors_of_related_and_unrelated_members():
    z, shocks = varma(4, 1200)
    noise = np.random.default_rng(5).normal(size=1200)
    values = np.column_stack([z[:, 0].cumsum(), 50 + noise, z[:, 1].cumsum()])
    row, forecasts = JointAuto().fit(values[:600], Seasons()).row, np.empty((600, 3))
    recursion.run(row, values[600:], forecasts)
    best = np.column_stack([shocks[:, 0], noise, shocks[:, 1]])[600:]
    assert (np.mean((values[600:] - forecasts) ** 2, axis=0) < 1.06 * np.mean(best**2, axis=0)).all()
    assert "1 member by its own model" in recursion.describe(row)
