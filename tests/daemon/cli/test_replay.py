import gzip
import io
import json
import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.commands import replayed_steps, trigg
from trigg.daemon.cli.feed_flags import parse_setting
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.intake.files import dataset

SES = ("--model", "ses")
TILL = "when,receipt,sku,qty\n2025-06-01 23:30,1,tea,2\n2025-06-01 23:30,1,tea,2\n2025-06-04 09:00,2,tea,-1\n"


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("till.csv").write_text(TILL)


def write_shift():
    """Two daily series, of which "b" jumps by twenty sigma on 11 April."""
    values = 100 + np.random.default_rng(1).normal(size=(120, 2))
    values[100:, 1] += 20
    rows = (f"{date(2025, 1, 1) + timedelta(day)},{a},{b}\n" for day, (a, b) in enumerate(values))
    Path("shift.csv").write_text("time,a,b\n" + "".join(rows))


def test_steps_have_a_row_for_each_period_with_the_columns_of_the_contract():
    flags = ("--label", "sku", "--period", "1d", "--aggregate", "sum", "--timezone", "Europe/London")
    steps = replayed_steps("till.csv", *flags, *SES)
    assert list(steps[0]) == ["time", "sku", "value", "forecast", "lower", "upper", "score", "model", "state"]
    assert list(steps[0].values()) == ["2025-06-01T00:00:00+01:00", "tea", "4", "", "", "", "", "ses", "warming"]
    assert [step["value"] for step in steps] == ["4", "0", "0", "-1"]


def test_rows_are_counted_or_dropped_by_id():
    assert replayed_steps("till.csv", "--aggregate", "count", "--period", "1mo", "--no-labels", *SES)[0]["value"] == "3"
    flags = ("--aggregate", "sum", "--period", "1mo", "--id", "receipt")
    assert replayed_steps("till.csv", *flags, *SES)[0]["value"] == "1"


def test_an_alarm_is_in_the_events_and_the_summary_beside_what_the_budget_means():
    write_shift()
    ran = trigg("replay", "shift.csv", "--events", "events.jsonl", "--false-alarm-every", "20000", *SES)
    alarm = json.loads(Path("events.jsonl").read_text().splitlines()[0])
    assert (alarm["type"], alarm["labels"], alarm["onset"]) == ("alarm", {"series": "b"}, "2025-04-11T00:00:00+00:00")
    assert alarm["summary"] in ran.out
    assert "about one in 10,000 days for 2 series" in ran.out
    assert "period 1d" in ran.err


def test_the_size_of_chunks_changes_nothing(monkeypatch):
    write_shift()
    whole = replayed_steps("shift.csv", *SES)
    monkeypatch.setattr(dataset, "CHUNK", 7)
    in_chunks = replayed_steps("shift.csv", *SES)
    assert sorted(map(str, in_chunks)) == sorted(map(str, whole))


def test_gzip_on_standard_input_is_read(monkeypatch):
    expected = replayed_steps("till.csv", "--label", "sku", *SES)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TILL.encode()))))
    assert replayed_steps("-", "--label", "sku", *SES) == expected


def test_a_configured_feed_gives_the_settings_and_a_flag_overrides_one():
    feed = '[[feed]]\nname = "{}"\ntopic = "s/{{sku}}"\nperiod = "1mo"\naggregate = "sum"\nmodel = "ses"\n'
    Path("a.toml").write_text(feed.format("a") + feed.format("b"))
    assert replayed_steps("till.csv", "--config", "a.toml", "--feed", "b")[0]["value"] == "3"
    assert replayed_steps("till.csv", "--config", "a.toml", "--feed", "b", "--aggregate", "min")[0]["value"] == "-1"
    assert "Choose with --feed: a, b" in trigg("replay", "till.csv", "--config", "a.toml").err


def test_labels_survive_into_the_steps_but_not_as_formulas():
    labels = ["東京", 'a "b", c', "back\\slash", "two\nlines", "=cmd|' /C calc'!A0"]
    lines = (json.dumps({"time": "2025-01-01", "@k": label, "value": 1}) for label in labels)
    Path("a.jsonl").write_text("\n".join(lines))
    assert [step["'@k"] for step in replayed_steps("a.jsonl", *SES)] == [*labels[:-1], "'" + labels[-1]]


def test_each_feed_setting_is_a_flag():
    flags = {f"--{name.replace('_', '-')}" for name in Feed.__struct_fields__ if name != "name"}
    assert flags <= set(trigg("replay", "--help").out.split())


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("season", "12", 12),
        ("season", "24,168", (24, 168)),
        ("season", "[24, 168]", (24, 168)),
        ("season", "auto", "auto"),
        ("grace", "0", "0"),
        ("false_alarm_every", "1e4", 10_000),
        ("model", '{name = "arrses", beta = 0.2}', {"name": "arrses", "beta": 0.2}),
        ("model", '{"name": "arrses"}', {"name": "arrses"}),
        ("monitors", "cusum, shewhart", ("cusum", "shewhart")),
        ("words", "ON=1,OFF=0", {"ON": 1, "OFF": 0}),
        ("sentinels", "85,-127,n/a", (85, -127, "n/a")),
    ],
)
def test_a_flag_takes_toml_or_a_plain_list(name, text, value):
    assert parse_setting(name, text) == value


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "absent.csv: cannot be read: No such file"),
        (["till.csv", "--period", "daily"], 'period "daily"'),
        (["till.csv", "--model", "holt_winter"], 'Did you mean "holt_winters"?'),
        (["till.csv", "--timezone", "Mars"], 'unknown timezone "Mars"'),
        (["till.csv", "--aggregate", "total"], '--aggregate: unknown aggregate "total"'),
        (["till.csv", "--horizon", "0"], "at least 1"),
        (["till.csv", "--encoding", "klingon"], 'unknown encoding "klingon"'),
        (["till.csv", "--time-format", "%Q"], "%d.%m.%Y"),
        (["till.csv", "--steps", "./till.csv"], "would be overwritten"),
        (["till.csv", "--steps", "absent/steps.csv"], "no such folder"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause_and_destroys_nothing(arguments, cause):
    Path("kept.jsonl").write_text("mine")
    ran = trigg("replay", *arguments, "--events", "kept.jsonl")
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err
    assert (Path("till.csv").read_text(), Path("kept.jsonl").read_text()) == (TILL, "mine")


def test_a_configured_feeds_groups_run_too():
    rng = np.random.default_rng(2)
    values = 100 + rng.normal(size=(400, 1)) + 0.1 * rng.normal(size=(400, 2))
    values[350:, 1] = 100 + rng.normal(size=50)  # the pair stops moving together
    rows = (f"{date(2024, 1, 1) + timedelta(day)},{a},{b}\n" for day, (a, b) in enumerate(values))
    Path("pair.csv").write_text("time,a,b\n" + "".join(rows))
    Path("trigg.toml").write_text(
        '[[feed]]\nname = "f"\ntopic = "f/{k}"\nperiod = "1d"\nmodel = "ses"\n'
        '[[group]]\nname = "pair"\nfeed = "f"\nmembers = { k = ["a", "b"] }\n'
    )
    assert len(replayed_steps("pair.csv", "--feed", "f", "--events", "events.jsonl")) == 800
    events = map(json.loads, Path("events.jsonl").read_text().splitlines())
    assert ("joint", "pair") in {(event["kind"], event.get("group")) for event in events}


def test_a_groups_model_runs_on_all_the_series_as_one_group():
    write_shift()
    assert replayed_steps("shift.csv", "--model", "mexps")[-1]["model"] == "mexps"


def test_a_period_far_shorter_than_the_spacing_of_the_times_is_questioned():
    write_shift()
    assert "24 or more periods apart" in trigg("replay", "shift.csv", "--period", "1h", *SES).err


def test_with_period_event_a_table_needs_no_times():
    Path("parts.csv").write_text("line,width\na,3\nb,4\na,5\n")
    steps = replayed_steps("parts.csv", "--period", "event", "--label", "line", *SES)
    assert sorted((step["line"], step["value"]) for step in steps) == [("a", "3"), ("a", "5"), ("b", "4")]
