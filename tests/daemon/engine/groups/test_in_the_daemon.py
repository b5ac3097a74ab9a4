import csv
import json

import pytest

from tests.published import CLASSIC
from tests.servers import Daemon

YIELDS = CLASSIC / "yields.csv"
SETTINGS = """
[[feed]]
name = "yields"
topic = "yields/{series}"
period = "1q"
model = "ses"
grace = "20s"

[[group]]
name = "rates"
feed = "yields"
members = { series = ["treasury_bills", "commercial_paper", "corporate_bonds"] }
false_alarm_every = 20
"""


def test_a_group_that_is_restarted_half_way_gives_the_steps_and_events_of_a_replay(tmp_path):
    rows = list(csv.DictReader(YIELDS.read_text().splitlines()))
    rows.append(rows[-1] | {"time": "1969-01-20"})  # closes the last quarter, as the end of a file does
    names = list(rows[0])[1:]
    messages = [(f"yields/{name}", {"time": row["time"], "value": float(row[name])}) for row in rows for name in names]
    with Daemon(tmp_path, SETTINGS) as daemon:
        daemon.command("replay", YIELDS, "--config", "trigg.toml", "--steps", "steps.csv", "--events", "events.jsonl")
        events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
        for number, half in enumerate((messages[:130], messages[130:])):
            if number:
                assert daemon.stop() == 0
                daemon.start()
            daemon.publish(half)
            daemon.wait_for_count(len(messages) if number else len(half))
        daemon.wait_for(lambda: len(daemon.get_all("events")) >= len(events))
        bills = next(each for each in daemon.get_all("series") if each["labels"] == {"series": names[0]})
        daemon.wait_for(lambda: daemon.get(f"/api/v1/series/{bills['id']}")["history"][87]["model"] == "mexps")
        history, stored = daemon.get(f"/api/v1/series/{bills['id']}")["history"], daemon.get_all("events")
    steps = [
        row for row in csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()) if row["series"] == names[0]
    ]
    for name in ("forecast", "upper"):
        assert [step[name] for step in history[20:]] == pytest.approx([float(s[name]) for s in steps[20:]], rel=1e-5)
    assert [event for event in stored if "group" in event] == [event for event in events if "group" in event] != []
