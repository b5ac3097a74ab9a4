"""What a daemon does before a feed's first value, and with it."""

import json
from datetime import UTC, datetime, timedelta

from tests.commands import trigg
from tests.decoding import NOW, at, feed, message
from tests.servers import Daemon, Mosquitto
from trigg.daemon.engine.contract.records import Outage
from trigg.daemon.intake.payloads.decoder import Decoder
from trigg.daemon.service.pipeline.first_values import FirstValues
from trigg.daemon.service.pipeline.journal import for_feeds
from trigg.daemon.store.interface import Commit

CONFIG = """
[[feed]]
name = "sales"
topic = "sales"
period = "1d"
aggregate = "sum"
model = "ses"
[[feed]]
name = "orders"
topic = "orders"
"""


def test_the_days_after_an_import_are_missing_and_a_feed_with_no_value_says_what_to_set(tmp_path):
    today = datetime.now(UTC).date()
    rows = "".join(f"{today - timedelta(days)},{100 + days % 3}\n" for days in range(60, 20, -1))
    (tmp_path / "history.csv").write_text("date,value\n" + rows)
    with Mosquitto(tmp_path) as broker:
        daemon = Daemon(tmp_path, CONFIG, broker)
        assert trigg("import", tmp_path / "history.csv", "--config", daemon.config_path, "--feed", "sales").status == 0
        with daemon:
            now = datetime.now(UTC).isoformat()
            broker.publish([("orders", '{"id": 7, "qty": 2}'), ("sales", json.dumps({"value": 9, "time": now}))])
            [series] = daemon.get_all("series")

            def history():
                return [step["value"] for step in daemon.get(f"/api/v1/series/{series['id']}")["history"]]

            daemon.wait_for(lambda: len(history()) > 55, "the days since the import")
            assert set(history()[40:]) == {None}
            assert 'Feed "orders": No value was found at "value". Set value = "qty".' in daemon.command("status").stdout
            assert "Set value" in daemon.log()
            assert "No value was found" in daemon.request("/")[1]
            assert daemon.count("rejected") == 0


def outages(notes, payloads, has_run=False):
    config = feed(period="1d", aggregate="sum")
    watch, messages = FirstValues(lambda name: notes.get(name, b""), has_run), list(map(message, payloads))
    watch.use([config])
    watch.review(messages, Decoder([config]).decode(messages), commit := Commit(), NOW)
    notes.update(commit.metadata)
    return commit.records


def test_the_period_in_which_live_data_start_is_unseen_but_only_at_the_first_start():
    notes = {}
    assert outages(notes, []) == []
    assert outages(notes, ["1"], has_run=True) == [Outage(NOW, NOW, feeds=["f"])]
    assert outages(notes, ["1"], has_run=True) == []
    assert outages({}, ["1"], has_run=True) == []


def test_one_feed_s_start_leaves_the_session_s_other_feeds_alone():
    [outage] = outages({}, ["1"])
    assert for_feeds(outage, "main", {"f": ["main"], "other": ["main"]}).feeds == ["f"]


def test_a_backlog_is_judged_from_its_first_period():
    def after_import(day):
        return outages({"imported": b'{"f": %d}' % at("2025-06-01")}, [{"value": 1, "time": f"{day}T09:00"}])

    assert outages({}, [{"value": 1, "time": "2025-11-20T00:00"}]) == []
    assert after_import("2025-06-01") == []
    assert after_import("2025-06-05") == [Outage(at("2025-06-01"), at("2025-06-05") - 1, feeds=["f"])]
