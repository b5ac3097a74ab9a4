import numpy as np
import pytest
from scipy import stats

from tests.processes import correlated
from tests.published import REFERENCE
from trigg.monitors.t2 import state
from trigg.monitors.t2.blame import blame
from trigg.monitors.t2.chart import SHRINKAGE, update, workspace
from trigg.monitors.t2.limits import limit_at, surprise, window_limit
from trigg.monitors.t2.settings import MONITORS, NAMES, RUNS, WINDOW, limits_for


class Chart:
    def __init__(self, members, monitors=None, budget=500):
        self.limits = limits_for(monitors, budget, members)
        self.state = state.new_chart(members, self.limits.length)
        self.work, self.score_variances = workspace(members), np.zeros(members)

    def feed(self, periods):
        return np.array(
            [
                update(self.state, self.limits, np.array(scores, float), self.score_variances, self.work)
                for scores in periods
            ]
        )

    def signals(self, periods):
        """The position and the blame of each signal."""
        found = []
        for t, scores in enumerate(periods):
            if update(self.state, self.limits, scores, self.score_variances, self.work) >= 1:
                found.append((t, blame(self.state)))
                state.clear_signals(self.state)
        return found


def settled(members, correlation, monitors=None, seed=0, budget=500):
    chart = Chart(members, monitors, budget)
    chart.feed(correlated(np.random.default_rng(seed), 400, members, correlation))
    state.clear_signals(chart.state)
    return chart


def test_the_window_limit_agrees_with_scipy():
    assert window_limit(3, 79, 0.05) == pytest.approx(REFERENCE["hotelling"]["limit"], rel=1e-7)


@pytest.mark.parametrize(("members", "count"), [(1, 9), (3, 20), (3, 500), (50, 58), (50, 500)])
@pytest.mark.parametrize("chance", [0.3, 0.01, 1e-9])
def test_limits_are_those_of_the_f_distribution(members, count, chance):
    limit = stats.f.isf(chance, members, count - members + 1) * members * count / (count - members + 1)
    assert limit_at(-np.log(chance), float(members), float(count)) == pytest.approx(limit, rel=1e-5)
    assert surprise(limit, float(members), float(count)) == pytest.approx(-np.log(chance), rel=1e-5)


def test_t2_and_shares_follow_their_definitions_with_a_member_missing():
    chart, scores = settled(4, 0.6), np.array([1.0, np.nan, -2.0, 0.5])
    kept = (1 - SHRINKAGE) * 400 / 401
    shrunk = kept * state.matrix(chart.state, state.COVARIANCE).reshape(4, 4) + (1 - kept) * np.eye(4)

    def t2(members):
        return scores[members] @ np.linalg.solve(shrunk[np.ix_(members, members)], scores[members])

    chart.feed([scores])
    assert chart.state[state.STATISTIC] == pytest.approx(t2([0, 2, 3]))
    np.testing.assert_allclose(
        state.vector(chart.state, state.SHARES), t2([0, 2, 3]) - np.array([t2([2, 3]), np.nan, t2([0, 3]), t2([0, 2])])
    )


def test_the_window_form_is_hotellings_test_on_the_last_errors():
    chart = settled(2, 0.5, [{"name": "t2_window", "length": 10, "limit": 20}])
    scores = np.random.default_rng(1).normal(0.5, 1, (10, 2))
    chart.feed(scores)
    mean = scores.mean(axis=0)
    expected = 10 * mean @ np.linalg.solve(np.cov(scores.T) + SHRINKAGE * np.eye(2), mean)
    assert chart.state[state.SIGNALS + WINDOW] == pytest.approx(expected / 20)


@pytest.mark.parametrize(
    ("pattern", "signals"), [("111", True), ("11011", True), ("11010", False), ("110011", False), ("10101", False)]
)
def test_a_run_is_three_in_a_row_or_four_of_five(pattern, signals):
    chart = settled(2, 0.0, [{"name": "t2_runs", "limit": 6}])
    scores = chart.feed([[3.0 * int(over), 0.1] for over in pattern])
    assert (scores >= 1).tolist() == [False] * (len(pattern) - 1) + [signals]
    assert chart.state[state.SIGNALS : state.RISING].argmax() == RUNS


def test_a_classic_limit_is_used_as_given():
    chart = settled(2, 0.0, [{"name": "t2", "limit": 9.21}])
    assert chart.feed([[1.0, 2.0]])[0] == chart.state[state.STATISTIC] / 9.21


def test_a_short_history_widens_the_limit():
    chart, scores = Chart(3), correlated(np.random.default_rng(0), 400, 3, 0.5)
    chart.feed(scores[:20])
    early = chart.state[state.LIMIT]
    chart.feed(scores[20:])
    assert early > 2 * chart.state[state.LIMIT]


@pytest.mark.parametrize("monitors", [None, *([name] for name in MONITORS)], ids=str)
def test_each_monitor_and_all_together_keep_the_budget(monitors):
    signals = Chart(3, monitors, 300).signals(correlated(np.random.default_rng(2), 24_000, 3, 0.6))
    assert 0.5 < len(signals) / 80 < 1.5


def test_the_budget_holds_when_members_have_their_bad_days_together():
    rng = np.random.default_rng(3)
    student = correlated(rng, 24_000, 3, 0.5) / np.sqrt(rng.chisquare(3, (24_000, 1)) / 3)
    assert 0.4 < len(Chart(3, None, 300).signals(stats.norm.ppf(stats.t.cdf(student, 3)))) / 80 < 1.5


def test_an_ordinary_value_out_of_step_with_the_others_is_blamed_on_its_member():
    [(_, found)] = settled(4, 0.9).signals(np.array([[1.0, 1.2, -1.3, 0.9]]))
    assert (NAMES[found.monitor], found.member, found.high) == ("t2", 2, False)


def test_a_correlation_that_appears_is_caught_and_its_pair_named():
    rng = np.random.default_rng(4)
    scores = rng.normal(size=(60, 4))
    scores[:, [1, 3]] = correlated(rng, 60, 2, 0.95)
    _, found = settled(4, 0.0, ["correlation"]).signals(scores)[0]
    assert {found.member, found.partner} == {1, 3}
    assert found.lately > 0.6 > abs(found.before)


def test_identical_members_and_periods_with_none_leave_the_chart_sound():
    scores = np.random.default_rng(5).normal(size=(2000, 3))
    scores[:, 2] = scores[:, 0]
    scores[100:120] = np.nan
    chart = Chart(3)
    assert len(chart.signals(scores)) <= 8
    assert chart.feed([[1.0, 0.0, -1.0]])[0] > 1


@pytest.mark.parametrize(
    ("monitors", "message"),
    [
        (["t2_run"], 'Did you mean "t2_runs"'),
        (["t2", "t2"], "listed twice"),
        ([{"name": "t2_window", "length": 5}], "at least 7"),
    ],
)
def test_bad_monitors_are_refused_with_the_cause(monitors, message):
    with pytest.raises(ValueError, match=message):
        limits_for(monitors, 1000, 5)
