"""Acknowledgements, and undoing mutes and exclusions."""

import numpy as np
import pytest

from tests.daemon.engine.driving import START, collect, daily, grid, noise
from tests.daemon.engine.groups import scenes
from tests.daemon.engine.test_commands import RARE, next_forecast, running
from trigg.daemon.engine.contract.records import Close, Command
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY

SHIFTED = np.r_[noise(0, 200), noise(1, 6, mean=130)]


def go_on(engine, values, first=206):
    return collect(engine, grid(values, first=first), Close("f"))


def test_unmuting_brings_the_alarm_back():
    engine, series = running(SHIFTED)
    view = engine.feeds["f"]
    assert [each.reason for each in collect(engine, Command("mute", series, until=START + 300 * DAY)).events] == [
        "muted"
    ]
    assert (view.oversight.mutes(), view.open_alarms()) == ([(0, START + 300 * DAY)], [])
    (alarm,) = collect(engine, Command("mute", series, until=0)).events
    assert (alarm.type, alarm.kind, view.oversight.mutes()) == ("alarm", "level_shift", [])


def test_unmuting_what_is_not_muted_sends_nothing_of_an_import():
    engine = Engine([daily(**RARE)])
    collect(engine, grid(SHIFTED, quiet=True), Close("f"))
    assert not collect(engine, Command("mute", engine.feeds["f"].id(0), until=0)).events


def test_an_exclusion_that_is_undone_is_learned_again_in_the_past_and_the_future():
    engine, series = running(np.r_[noise(0, 100), noise(1, 40, mean=130)])
    stretch = START + 100 * DAY, START + 200 * DAY
    collect(engine, Command("exclude", series, *stretch))
    go_on(engine, noise(2, 5, mean=130), 140)
    assert [(each.since, each.until) for _, each in engine.feeds["f"].oversight.exclusions()] == [stretch]
    assert next_forecast(engine) == pytest.approx(100, abs=2)
    collect(engine, Command("include", series, *stretch))
    assert not list(engine.feeds["f"].oversight.exclusions())
    assert next_forecast(engine) == pytest.approx(130, abs=2)
    assert np.isfinite(go_on(engine, noise(3, 5, mean=130), 145).column("score")).all()


def test_undoing_one_of_two_exclusions_leaves_what_the_other_holds():
    engine, series = running(np.r_[noise(0, 100), noise(1, 40, mean=130)])
    wide, narrow = (START + 90 * DAY, START + 140 * DAY), (START + 100 * DAY, START + 120 * DAY)
    collect(engine, Command("exclude", series, *narrow), Command("exclude", series, *wide))
    collect(engine, Command("include", series, *narrow))
    assert next_forecast(engine) == pytest.approx(100, abs=2)


def test_a_note_changes_nothing_else_and_is_of_that_alarm_alone():
    (engine, series), (twin, _) = running(SHIFTED), running(SHIFTED)
    view = engine.feeds["f"]
    assert not collect(engine, Command("acknowledge", series, note="Rang the shop", at=5)).events
    assert view.oversight.acknowledgement(0, view.diagnoses(0)[0]).note == "Rang the shop"
    later = np.r_[noise(2, 60), 170]
    assert go_on(engine, later).by_series() == go_on(twin, later).by_series()
    assert view.oversight.acknowledgement(0, view.diagnoses(0)[0]) is None


@pytest.mark.parametrize("on_loss", ["both", "alert"])
def test_a_fault_is_never_learned_and_its_alarm_lasts_until_it_is_over(on_loss):
    engine, series = running(SHIFTED, on_loss=on_loss)
    collect(engine, Command("acknowledge", series, verdict="fault"))
    during = go_on(engine, noise(2, 70, mean=130))
    assert during.column("forecast") == pytest.approx(100, abs=2)
    assert not during.of("resolved") + during.of("alarm")
    after = go_on(engine, noise(3, 30), 276)
    assert ([each.reason for each in after.of("resolved")], after.of("alarm")) == (["recovered"], [])
    assert after.column("forecast") == pytest.approx(100, abs=2)


@pytest.mark.parametrize("first", [None, "fault"])
def test_a_change_that_was_expected_is_learned(first):
    engine, series = running(SHIFTED, on_loss="alert")
    collect(engine, Command("acknowledge", series, verdict=first, note="New customer"))
    ended = collect(engine, Command("acknowledge", series, verdict="expected")).of("resolved")
    assert [each.reason for each in ended] == ["accepted"]
    after = go_on(engine, noise(2, 40, mean=130))
    assert not after.of("alarm")
    assert after.column("forecast") == pytest.approx(130, abs=4)
    oversight = engine.feeds["f"].oversight
    assert ([each.note for each in oversight.acknowledgements(0)], oversight.verdicts()) == (
        ["New customer"],
        {"expected": 1},
    )


def test_one_value_that_was_expected_is_no_new_level():
    engine, series = running(np.r_[noise(0, 200), 150])
    assert collect(engine, Command("acknowledge", series, verdict="expected")).of("resolved")
    assert not go_on(engine, noise(1, 40), 201).of("alarm")


def test_a_cohorts_fault_does_not_settle():
    values = noise(0, 8, 180)
    values[:, 120:] *= 0.7
    engine = Engine([daily(aggregate="sum", **RARE)])
    (alarm,) = collect(engine, grid(values[:, :125]), Close("f")).of("alarm")
    collect(engine, Command("acknowledge", alarm.series, verdict="fault"))
    assert not go_on(engine, values[:, 125:], 125).of("resolved")


@pytest.mark.parametrize("verdict", ["expected", "fault"])
def test_a_group_takes_a_verdict_and_comes_back_from_a_mute(verdict):
    result = scenes.run(scenes.broken(after=22))
    engine, (alarm,) = result.engine, scenes.joint(result)
    collect(engine, Command("mute", alarm.series, until=START + 400 * DAY))
    assert collect(engine, Command("mute", alarm.series, until=0)).of("alarm")
    collect(engine, Command("acknowledge", alarm.series, verdict=verdict))
    assert engine.groups["g"].oversight.verdicts() == {verdict: 1}
    assert len(engine.groups["g"].open_alarms()) == (verdict == "fault")
