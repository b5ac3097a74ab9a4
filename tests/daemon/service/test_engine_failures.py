"""A daemon whose engine has a defect says so, and keeps the records for a mended release."""

import json

import pytest

from tests.servers import TRIGG, Daemon
from tests.stored_state import deliver, demand, noon

FEED = '[[feed]]\nname = "{0}"\ntopic = "{0}/{{sku}}"\nperiod = "1d"\nmodel = "ses"\nseason = 1\n'
SALES, BOTH = FEED.format("sales"), FEED.format("sales") + FEED.format("other")
SKUS, SOUND, END = ("tea", "milk", "salt"), 20, 60
# It fails on the fits of sales/tea in Python, on sales/milk in a kernel, and on every record of the other feed.
DEFECTS = """
from trigg.daemon.engine import feed
from trigg.daemon.engine.series import fits

observe, prepare = feed.FeedEngine.observe, fits.prepare

def observe_badly(self, batch):
    if batch.feed == "other":
        raise KeyError("no such thing")
    row = self.state.rows.get('{"sku":"milk"}')
    if row is not None and not self.state.arrays["status"]["waiting"][row]:
        self.state.arena.row(row)[0] = 63
    return observe(self, batch)

feed.FeedEngine.observe = observe_badly
fits.prepare = lambda state, row: 1 / 0 if "tea" in state.metadata.keys[row] else prepare(state, row)
"""


def messages(feed, first, last):
    return [
        (f"{feed}/{sku}", {"time": noon(day), "value": demand(sku, day)}) for day in range(first, last) for sku in SKUS
    ]


def series_of(daemon, feed):
    found = daemon.get(f"/api/v1/series?feed={feed}")["series"]
    return {each["labels"]["sku"]: daemon.get(f"/api/v1/series/{each['id']}") for each in found}


def snapshots(daemon):
    return sorted(daemon.state.glob("snapshot-*"))


@pytest.fixture
def failed(tmp_path):
    with Daemon(tmp_path, BOTH) as daemon:
        deliver(daemon, daemon.publish, messages("sales", 0, SOUND))
        daemon.stop()
        daemon.launch([*TRIGG[:-1], DEFECTS + TRIGG[-1], "run", str(daemon.config_path)])
        daemon.wait_for(daemon.ready)
        daemon.publish(messages("other", 0, END))
        deliver(daemon, daemon.publish, messages("sales", SOUND, END))
        daemon.wait_for(lambda: daemon.metric("trigg_engine_failures") == 3, "the failures")
        yield daemon


def test_failures_show_and_a_mended_daemon_applies_every_record(failed):
    status, text = failed.request("/readyz")
    assert status == 503
    assert "The engine has failed on the feed \\\"other\\\" (KeyError('no such thing')), and on 2 more" in text
    before, kept = series_of(failed, "sales"), snapshots(failed)
    logged = [json.loads(line) for line in failed.log().splitlines() if "The engine failed" in line]
    assert sorted((line["feed"], line["series"]) for line in logged) == sorted(
        [("other", ""), ("sales", before["tea"]["id"]), ("sales", before["milk"]["id"])]
    )
    assert all(error in failed.log() for error in ("KeyError", "ZeroDivisionError", "LookupError"))
    assert (failed.stop(), snapshots(failed)) == (0, kept)

    failed.start()
    failed.wait_for_count(2 * len(SKUS) * END)
    assert failed.metric("trigg_engine_failures") == 0
    for feed in ("sales", "other"):
        assert {sku: [step["value"] for step in each["history"]] for sku, each in series_of(failed, feed).items()} == {
            sku: [demand(sku, day) for day in range(END - 1)] for sku in SKUS
        }
    assert series_of(failed, "sales")["salt"]["history"] == before["salt"]["history"]


def test_forgetting_the_series_and_removing_the_feed_clear_them(failed):
    series, kept = series_of(failed, "sales"), snapshots(failed)
    for sku in ("tea", "milk"):
        assert failed.request(f"/api/v1/series/{series[sku]['id']}/forget", data=b"")[0] == 200
    assert failed.metric("trigg_engine_failures") == 1
    failed.reload(SALES)
    failed.wait_for(failed.ready)
    assert failed.stop() == 0
    assert snapshots(failed) != kept
