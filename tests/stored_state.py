"""Writes the stored state that later releases must open: python -m tests.stored_state

It has a snapshot, journal records after that, events, an open alarm and a rejected message. Write it once for each
released format, and never again.
"""

import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path

from tests.servers import Daemon
from trigg.daemon.store.formats import FORMAT

FOLDER = Path(__file__).parent / "data"
CONFIG = """
[[feed]]
name = "sales"
topic = "sales/{sku}"
id = "receipt"
period = "1d"
aggregate = "sum"

[[group]]
name = "basket"
feed = "sales"
members = { sku = ["tea", "milk"] }
"""
SKUS, SNAPSHOT_DAY, LAST_DAY = ("tea", "milk", "sugar"), 90, 100


def sold(sku, day):
    """A weekly pattern with a little scatter. Sugar triples just before the last day."""
    usual = 40 + 10 * (day % 7 >= 5) + (day * day + 3 * len(sku) * day) % 11 // 2
    return 3 * usual if sku == "sugar" and day >= LAST_DAY - 3 else usual


def sales(first, last):
    return [
        (
            f"sales/{sku}",
            {"time": f"{date(2025, 1, 6) + timedelta(day)}T12:00", "value": sold(sku, day), "receipt": day},
        )
        for day in range(first, last)
        for sku in SKUS
    ]


def write(archive):
    with tempfile.TemporaryDirectory() as folder, Daemon(folder, CONFIG) as daemon:
        daemon.publish([("sales/tea", "{"), *sales(0, SNAPSHOT_DAY)])
        daemon.wait_for_count(len(SKUS) * SNAPSHOT_DAY)
        daemon.stop()
        daemon.start()
        daemon.publish(sales(SNAPSHOT_DAY, LAST_DAY))
        daemon.wait_for_count(len(SKUS) * LAST_DAY)
        assert daemon.command("backup", "copy").returncode == 0
        shutil.make_archive(str(archive).removesuffix(".zip"), "zip", Path(folder, "copy"))
    return archive


if __name__ == "__main__":
    print(write(FOLDER / f"state-format-{FORMAT}.zip"))
