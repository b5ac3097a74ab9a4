import json

import pytest

from tests.commands import replayed_steps, trigg
from tests.decoding import message, through_engine
from tests.servers import Mosquitto, free_port, subscriber, wait_for
from trigg.daemon.config.load import load_config

SALES = "when,store,sku,receipt,qty,price\n" + "".join(
    f"2025-03-{day} 09:30,007,{sku},r{day},{day},1.5\n" for day in range(31, 27, -1) for sku in ("tea", "thé vert")
)
FEEDS = {
    "captures": 'topic = "s/{store}/{sku}"\nvalue = "qty"\ntime = "when"\nid = "receipt"',
    "payload labels": 'topic = "s/{store}/+"\nlabels = { sku = "item.sku" }\nrecords = "lines"\ntime_format = "ms"',
    "several values": 'topic = "s/{store}/{sku}"\nvalue = ["qty", "price"]\ntime_format = "%d.%m.%Y %H:%M"',
    "whole topic": 'topic = "s/#"',
    "line protocol": 'topic = "s/{store}"\nformat = "influx"\nlabels = { sku = "sku" }\nvalue = "qty"',
    "SenML": 'topic = "s/{store}/{sku}"\nformat = "senml"',
    "SenML by name": 'topic = "s/#"\nformat = "senml"\nvalue = "qty"',
    "line protocol with all its tags": 'topic = "s/{store}"\nformat = "influx"',
}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


def write(folder, url, feed, rows=SALES):
    common = 'name = "s"\nperiod = "1d"\naggregate = "sum"\ntimezone = "Europe/London"\nmodel = "ses"'
    (folder / "a.toml").write_text(f'[mqtt]\nurl = "{url}"\n[[feed]]\n{common}\n{feed}')
    (folder / "a.csv").write_text(rows, encoding="utf-8")
    return folder / "a.csv", "--config", folder / "a.toml"


@pytest.mark.parametrize("form", FEEDS)
def test_the_daemons_decoder_gets_from_the_broker_what_replay_gets_from_the_file(broker, tmp_path, form):
    arguments = write(tmp_path, broker.url, FEEDS[form])
    with subscriber(broker.port, "s/#") as received:
        ran = trigg("publish", *arguments)
        assert ran.out.startswith("Published 8 messages"), ran.err
        wait_for(lambda: len(received) == 8)
    assert {each.qos for each in received} == {1}
    messages = [message(each.payload, each.topic) for each in received]
    series, outcomes = through_engine(load_config(arguments[2]).feeds[0], messages)
    assert set(outcomes) == {"accepted"}
    live = [(time, value) for steps in series.values() for time, value in steps]
    assert sorted(live) == sorted((step["time"], float(step["value"])) for step in replayed_steps(*arguments))


def test_a_topic_and_a_broker_may_be_given_without_a_configuration(broker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("month,sku,n\n1959-02,tea,\n1959-01,tea,5\n")
    with subscriber(broker.port, "x/#") as received:
        assert trigg("publish", "a.csv", "--url", broker.url, "--topic", "x/{sku}", "--rate", "500").status == 0
        wait_for(lambda: len(received) == 2)
    assert [(each.topic, json.loads(each.payload)) for each in received] == [
        ("x/tea", {"time": "1959-01-01T00:00:00+00:00", "value": 5}),
        ("x/tea", {"time": "1959-02-01T00:00:00+00:00", "value": None}),
    ]


@pytest.mark.parametrize("sku", ["a/b", "a+b", "#"])
def test_a_label_that_a_topic_cannot_hold_stops_everything_before_the_first_message(broker, tmp_path, sku):
    ran = trigg("publish", *write(tmp_path, broker.url, FEEDS["captures"], SALES.replace("thé vert", sku)))
    assert ran.status == 2
    assert "may not hold /, + or #" in ran.err


def test_a_broker_that_is_not_there_is_a_failure_with_its_address(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    ran = trigg("publish", *write(tmp_path, f"mqtt://{address}", FEEDS["captures"]))
    assert ran.status == 1
    assert address in ran.err
