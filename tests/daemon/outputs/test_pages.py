import html
import json
import re
import shlex

import numpy as np
import pytest

from tests.daemon.engine.driving import noise
from tests.daemon.outputs.standin import FEED, StandIn, client_of, get, shifted
from trigg.daemon.cli.main import main
from trigg.daemon.engine.contract.records import LARGEST
from trigg.daemon.outputs.page import charts, figures, overview


def figures_in(page):
    return [json.loads(text) for text in re.findall(r"data-figure='([^']*)'", page)]


def trace(figure, name):
    return next(each for each in figure["data"] if each["name"] == name)


@pytest.mark.parametrize(
    ("settings", "topic", "payload"),
    [
        ('topic = "data/#"', "data/test", 42),
        (
            'topic = "s/{store}/+"\nvalue = "line.qty[1]"\nlabels = { till = "line.till" }\nrecords = "rows"',
            "s/test/test",
            {"rows": [{"line": {"qty": [None, 42], "till": "test"}}]},
        ),
    ],
)
async def test_an_empty_page_shows_a_command_that_fits_the_feed(settings, topic, payload):
    source = StandIn('[mqtt]\nurl = "mqtt://me:s3cret@broker:1884"', feed=f'[[feed]]\nname = "f"\n{settings}')
    async with client_of(source) as client:
        page = await get(client, "/")
    *start, message = shlex.split(html.unescape(re.search(r"<pre>(.*)</pre>", page)[1]))
    assert start == ["mosquitto_pub", "-h", "broker", "-p", "1884", "-q", "1", "-t", topic, "-m"]
    assert json.loads(message) == payload
    assert "s3cret" not in page


async def test_the_overview_shows_one_page_of_many_alarms_and_why_it_is_not_ready():
    source = StandIn(feed=FEED + "cohorts = []")
    source.feed(shifted(*range(20, 20 + overview.CARDS + 3)))
    source.faults = ["The broker is away."]
    async with client_of(source) as client:
        pages = [await get(client, "/", skip=skip) for skip in (0, overview.CARDS)]
    assert [page.count('class="card episode') for page in pages] == [overview.CARDS, 3]
    assert "The broker is away." in pages[0]


async def test_the_list_puts_trouble_first_and_filters_by_state():
    source = StandIn()
    source.feed(shifted(0, 0, 30, 0))
    async with client_of(source) as client:
        assert re.findall(r">item=(\d)<", await get(client, "/series"))[0] == "2"
        assert sorted(re.findall(r">item=(\d)<", await get(client, "/series", state="in_control"))) == ["0", "1", "3"]


async def test_the_chart_marks_the_onset_and_the_alarm_on_the_feeds_wall_clock():
    source = StandIn(feed=FEED + 'timezone = "Asia/Tokyo"')
    source.feed(shifted(30))
    async with client_of(source) as client:
        values, control = figures_in(await get(client, f"/series/{source.id(0)}"))
    assert trace(values, "Alarm")["x"] == ["2024-03-16T00:00:00"]
    assert [note["x"] for note in values["layout"]["annotations"]] == ["2024-03-16T00:00:00"]
    assert len(trace(values, "Forecast")["y"]) == 3
    assert "2024-03-16T00:00:00" in trace(control, "Signal")["x"]


@pytest.mark.parametrize("values", [[5], [0] * 60 + [1], [LARGEST, -LARGEST] * 30, [1, np.nan, 2, np.nan, np.nan]])
async def test_every_view_copes_with_odd_series(values):
    source = StandIn()
    source.feed_labelled({"item": "0"}, values)
    async with client_of(source) as client:
        for path in ("/", "/series", f"/series/{source.id(0)}", "/events", "/rejected"):
            assert not re.search(r"\b(nan|None|inf)\b", await get(client, path))


def test_thinning_a_long_series_keeps_its_extremes_and_signals():
    values, scores = noise(0, 100_001), np.zeros(100_001)
    values[[777, 778, 50_000]], scores[90_001] = (500, -500, np.nan), 2
    kept = charts.thinned(values, scores)
    assert len(kept) <= charts.MAX_POINTS + 2
    assert {0, 777, 778, 90_001, 100_000} <= set(kept.tolist())


def test_a_band_is_left_open_across_a_gap():
    band = figures.band("b", [1, 2, 3, 4], [0, 0, np.nan, 1], [5, 6, 7, 8])
    assert (band["x"], band["y"]) == ([1, 2, 2, 1, None, 4, 4, None], [0, 0, 6, 5, None, 1, 8, None])


def test_a_report_charts_the_whole_file_though_the_engine_keeps_less(tmp_path):
    values = noise(0, 300).round(2)
    values[100:] += 30
    days = np.datetime64("2024-01-01") + np.arange(300)
    (tmp_path / "in.csv").write_text("time,value\n" + "".join(map("{},{}\n".format, days, values)))
    with pytest.raises(SystemExit, match="0"):
        main(["replay", str(tmp_path / "in.csv"), "--model=ses", "--history=64", f"--report={tmp_path / 'out.html'}"])
    chart, _ = figures_in((tmp_path / "out.html").read_text())
    assert trace(chart, "Observed")["y"] == values.round(2).tolist()
    assert "2024-04-10T00:00:00" in trace(chart, "Alarm")["x"]
