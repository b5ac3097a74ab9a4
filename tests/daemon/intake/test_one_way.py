"""The same receipts give the same totals as messages, and from files through replay, import and publish."""

import contextlib
import csv
import json
import random
from collections import Counter
from datetime import datetime, timedelta

import pytest

from tests.commands import replayed_steps, trigg
from tests.decoding import message, through_engine
from tests.servers import Mosquitto, subscriber, wait_for
from trigg.daemon.config.load import load_config
from trigg.daemon.service.pipeline.importing import replayed
from trigg.daemon.store.sqlite import SqliteStore

CONFIG = """
[mqtt]
url = "{url}"
[[feed]]
name = "sales"
topic = "tills/{{store}}/{{+till}}"
records = "lines"
labels = {{ sku = "sku" }}
label_defaults = {{ sku = "other" }}
{identity}
where = {{ type = ["sale", "void"] }}
negate = {{ type = "void" }}
period = "1d"
timezone = "Europe/London"
day_starts = "04:00"
model = "ses"
inventory = {{ lead_time = 2, stock = "stock" }}
{measure}
[[feed]]
name = "stock"
topic = "stock/{{store}}/{{sku}}"
period = "1d"
"""
IDENTITIES = ('time = "date+clock"\nid = ["{till}", "$.no"]', 'time = "at"\nid = ["till", "no", "at"]')
MEASURES = {
    'aggregate = "sum"\nvalue = "qty"': lambda line: line["qty"],
    'aggregate = "sum"\nvalue = "qty * price * 0.5"': lambda line: line["qty"] * line["price"] / 2,
    'aggregate = "count"': lambda line: 1,
}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


def receipts(rng):
    """Over the night in which the clocks go forward. Tills number their own receipts, and send some again."""
    sent, numbers, moment = [], Counter(), datetime(2025, 3, 27, 12)
    for _ in range(40):
        moment += timedelta(minutes=rng.randrange(1, 400))
        till = rng.choice(["leeds", "york"]), rng.choice("12")
        numbers[till] += 1
        lines = [
            {"sku": rng.choice(["tea", "tea", "thé, vert", None]), "qty": rng.choice([2, 2, -1, 5]), "price": 1.25}
            for _ in range(rng.randint(1, 4))
        ]
        head = {
            "store": till[0],
            "till": till[1],
            "no": numbers[till],
            "type": rng.choice(["sale"] * 4 + ["void", "quote"]),
        }
        sent.append(
            head | {"date": f"{moment:%Y-%m-%d}", "clock": f"{moment:%H:%M}", "at": moment.isoformat(), "lines": lines}
        )
        if len(sent) > 2 and sent[-1]["type"] != "quote" and rng.random() < 0.2:
            sent.append(sent[-2])
    return sent


def by_hand(sent, measure):
    totals = Counter()
    for receipt in {(each["store"], each["till"], each["no"]): each for each in sent}.values():
        day = datetime.fromisoformat(f"{receipt['date']} {receipt['clock']}") - timedelta(hours=4)
        sign = {"sale": 1, "void": -1, "quote": 0}[receipt["type"]]
        for line in receipt["lines"]:
            totals[line["sku"] or "other", receipt["store"], f"{day:%Y-%m-%d}"] += sign * measure(line)
    return {key: total for key, total in totals.items() if total}


def written(sent, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        if path.suffix == ".jsonl":
            file.writelines(json.dumps(receipt) + "\n" for receipt in sent)
        else:
            rows = [{**receipt, **line} for receipt in sent for line in receipt["lines"]]
            writer = csv.DictWriter(file, [name for name in rows[0] if name != "lines"], extrasaction="ignore")
            writer.writeheader()
            writer.writerows(rows)
    return path


def totals_of(steps):
    return {(*step[0], step[1][:10]): float(step[2]) for step in steps if float(step[2] or 0)}


@pytest.mark.parametrize("seed", range(12))
def test_the_same_receipts_give_the_same_totals_every_way(broker, tmp_path, seed):
    sent, (setting, measure) = receipts(random.Random(seed)), list(MEASURES.items())[seed % 3]
    expected, config = by_hand(sent, measure), tmp_path / "trigg.toml"
    config.write_text(CONFIG.format(url=broker.url, measure=setting, identity=IDENTITIES[seed // 6]))
    arguments = written(sent, tmp_path / ("a.csv", "a.jsonl")[seed % 2]), "--config", config, "--feed", "sales"

    def live(messages):
        series, _ = through_engine(load_config(config).feeds[0], messages, lambda labels: tuple(labels.values()))
        return totals_of((name, *step) for name, steps in series.items() for step in steps)

    assert live([message(each, f"tills/{each['store']}/{each['till']}") for each in sent]) == expected

    steps = replayed_steps(*arguments)
    assert totals_of(((step["sku"], step["store"]), step["time"], step["value"]) for step in steps) == expected

    assert trigg("import", *arguments).status == 0
    with contextlib.closing(SqliteStore(tmp_path / "trigg-data", 100)) as store:
        view = replayed(store).feeds["sales"]
        kept = [step for row in view.rows() for step in view.history(row)]
    assert totals_of((step["labels"].values(), step["time"], step["value"]) for step in kept) == expected

    with subscriber(broker.port, "tills/#") as received:
        ran = trigg("publish", *arguments)
        assert ran.status == 0, ran.err
        wait_for(lambda: len(received) == int(ran.out.split()[1]))
    assert live([message(each.payload, each.topic) for each in received]) == expected
