"""One alarm for a change that series share, and a sharp ear for one that they do not."""

import numpy as np
import pytest

from tests.daemon.engine.driving import START, collect, daily, day_of
from tests.daemon.engine.test_partitions import Partitioned, compare, in_pieces, outcome
from trigg.daemon.engine.contract.records import Close, Command, Observations, series_key
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY

RARE = {"false_alarm_every": 20_000}
WEEK = np.array([0.8, 0.9, 1.0, 1.0, 1.4, 1.5, 0.6])


def chain(seed=0, shared=0.0, days=260):
    """Sales by store, item and day, which `shared` moves together."""
    random = np.random.default_rng(seed)
    means = random.uniform(200, 900, (6, 8, 1)) * np.resize(WEEK, days)
    return means * np.exp(random.normal(0, shared, days) + random.normal(0, 0.04, means.shape))


def sent(values, first=0):
    stores, items, _ = values.shape
    keys = [series_key({"store": f"s{store}", "item": f"i{item}"}) for store in range(stores) for item in range(items)]
    flat = values.reshape(len(keys), -1)
    days, series = np.nonzero(~np.isnan(flat.T))
    return Observations("f", keys, series.copy(), START + (first + days) * DAY, flat[series, days])


def run(values, **settings):
    return collect(Engine([daily(**{"model": "auto", **RARE, **settings})], keep_steps=True), sent(values), Close("f"))


def alarms(result):
    return [(event.labels, day_of(event.time)) for event in result.of("alarm")]


def halved(where, until=214):
    values = chain()
    values[(*where, slice(200, until))] /= 2
    return values


@pytest.mark.parametrize("settings", [{}, {"aggregate": "sum"}], ids=["gauge", "sum"])
@pytest.mark.parametrize(
    ("where", "labels", "members"),
    [(np.s_[:, :], {}, 48), (np.s_[2, :], {"store": "s2"}, 8), (np.s_[:, 3], {"item": "i3"}, 6)],
)
def test_a_shared_change_is_one_alarm_on_the_narrowest_cohort(where, labels, members, settings):
    result = run(halved(where), **settings)
    assert alarms(result) == [(labels, 200)]
    (resolved,) = result.of("resolved")
    assert (resolved.reason, resolved.kind, resolved.members) == ("recovered", "level_shift", members)
    assert resolved.observed / resolved.expected == pytest.approx(0.5, abs=0.03)
    assert 214 <= day_of(resolved.time) <= 220


def test_the_summary_names_the_cohort_and_the_members_that_explain_most():
    values = chain()
    values[2, 5] *= 20
    values[2, :, 200:] /= 2
    (alarm,) = run(values[:, :, :210], aggregate="sum").of("alarm")
    assert alarm.summary.startswith("Store s2 is ")
    assert "below forecast since 19 July; 8 of 8 series; most in i5" in alarm.summary
    assert alarm.top[0] == {"store": "s2", "item": "i5"}


def test_a_member_that_departs_from_a_cohort_in_alarm_has_its_own():
    values = halved(np.s_[2, :], until=225)
    values[2, 1, 210:225] = 0
    (first, second) = alarms(run(values))
    assert (first[0], second[0]) == ({"store": "s2"}, {"store": "s2", "item": "i1"})


def test_a_faulty_member_does_not_move_its_cohorts_however_large():
    values = chain()
    values[2, 1] *= 1000
    values[2, 1, 200:214] = 0
    assert alarms(run(values, aggregate="sum")) == [({"store": "s2", "item": "i1"}, 200)]


def test_shared_noise_does_not_hide_a_fall_in_one_member():
    values = chain(shared=0.25)
    values[2, 1, 200:214] *= 0.7
    faulty = {"store": "s2", "item": "i1"}
    for cohorts, caught in ((None, True), ((), False)):
        found = alarms(run(values, cohorts=cohorts, false_alarm_every=1000))
        assert any(labels == faulty and 200 <= day < 208 for labels, day in found) == caught


def test_a_lasting_change_settles_for_the_cohort_and_its_members():
    result = run(halved(np.s_[2, :], until=None))
    assert alarms(result) == [({"store": "s2"}, 200)]
    assert [(event.reason, day_of(event.time)) for event in result.of("resolved")] == [("settled", 228)]


def test_a_store_that_stops_reporting_is_one_alarm():
    values = chain()
    values[2, :, 200:220] = np.nan
    result = run(values)
    assert [(event.type, event.kind, event.labels) for event in result.events if event.type != "refit"] == [
        ("alarm", "stale", {"store": "s2"}),
        ("resolved", "stale", {"store": "s2"}),
    ]


def test_members_may_come_go_and_be_missing():
    values = halved(np.s_[2, :])
    values[:, 0, :120] = values[:, 1, 150:] = np.nan
    values[np.random.default_rng(0).random(values.shape) < 0.03] = np.nan
    assert [event.labels for event in run(values).of("alarm") if event.kind != "stale"] == [{"store": "s2"}]


def test_accepting_a_cohorts_change_ends_it_for_all():
    values, engine = halved(np.s_[2, :], until=None), Engine([daily(model="auto", **RARE)])
    (alarm,) = collect(engine, sent(values[:, :, :210])).of("alarm")
    later = collect(engine, Command("accept", alarm.series), sent(values[:, :, 210:], 210), Close("f"))
    assert [(event.type, event.reason) for event in later.events if event.type != "refit"] == [("resolved", "accepted")]


@pytest.mark.parametrize("shared", [0, 0.1])
def test_members_and_cohorts_together_keep_the_budget(shared):
    found = [day for seed in range(2) for _, day in alarms(run(chain(seed, shared, 1100), false_alarm_every=500))]
    assert 0 < sum(day >= 100 for day in found) * 500 / (2 * 48 * 1000) <= 1.5


def test_cohorts_that_span_partitions_give_the_results_of_one_engine():
    expected = compare([daily(model="auto", **RARE)], [*in_pieces(sent(halved(np.s_[2, :])), 1000), Close("f")])
    assert alarms(expected) == [({"store": "s2"}, 200)]


def test_a_cohorts_open_alarm_survives_a_snapshot_and_new_partitions():
    values, feeds = halved(np.s_[2, :]), [daily(model="auto", **RARE)]
    engine, later = Engine(feeds, keep_steps=True), (sent(values[:, :, 205:], 205), Close("f"))
    assert collect(engine, sent(values[:, :, :205])).of("alarm")
    dealt = Partitioned(feeds, (), 3, [engine.snapshot()])
    assert outcome(collect(dealt, *later)) == outcome(expected := collect(engine, *later))
    assert [event.reason for event in expected.of("resolved")] == ["recovered"]
