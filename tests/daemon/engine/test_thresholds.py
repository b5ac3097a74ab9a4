import numpy as np
import pytest
from msgspec.structs import replace

from tests.commands import trigg
from tests.daemon.engine.driving import START, collect, daily, day_of, grid, micros, noise, replay
from tests.daemon.engine.test_partitions import Partitioned, in_pieces, outcome
from tests.daemon.outputs.standin import FEED, StandIn, client_of, get, samples
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import parse_config
from trigg.daemon.engine.contract.records import Close, Command, Configure
from trigg.daemon.engine.contract.settings import KnownEvent, Thresholds
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY, HOUR, MINUTE

DISK = Thresholds(above=95, within="3d")
FILLING = 88 + 2.1 * (np.arange(40) - 34)  # 88 on day 34, a Sunday; 94.3 on Wednesday; 96.4 on Thursday


def on_thresholds(result, what="alarm"):
    return [event for event in result.of(what) if event.kind == "threshold"]


@pytest.mark.parametrize("period", ["1d", "event"])
def test_a_filling_disk_alarms_once_and_says_when(period):
    result = replay(FILLING, period=period, thresholds=Thresholds(above=95, within="4d"))
    (alarm,) = on_thresholds(result)
    assert alarm.summary == "Likely to pass 95 on Thursday; now 88, rising 2.1 a day"
    assert (day_of(alarm.time), alarm.direction, alarm.expected) == (34, "up", 95)
    (standing,) = (each for _, each in result.engine.feeds["f"].open_alarms() if each.kind == "threshold")
    assert standing.summary == "Above 95 since 8 February; now 98.5, rising 2.1 a day"


def test_a_lower_bound_is_the_mirror_image_and_a_disk_that_stops_at_it_stays_in_alarm():
    free = np.maximum(95 - np.r_[FILLING, [99] * 80], 0)
    result = replay(free, thresholds=Thresholds(below=0, within="4d"))
    assert [each.summary for each in on_thresholds(result)] == [
        "Likely to fall below 0 on Thursday; now 7, falling 2.1 a day"
    ]
    assert on_thresholds(result, "resolved") == []


@pytest.mark.parametrize("aggregate", ["last", "sum"])
def test_without_within_only_a_value_alarms_even_the_first_and_it_soon_ends(aggregate):
    values = np.array([[99] + [50] * 39, [50] * 30 + [99] + [50] * 9, FILLING, [95] * 40])
    result = replay(values, aggregate=aggregate, thresholds=Thresholds(above=95))
    assert [(e.labels["item"], day_of(e.time)) for e in on_thresholds(result)] == [("0", 0), ("1", 30), ("2", 38)]
    at_first, later = (day_of(event.time) for event in on_thresholds(result, "resolved"))
    assert (at_first < 10, later) == (True, 30 + 3)


@pytest.mark.parametrize(("step", "period", "count", "swing"), [(HOUR, "1h", 600, 2), (MINUTE, "1m", 3000, 0)])
def test_a_slow_trend_under_noise_and_a_daily_cycle_is_seen_about_as_far_ahead_as_asked(step, period, count, swing):
    days = (np.arange(count) - count) * step / DAY
    values = 95 + 2.1 * (days + 0.1) + swing * np.sin(2 * np.pi * days) + noise(0, 4, count, mean=0) / 20
    engine = Engine([daily(period=period, model="auto", thresholds=Thresholds(above=95, within="12h"))])
    imported = count - 2 * DAY // step if swing else count - DAY // step
    collect(engine, grid(values[:, :imported], step=step, quiet=True))
    alarms = on_thresholds(collect(engine, grid(values[:, imported:], imported, step=step), Close("f")))
    passes = START + int((values.mean(axis=0) > 95).argmax()) * step
    assert [(passes - micros(alarm.time)) / HOUR for alarm in alarms] == [pytest.approx(12, abs=2)] * 4


def test_a_series_that_hovers_at_its_bound_has_one_alarm():
    result = replay(noise(1, 20, 300, mean=94.5), thresholds=DISK)
    assert (len(on_thresholds(result)), on_thresholds(result, "resolved")) == (20, [])


HOURS = np.arange(700)


@pytest.mark.parametrize(
    "shape",
    [55 + 25 * np.sin(HOURS * np.pi / 12), 50 + 1.5 * (HOURS % 24), 50 + 35 * (HOURS > 500), 50 + 40 * (HOURS == 500)],
    ids=["each morning", "cleaned each night", "step", "spike"],
)
def test_a_rise_that_is_no_trend_raises_nothing(shape):
    values, engine = shape + noise(2, 5, 700, mean=0) / 2, Engine([daily(period="1h", model="auto", thresholds=DISK)])
    records = grid(values[:, :400], step=HOUR, quiet=True), grid(values[:, 400:], 400, step=HOUR), Close("f")
    assert on_thresholds(collect(engine, *records)) == []


def test_a_known_event_that_will_pass_the_bound_alarms_ahead():
    values = noise(3, 100, mean=50)
    values[[30, 60]] = 120
    sale = KnownEvent(name="sale", dates=("2024-01-31", "2024-03-01", "2024-04-12"))  # days 30, 60 and 102
    last = on_thresholds(replay(values, calendar=(sale,), thresholds=DISK))[-1]
    assert (day_of(last.time), last.summary[:28]) == (99, "Likely to pass 95 on Friday;")


@pytest.mark.parametrize(
    ("then", "says"), [(40.0, "No longer likely to pass 95; now 40"), (92.2, "No longer likely"), (np.nan, "stopped")]
)
def test_it_ends_when_the_disk_is_cleaned_or_stops_filling_or_is_gone(then, says):
    result = replay([np.r_[FILLING[:37], [then] * 30], [50] * 67], thresholds=DISK)
    (alarm,), (ending,) = on_thresholds(result), on_thresholds(result, "resolved")
    assert (ending.alarm, says in ending.summary) == (alarm.id, True)
    assert day_of(ending.time) < 37 + 12


def test_history_raises_nothing_but_what_still_stands_alarms_with_the_first_new_period():
    engine = Engine([daily(thresholds=DISK)])
    assert collect(engine, grid(FILLING[:39], quiet=True), Close("f", quiet=True)).events == []
    assert len(on_thresholds(collect(engine, grid(FILLING[39:], 39), Close("f")))) == 1


@pytest.mark.parametrize("how", ["moved", "removed", "forget", "mute"])
def test_a_change_of_settings_or_a_command_resolves_it(how):
    feed = daily(thresholds=DISK)
    result = collect(Engine([feed]), grid(FILLING), Close("f"), Configure((replace(feed, horizon=3),)))
    (alarm,) = on_thresholds(result)
    assert on_thresholds(result, "resolved") == []
    changes = {"moved": Configure((replace(feed, thresholds=Thresholds(above=200)),)), "removed": Configure(())}
    ended = collect(result.engine, changes.get(how) or Command(how, alarm.series, until=START + 99 * DAY))
    assert [event.alarm for event in on_thresholds(ended, "resolved")] == [alarm.id]


@pytest.mark.parametrize("period", ["1d", "event"])
def test_batches_late_fits_restarts_and_partitions_change_nothing(period):
    feed = daily(period=period, model="auto", thresholds=DISK, cohorts=())
    values = np.r_[FILLING, FILLING, FILLING[:20]] + noise(4, 6, 100, mean=0) * np.arange(6)[:, None]
    expected = collect(Engine([feed], keep_steps=True), grid(values), Close("f"))
    assert len(on_thresholds(expected, "resolved")) >= 6
    engine, parts = Engine([feed], defer_fits=True, keep_steps=True), []
    for number, piece in enumerate(in_pieces(grid(values[:, :39]), 17)):
        parts.append(collect(engine, piece))
        if number % 3 == 0:
            engine.settle()
    engine.settle()
    parts.append(collect(engine))
    parts.append(collect(Partitioned([feed], snapshots=[engine.snapshot()]), grid(values[:, 39:], 39), Close("f")))
    assert outcome(*parts) == outcome(expected)


def test_an_upgrade_keeps_it_open_beside_the_series_other_alarm():
    result = replay(np.r_[noise(5, 60, mean=50), [99] * 3], thresholds=DISK, on_loss="alert")
    before = {each.alarm for _, each in result.engine.feeds["f"].open_alarms()}
    result.engine.inherit("another")
    result.engine.take_over(result.events)
    assert (len(before), result.engine.take_events()) == (2, [])
    assert {each.alarm for _, each in result.engine.feeds["f"].open_alarms()} == before


async def test_the_time_left_is_a_metric_and_the_page_shows_the_alarm():
    source = StandIn(feed=FEED + 'thresholds = { above = 95, within = "3d" }')
    source.feed([FILLING[:35], FILLING[:35] + 10, FILLING[:35] - 21, [50] * 35])
    async with client_of(source) as client:
        left = samples(await get(client, "/metrics"), "trigg_time_to_threshold_seconds")
        assert {each.labels["item"]: each.value / 86_400 for each in left} == {"0": 4, "1": 0, "2": 14}
        for page in ("/", f"/series/{source.id(1)}"):
            assert "Upper threshold" in await get(client, page)


def test_replay_takes_thresholds_as_a_flag(tmp_path):
    (tmp_path / "disk.csv").write_text("time,used\n" + "".join(f"2024-01-{n + 1:02},{65 + n}\n" for n in range(30)))
    ran = trigg("replay", tmp_path / "disk.csv", "--model", "ses", "--thresholds", "above=95,within=3d")
    assert "Likely to pass 95 on Thursday; now 93, rising 1 a day" in ran.out


@pytest.mark.parametrize(
    ("table", "complaint"),
    [('within = "3d"', "give above"), ("above = 1, below = 2", "Swap"), ('above = 1, within = "3"', "within")],
)
def test_thresholds_that_cannot_work_are_refused(table, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_config(f"{FEED}thresholds = {{ {table} }}")
