"""How often the reorder point covers the demand of the lead time that follows.

python -m benchmarks.reorder FILE, where FILE has the till lines of UCI Online Retail (Chen, Sain and Guo, 2012).
"""

import csv
import sys
from collections import defaultdict

import numpy as np

from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.contract.settings import Feed, Supply
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY

FIRST_ORIGIN = 13  # weeks of a series' own history


def weekly_totals(path):
    """A row for each item, NaN before its first line. The last week, which is incomplete, is left out."""
    totals = defaultdict(float)
    with open(path, newline="") as lines:  # noqa: PTH123
        for line in csv.DictReader(lines):
            week = (np.datetime64(line["InvoiceDate"][:10]).astype(int) + 3) // 7
            totals[line["StockCode"], week] += float(line["Quantity"])
    items, weeks = (np.unique([key[part] for key in totals]) for part in (0, 1))
    table = np.full((len(items), weeks[-1] - weeks[0] + 1), np.nan)
    for (item, week), total in totals.items():
        table[np.searchsorted(items, item), week - weeks[0]] = total
    return np.where(np.cumsum(~np.isnan(table), axis=1) > 0, np.nan_to_num(table), np.nan)[:, :-1]


def coverage(table, lead_time=4, service_level=0.95, period="1w", days=7):
    """The share of lead times covered, over every series and origin."""
    supply = Supply(lead_time=lead_time, service_level=service_level)
    engine = Engine([Feed(name="demand", period=period, aggregate="sum", grace="0s", inventory=supply)])
    keys, covered = [series_key({"item": str(item)}) for item in range(len(table))], []
    for origin in range(table.shape[1] - lead_time):
        items, start = np.flatnonzero(~np.isnan(table[:, origin])), (4 + origin * days) * DAY
        engine.apply(Observations("demand", keys, items, np.full(len(items), start), table[items, origin]))
        engine.apply(Close("demand", start + days * DAY))
        items, view = (
            np.flatnonzero(np.sum(~np.isnan(table[:, : origin + 1]), axis=1) >= FIRST_ORIGIN),
            engine.feeds["demand"],
        )
        if len(items):
            point = view.inventory(np.array([view.row_of(keys[item]) for item in items])).reorder_point
            covered.append(table[items, origin + 1 : origin + 1 + lead_time].sum(axis=1) <= point)
    return np.concatenate(covered).mean()


if __name__ == "__main__":
    totals = weekly_totals(sys.argv[1])
    for level in (0.8, 0.9, 0.95, 0.99):
        print(
            f"the {level:.0%} reorder point covers {coverage(totals, service_level=level):.1%} of four-week lead times"
        )
