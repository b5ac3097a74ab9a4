import subprocess

import numpy as np
from aiohttp import web
from hypothesis import given
from hypothesis import strategies as st

from tests.daemon.engine.driving import START, noise
from tests.daemon.outputs.standin import StandIn, client_of, get, samples, shifted
from tests.servers import program
from trigg.daemon.engine.contract.records import SECOND, Command, Observations, Tick, series_key
from trigg.daemon.outputs.labels import label_text
from trigg.daemon.outputs.metrics.exposition import CHUNK, Column, gauge
from trigg.daemon.outputs.page.render import assets


def by_item(text, name, **labels):
    return {each.labels["item"]: each.value for each in samples(text, name) if labels.items() <= each.labels.items()}


@given(st.lists(st.tuples(st.text(), st.floats()), max_size=8))
def test_the_reference_parser_reads_back_any_label_and_number(pairs):
    column = Column([label_text({"a": text}) for text, _ in pairs], np.array([value for _, value in pairs]), {"b": "c"})
    found = samples(b"".join(gauge("m", "Help", [column])).decode(), "m")
    expected = [({"a": text, "b": "c"}, value) for text, value in pairs if np.isfinite(value)]
    assert [(each.labels, each.value) for each in found] == expected


def test_a_long_column_comes_in_bounded_pieces_and_whole():
    count = 2 * CHUNK + 1
    pieces = list(gauge("m", "Help", [Column([b'n="%d"' % n for n in range(count)], np.arange(float(count)))]))
    assert [piece.count(b"\n") for piece in pieces] == [2, CHUNK, CHUNK, 1]
    assert pieces[-1] == b'm{n="%d"} %d.0\n' % (count - 1, count - 1)


async def test_metrics_tell_what_was_fed():
    source, values = StandIn(), shifted(0, 30)
    source.feed(values)
    async with client_of(source) as client:
        text = await get(client, "/metrics")
    assert by_item(text, "trigg_observed") == {"0": values[0, -1], "1": values[1, -1]}
    band = [by_item(text, f"trigg_{name}")["0"] for name in ("expected_lower", "expected", "expected_upper")]
    assert 96 < band[0] < band[1] < band[2] < 104
    assert {each.labels["lead"] for each in samples(text, "trigg_forecast")} == {"1", "2", "3"}
    signals = by_item(text, "trigg_signal", monitor="shewhart")
    assert signals["0"] < 1 <= signals["1"]
    assert [(each.labels, each.value) for each in samples(text, "trigg_alarm")] == [
        ({"feed": "f", "item": "1", "kind": "level_shift"}, 1)
    ]
    outcomes = {each.labels["outcome"]: each.value for each in samples(text, "trigg_observations_total")}
    assert outcomes == {"accepted": 160, "duplicate": 0, "late": 0, "missing": 0, "rejected": 0}
    assert [each.value for each in samples(text, "trigg_alarms_total")] == [1]


async def test_above_the_cap_only_alarms_and_the_selected_are_exported_but_totals_cover_all():
    source = StandIn('[metrics]\nmax_series = 3\nleads = [2]\nselect = [{ item = "1" }, { feed = "g", item = "2" }]')
    source.feed(shifted(0, 0, 0, 30, *[0] * 8))
    async with client_of(source) as client:
        text = await get(client, "/metrics")
    assert set(by_item(text, "trigg_observed")) == {"1", "3"}
    assert {each.labels["lead"] for each in samples(text, "trigg_forecast")} == {"2"}
    assert [each.value for each in samples(text, "trigg_series_unexported")] == [10]
    assert sum(each.value for each in samples(text, "trigg_series")) == 12


async def test_a_stale_series_of_events_has_no_last_value_until_it_is_heard_again():
    def report(item, seconds):
        times = START + np.array(seconds) * SECOND
        source.apply(Observations("f", [series_key({"item": item})], 0 * times, times, np.full(len(times), 7.0)))

    source = StandIn(feed='[[feed]]\nname = "f"\ntopic = "f/{item}"\nmodel = "ses"\nstale_after = "1m"')
    for second in range(0, 200, 10):
        for item in ("live", "dead") if second < 100 else ("live",):
            report(item, [second])
    source.apply(*(Tick(START + second * SECOND, SECOND) for second in range(191, 195)))
    async with client_of(source) as client:
        text = await get(client, "/metrics")
        assert by_item(text, "trigg_alarm", kind="stale") == {"dead": 1}
        assert by_item(text, "trigg_observed") == by_item(text, "trigg_expected") == {"live": 7}
        report("dead", [200])
        assert by_item(await get(client, "/metrics"), "trigg_observed") == {"live": 7, "dead": 7}


async def test_a_row_that_goes_to_another_series_takes_that_ones_labels():
    source = StandIn()
    source.feed([[1, 1], [2, 2]])
    async with client_of(source) as client:
        assert by_item(await get(client, "/metrics"), "trigg_observed") == {"0": 1, "1": 2}
        source.apply(Command("forget", source.id(0)))
        source.feed_labelled({"item": "new"}, [7, 7, 7])
        assert by_item(await get(client, "/metrics"), "trigg_observed")["new"] == 7


async def test_a_distant_client_gets_the_same_text_compressed(monkeypatch):
    source = StandIn()
    source.feed([[1, 1], [2, 2]])
    monkeypatch.setattr(web.BaseRequest, "remote", "192.0.2.1")
    async with client_of(source) as client:
        metrics, script = await client.get("/metrics"), await client.get("/static/page.js")
        assert metrics.headers["Content-Encoding"] == script.headers["Content-Encoding"] == "gzip"
        assert by_item(await metrics.text(), "trigg_observed") == {"0": 1, "1": 2}
        assert await script.read() == assets()["page.js"].read_bytes()


async def test_promtool_accepts_odd_labels():
    source = StandIn('[[webhook]]\nurl = "http://127.0.0.1:1/"')
    source.feed_labelled({"item": 'a"b\\c\nd é', "kind": "x", "kind_name": "y", "a b": "z"}, [*noise(0, 70), 500])
    async with client_of(source) as client:
        text = await get(client, "/metrics")
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
    assert samples(text, "trigg_alarm")[0].labels["item"] == 'a"b\\c\nd é'
