import csv
import json
import tomllib
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.commands import replayed_steps, trigg
from tests.published import CLASSIC, REFERENCE
from trigg.daemon.config.load import load_config
from trigg.daemon.studies.advice import best_model
from trigg.daemon.studies.findings import CANDIDATES, Candidate

NOISE = np.random.default_rng(0).normal(size=(8, 200))
PAIR = 50 + NOISE[0], 50 + NOISE[0] + 0.3 * NOISE[1]


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def daily(series, labels=("item",)):
    with Path("Shop data.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *labels, "value"])
        for key, values in series.items():
            names = [key] if isinstance(key, str) else key
            writer.writerows([date(2025, 1, 1) + timedelta(day), *names, value] for day, value in enumerate(values))
    return "Shop data.csv", "--period", "1d", *(part for label in labels for part in ("--label", label))


def analyzed(*arguments):
    ran = trigg("analyze", *arguments, "--json", "-")
    assert ran.status == 0, ran.err
    return json.loads(ran.out)


def pasted(document):
    Path("trigg.toml").write_text(document["configuration"], encoding="utf-8")
    return load_config(Path("trigg.toml"))


def test_the_airline_series_is_identified_as_box_and_jenkins_did():
    (found,) = analyzed(CLASSIC / "airline.csv")["series"]
    assert (found["seasons"], found["box_cox"], found["differences"]) == ([12], 0, [1, 12])
    assert found["cycles"][0]["period"] == pytest.approx(12, rel=0.01)
    assert found["stationary_autocorrelation"]["values"][:3] == pytest.approx(REFERENCE["correlations"]["acf_1_to_3"])
    white = {candidate["model"]: candidate["white"] for candidate in found["candidates"]}
    assert (white["arima"], white["ses"]) == (True, False)


def test_the_summary_ends_with_blocks_that_replay_the_same_file():
    ran = trigg("analyze", CLASSIC / "yields.csv")
    Path("trigg.toml").write_text(ran.out[ran.out.index("[[feed]]") :])
    (group,) = load_config(Path("trigg.toml")).groups
    assert group.members == {"series": ("commercial_paper", "corporate_bonds", "treasury_bills")}
    assert len(replayed_steps(CLASSIC / "yields.csv", "--config", "trigg.toml")) == 3 * 88


def test_a_leader_is_found_with_its_lag_and_unrelated_series_are_left_alone():
    series = {"follows": np.roll(PAIR[1], 3), "leads": PAIR[0], "walk": NOISE[2].cumsum(), "walk 2": NOISE[3].cumsum()}
    (relation,) = analyzed(*daily(series), "--limit", 1)["relations"]
    assert (relation["first"], relation["second"], relation["lag"]) == ({"item": "leads"}, {"item": "follows"}, 3)


def test_one_shared_spike_is_no_relation():
    spike = 1000 * (np.arange(200) == 70)
    assert analyzed(*daily({"a": NOISE[0] + spike, "b": NOISE[1] + spike}), "--limit", 1)["relations"] == []


def test_a_block_that_members_cannot_spell_is_split_and_takes_in_no_stranger():
    series = {
        ("7", "tea"): PAIR[0],
        ("7", "milk"): PAIR[1],
        ("8", "tea"): PAIR[0] + 0.3 * NOISE[2],
        ("8", "milk"): NOISE[3],
    }
    (group,) = pasted(analyzed(*daily(series, ("store", "sku")), "--limit", 1)).groups
    assert group.members in ({"store": ("7",), "sku": ("milk", "tea")}, {"store": ("7", "8"), "sku": ("tea",)})


def test_users_text_stays_text_in_the_configuration_the_page_and_the_terminal():
    names = ('a/b "${HOME}" \\ é', "</script><img src=x>\x1b[2J")
    arguments = daily(dict(zip(names, PAIR, strict=True)))
    config = pasted(analyzed(*arguments))
    assert config.groups[0].members == {"item": tuple(sorted(names))}
    assert (config.feeds[0].topic, config.feeds[0].labels) == ("shop_data", {"item": "item"})
    assert "\x1b" not in trigg("analyze", *arguments, "--report", "report.html").out
    page = Path("report.html").read_text(encoding="utf-8")
    assert "<img src=x>" not in page
    assert "&lt;img src=x&gt;" in page


def test_a_configured_feed_keeps_its_keys():
    kept = {"name": "shop", "topic": "s/{item}", "value": "qty", "period": "1d", "model": {"name": "ses", "alpha": 0.5}}
    keys = 'name = "shop"\ntopic = "s/{item}"\nvalue = "qty"\nperiod = "1d"\nmodel = { name = "ses", alpha = 0.5 }\n'
    Path("own.toml").write_text("[[feed]]\n" + keys)
    document = analyzed(*daily({"a": NOISE[0]}), "--value", "value", "--config", "own.toml")
    assert tomllib.loads(document["configuration"]) == {"feed": [kept]}


def test_a_season_that_the_calendar_does_not_suggest_is_advised():
    (feed,) = pasted(analyzed(*daily({"a": NOISE[0] + np.resize([0, 5, 9, 2, -4], 200)}))).feeds
    assert (feed.season, feed.model) == (5, "auto")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_series_are_reported_without_false_findings():
    t = np.arange(60)
    series = {"zero": 0 * t, "flat": 0 * t + 0.1, "line": 3 * t + 1, "huge": 1e29 * NOISE[4, :60], "short": [1, 2]}
    series |= {"gaps": [value if value > 0 else "" for value in NOISE[1, :60]], "least": NOISE[2, :12]}
    document = analyzed(*daily(series), "--report", "report.html")
    assert [(found["seasons"], found["cycles"]) for found in document["series"]] == [([], [])] * 6
    assert document["relations"] == []
    assert "Left out: 1 series" in document["notes"][0]


def test_too_short_a_file_is_refused():
    ran = trigg("analyze", *daily({"a": range(5)}))
    assert ran.status == 2
    assert "at least 12 values" in ran.err


@pytest.mark.parametrize(("share", "periods", "advised"), [(0.5, 200, "theta"), (0.95, 200, "auto"), (0.5, 4, "auto")])
def test_another_model_is_advised_only_if_it_is_much_better_for_long_enough(share, periods, advised):
    errors = {name: NOISE[0, :periods] * (share if name == "theta" else 1) for name in CANDIDATES}
    candidates = [Candidate(name, "", own, own.std(), 1.0, {}) for name, own in errors.items()]
    assert best_model([candidates]) == advised


@pytest.mark.parametrize("start", [datetime(2025, 3, 23, tzinfo=UTC), datetime(2025, 10, 19, tzinfo=UTC)])
def test_a_daily_pattern_is_followed_through_a_change_of_the_clocks(start):
    times = [(start + timedelta(hours=hour)).astimezone(ZoneInfo("Europe/London")) for hour in range(200)]
    rows = (
        f"{time.isoformat()},{50 * (9 <= time.hour < 17) + noise}\n"
        for time, noise in zip(times, NOISE[0], strict=True)
    )
    Path("hours.csv").write_text("time,value\n" + "".join(rows))
    (found,) = analyzed("hours.csv", "--timezone", "Europe/London")["series"]
    assert found["candidates"][0]["rmse"] < 1.3


def test_columns_whose_names_no_label_may_take_are_respelled_in_blocks_that_read_the_same_file():
    arguments = daily({("a", "x"): PAIR[0], ("b", "x"): PAIR[1]}, labels=("Item Code", "kind"))
    config = pasted(analyzed(*arguments))
    assert config.feeds[0].topic == "shop_data/{Item_Code}/{kind_name}"
    assert config.groups[0].members == {"Item_Code": ("a", "b"), "kind_name": ("x",)}
    assert len(replayed_steps(arguments[0], "--config", "trigg.toml")) == 400
