import numpy as np
import pytest
from msgspec.structs import replace

from tests.daemon.engine.driving import START, collect, daily, day_of, grid, key, micros
from tests.daemon.engine.groups.scenes import FEED, broken, group, history, joint, run, start, together
from tests.published import classic
from trigg.daemon.engine.contract.records import Close, Command, Configure, Observations
from trigg.daemon.engine.time.zones import DAY


def test_a_break_in_correlation_gives_one_joint_alarm_that_names_its_member_and_one_resolution():
    result = run(broken())
    [alarm], [resolved] = joint(result), joint(result, "resolved")
    assert (alarm.kind, alarm.group, alarm.member, alarm.labels) == ("joint", "g", {"item": "2"}, {})
    assert 300 <= day_of(alarm.time) < 320
    assert alarm.summary.startswith("2 ")
    assert resolved.alarm == alarm.id
    assert result.engine.feeds["f"].alarms_total == 1


def test_a_correlation_that_appears_is_reported_with_its_pair():
    values = together(1, 400, 0.0)
    values[:2, 300:] = together(2, 100, 0.95, 2)
    [alarm] = joint(run(values))
    assert (alarm.monitor, alarm.direction) == ("correlation", "up")
    assert alarm.summary.replace("1 and 0", "0 and 1").startswith("0 and 1 have come to move together")


def test_a_group_warms_loses_control_and_regains_it():
    states = history(run(broken(), feed=replace(FEED, history=500)).engine).state
    changes = [state for state, before in zip(states, [None, *states], strict=False) if state != before]
    assert changes == ["warming", "in_control", "out_of_control", "in_control"]


@pytest.mark.parametrize(("on_loss", "alarms", "refits"), [("both", 1, True), ("alert", 1, False), ("refit", 0, True)])
def test_on_loss_decides_between_alarm_and_refit(on_loss, alarms, refits):
    result = run(broken(), group(on_loss=on_loss))
    assert (len(joint(result)), bool(joint(result, "refit"))) == (alarms, refits)


def test_refitting_that_does_not_bring_control_back_alarms_and_backs_off():
    result = run(together(3, 500), group(on_loss="refit", monitors=({"name": "t2", "limit": 1e-3},)))
    gaps = np.diff([day_of(event.time) for event in joint(result, "refit")])
    assert len(joint(result)) == 1
    assert len(gaps) >= 3
    assert (np.diff(gaps) > 0).all()


def test_an_outlier_is_kept_out_of_the_model_and_causes_no_refit():
    values = together(4, 300)
    values[1, 250] += 1000
    result = run(values)
    assert [event.member for event in joint(result)] == [{"item": "1"}]
    assert not joint(result, "refit")
    np.testing.assert_allclose(history(result.engine).forecast[-50:], 100, atol=3)


def test_a_shift_moves_the_members_level_in_one_episode():
    values = together(4, 350)
    values[1, 250:] += 20
    result = run(values, group(model="var"))
    assert [(event.member, event.direction) for event in joint(result)] == [({"item": "1"}, "up")]
    np.testing.assert_allclose(history(result.engine).forecast[-97:, 1], 120, atol=3)


def test_a_refit_that_learns_a_new_lead_replaces_the_model():
    values = together(5, 700, 0.0)
    values[1, 300:] = 100 + 5 * (values[0, 299:-1] - 100) + 0.3 * (values[1, 300:] - 100)
    result = run(values, group(model="var"), replace(FEED, history=64))
    assert any(event.summary.startswith("Refitted: ") for event in joint(result, "refit"))
    kept = history(result.engine)
    assert np.std(kept.value[:, 1] - kept.forecast[:, 1]) < 0.8 * np.std(kept.value[:, 1])


def test_the_three_yields_run_as_a_mexps_group_under_t2():
    yields, quarters = classic("yields"), np.datetime64("1947-01") + 3 * np.arange(88)
    times = np.repeat(quarters.astype("datetime64[us]").astype(np.int64), 3)
    observations = Observations("f", [key(0), key(1), key(2)], np.tile(np.arange(3), 88), times, yields.ravel())
    engine = start(group(false_alarm_every=20, monitors=("t2",)), daily(period="1q"))
    result, kept = collect(engine, observations, Close("f")), history(engine)
    np.testing.assert_array_equal(kept.value, yields)
    assert set(result.column("model")[20:]) == {"mexps"}
    assert np.mean((yields - kept.forecast)[40:] ** 2) < 1.3 * np.mean(np.diff(yields[39:], axis=0) ** 2)
    assert np.isfinite(kept.t2[40:]).all()
    over = kept.times[kept.t2 > kept.limit].tolist()
    assert 1 <= len(over) <= 9  # about 65 quarters are judged, at 5%
    assert {micros(event.time) for event in joint(result)} <= set(over)
    assert micros(joint(result)[0].time) == over[0]


def test_a_group_whose_members_all_stop_is_stale_and_comes_back():
    values = together(0, 120)
    values[:, 80:100] = np.nan
    states = history(run(values, feed=replace(FEED, history=120)).engine).state
    assert (states[79], states[90], states[110]) == ("in_control", "stale", "in_control")


@pytest.mark.parametrize(
    "ending",
    [
        lambda alarm, _: [Configure((FEED,))],
        lambda alarm, _: [Configure(())],
        lambda alarm, _: [Command("accept", alarm.series)],
        lambda alarm, _: [Command("forget", alarm.series)],
        lambda alarm, _: [Command("mute", alarm.series, until=micros("2030-01-01T00:00:00Z"))],
        lambda alarm, _: [Command("exclude", alarm.series, START + 300 * DAY, START + 400 * DAY)],
        lambda _, feed: [Command("forget", feed.id(row)) for row in feed.rows()],
    ],
    ids=["group removed", "feed removed", "accept", "forget", "mute", "exclude", "members forgotten"],
)
def test_whatever_ends_an_episode_resolves_its_alarm(ending):
    engine = start()
    [alarm] = joint(collect(engine, grid(broken()[:, :320])))
    resolved = joint(collect(engine, *ending(alarm, engine.feeds["f"])), "resolved")
    assert [event.alarm for event in resolved] == [alarm.id]
    assert not any(view.open_alarms() for view in engine.groups.values())


def test_imported_history_raises_no_events():
    assert not collect(start(), grid(broken(), quiet=True), Close("f", quiet=True)).events
