"""A small feed of daily sales for clusters to watch. It has no cohorts, so that a jump alarms in every partition."""

from datetime import date, timedelta

from benchmarks.load import counted

ITEMS = 12
FEEDS = """
[[feed]]
name = "sales"
topic = "sales/{store}/{item}"
period = "1d"
grace = "1h"
aggregate = "sum"
model = "ses"
season = 1
on_loss = "alert"
publish_forecasts = true
cohorts = []

[[group]]
name = "pair"
feed = "sales"
by = ["store"]
members = { item = ["0", "1"] }
"""


def sales(store, days, jump_from=1000, items=ITEMS):
    return [
        (
            f"sales/{store}/{item}",
            {
                "time": f"{date(2024, 1, 1) + timedelta(day)}T12:00",
                "value": 50 + (day * day * (item + 3) + 5 * day) % 13 + 200 * (day >= jump_from),
            },
        )
        for day in days
        for item in range(items)
    ]


def publish(cluster, messages):
    asked = cluster.running()[0]
    total = counted(asked) + len(messages)
    cluster.broker.publish(messages)
    asked.wait_for(lambda: counted(asked) >= total, f"{total} observations")
    for queue in ("trigg_cohort_queue", "trigg_fit_queue"):
        asked.wait_for(lambda name=queue: not any(worker.metric(name) for worker in cluster.running()), queue)
    assert counted(asked) == total


def series(worker, query):
    return worker.get(f"/api/v1/series?q={query}")["series"]


def values_of(worker, query):
    (found,) = series(worker, query)
    return [step["value"] for step in worker.get(f"/api/v1/series/{found['id']}")["history"]]


def write_history(path, messages):
    lines = [",".join([body["time"], *topic.split("/")[1:], str(body["value"])]) for topic, body in messages]
    path.write_text("\n".join(["time,store,item,value", *lines]))
