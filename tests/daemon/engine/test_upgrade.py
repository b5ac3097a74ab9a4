"""Opening a snapshot that another build has written."""

import json
import shutil
from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace
from structlog.testing import capture_logs

from tests.daemon.engine.driving import START, collect, daily, day_of, grid, key, noise
from tests.models.test_stored_rows import codes_in
from tests.stored_state import FOLDER
from trigg.daemon.config.errors import RunError
from trigg.daemon.engine.contract.records import Close
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY
from trigg.daemon.engine.upgrade.versions import DERIVED, Versions
from trigg.daemon.service.pipeline.importing import replayed
from trigg.daemon.service.pipeline.loading import load_engine
from trigg.daemon.store.interface import Checkpoint
from trigg.daemon.store.snapshot import copy_of
from trigg.daemon.store.sqlite import SqliteStore

STORED, MENDED, END = 150, 156, 200
VALUES = noise(3, 8, END)
VALUES[0, STORED - 5 : MENDED] += 40
VALUES[1, STORED - 5 : MENDED] -= 40
PAIR = Group(name="pair", feed="f", members={"item": ("1", "2")})
HELD_IN = {
    "models": "feed0.arena",
    "calibration": "feed0.calibration",
    "charts": "feed0.charts",
    "baseline": "feed0.baseline",
    "group models": "group0.arena",
    "group charts": "group0.charts",
}


def new_engine():
    return Engine([daily(season=1, false_alarm_every=100_000)], [PAIR])


def snapshot_of(engine, build="another", **derived):
    arrays = {name: copy_of(array) for name, array in engine.snapshot().items()}
    return arrays | {"versions": Versions(build, DERIVED | derived).as_array()}


def load(arrays):
    return load_engine(Checkpoint(0, arrays, []), "")


def still_open(events):
    resolved = {event.alarm for event in events}
    return [event for event in events if event.type == "alarm" and event.id not in resolved]


@pytest.fixture(scope="module")
def before():
    result = collect(new_engine(), grid(VALUES[:, :STORED]))
    assert {event.group or event.labels["item"] for event in still_open(result.events)} >= {"0", "pair"}
    return result


@pytest.mark.parametrize("part", DERIVED)
def test_a_part_of_another_version_is_rebuilt_and_its_alarms_go_on(before, part):
    arrays = snapshot_of(before.engine, **{part: 0})
    if part in HELD_IN:
        arrays[HELD_IN[part]].view(np.uint8)[...] = 255
    with capture_logs() as lines:
        engine = load(arrays)
    rebuilt = [("f", 8)] * (not part.startswith("group")) + [("pair", 1)] * (part.startswith(("group", "calib")))
    assert [(line["of"], line["parts"], line["done"], line["total"]) for line in lines] == [
        (name, [part], done, total) for name, total in rebuilt for done in (0, total)
    ]
    engine.take_over(before.events)
    assert engine.take_events() == []
    for name in ("feed0.history", "feed0.gathering"):
        assert engine.snapshot()[name].tobytes() == before.engine.snapshot()[name].tobytes()

    meanwhile = collect(engine, grid(VALUES[:, STORED:MENDED], STORED)).events
    assert [event for event in meanwhile if event.type != "refit"] == []
    after = collect(engine, grid(VALUES[:, MENDED:], MENDED)).events
    assert sorted(event.alarm for event in after if event.type == "resolved" and event.kind) == sorted(
        event.id for event in [*still_open(before.events), *after] if event.type == "alarm"
    )
    assert not [event for event in after if event.type == "alarm" and event.labels.get("item", "0") > "2"]
    latest = engine.snapshot()["feed0.history"][3:8].take(range(END - 30, END - 1), axis=1, mode="wrap")
    assert np.abs(latest["forecast"] - 100).max() < 1.5
    assert 1 < np.median(latest["above"]) < 3  # the noise has a standard deviation of 1


def test_another_build_of_the_same_versions_rebuilds_nothing_and_goes_on_alike(before):
    with capture_logs() as lines:
        engine = load(snapshot_of(before.engine))
    assert (lines, engine.inherited) == ([], True)
    engine.take_over(before.events)
    after = collect(engine, grid(VALUES[:, STORED:], STORED)).events
    unbroken = collect(new_engine(), grid(VALUES[:, :STORED]), grid(VALUES[:, STORED:], STORED)).events
    assert before.events + after == unbroken


def test_an_alarm_that_this_build_finds_no_cause_for_is_resolved_once(before):
    feed = before.engine.feeds["f"]
    own = next(event for event in still_open(before.events) if not event.group)
    sent = [*before.events, replace(own, id="theirs", labels={"item": "5"}, series=feed.id(feed.row_of(key(5))))]
    for expected in ([("resolved", "theirs", "upgraded")], []):
        engine = load(snapshot_of(before.engine))
        engine.take_over(sent)
        sent += (events := engine.take_events())
        assert [(event.type, event.alarm, event.reason) for event in events] == expected


@pytest.mark.parametrize(("fault", "kind"), [(160.0, "level_shift"), (np.nan, "stale")])
def test_a_fault_that_the_other_build_never_reached_alarms_at_its_next_period(before, fault, kind):
    values, engine = VALUES.copy(), load(snapshot_of(before.engine))
    values[6, STORED:] += fault
    collect(engine, grid(values[:, STORED:160], STORED), Close("f", START + 159 * DAY))
    engine.take_over(before.events)
    after = collect(engine, grid(values[:, 160:163], 160), Close("f", START + 162 * DAY))
    assert [(event.kind, day_of(event.time) >= 159) for event in after.of("alarm", 6)] == [(kind, True)]


def test_a_change_that_the_other_build_has_called_over_raises_no_second_alarm(before):
    alarm = next(event for event in still_open(before.events) if event.labels == {"item": "0"})
    resolution = replace(alarm, id="theirs", type="resolved", alarm=alarm.id, time="2024-05-28T00:00:00+00:00")
    values, engine = VALUES.copy(), load(snapshot_of(before.engine, episodes=0))
    values[0, MENDED:] += 40
    engine.take_over([*before.events, resolution])
    after = collect(engine, grid(values[:, STORED:], STORED))
    assert after.of("alarm", 0) + after.of("resolved", 0) == []


def with_status(arrays, fields):
    status = np.zeros(len(arrays["feed0.status"]), fields)
    for name in set(status.dtype.names) & set(arrays["feed0.status"].dtype.names):
        status[name] = arrays["feed0.status"][name]
    return arrays | {"feed0.status": status}


def test_facts_in_another_layout_are_copied_by_name(before):
    now = before.engine.snapshot()["feed0.status"]
    fields = {name: now.dtype[name] for name in reversed(now.dtype.names) if name != "wander"}
    engine = load(with_status(snapshot_of(before.engine), [*(fields | {"count": "i2", "gone": "f8"}).items()]))
    status = engine.snapshot()["feed0.status"]
    assert status.dtype == now.dtype
    for name in fields:
        np.testing.assert_array_equal(status[name], now[name])
    assert not status["wander"].any()


def test_a_fact_that_might_not_fit_is_refused(before):
    now = before.engine.snapshot()["feed0.status"].dtype
    fields = [(name, "f8" if name == "count" else now[name]) for name in now.names]
    with pytest.raises(RunError, match=r"has not been changed: the stored status\.count is float64, .* as int64"):
        load(with_status(snapshot_of(before.engine), fields))


def test_the_first_release_s_models_of_every_kind_forecast_as_they_did(tmp_path):
    shutil.unpack_archive(FOLDER / "models-format-1.zip", tmp_path)
    said = json.loads((tmp_path / "said.json").read_text())
    with closing(SqliteStore(tmp_path)) as store:
        engine = replayed(store)
    arrays, codes = engine.snapshot(), set()
    for name in (name.removesuffix("arena") for name in arrays if name.endswith(".arena")):
        for offset, width in arrays[name + "status"][["offset", "width"]].tolist():
            codes |= codes_in(arrays[name + "arena"][offset : offset + width]) if width else set()
    assert codes >= {1, 2, 3, 4, 5, 20, 21, 22, 23, 24, 25, 26, 41, 43, 44, 45}
    for series in said["series"]:
        number, feed = int(series["feed"][1:]), engine.feeds[series["feed"]]
        row = feed.row_of(json.dumps(series["labels"], separators=(",", ":")))
        kept = np.roll(arrays[f"feed{number}.history"][row], -arrays[f"feed{number}.status"]["count"][row])
        assert kept["value"].tolist() == [step["value"] for step in series["history"]]
        if number != 1 and series["labels"]["sku"] != "spiky":  # the groups' forecasts stand in for those of feed 1
            assert kept["forecast"][-3:] == pytest.approx([step["forecast"] for step in series["history"][-3:]], 0.02)
