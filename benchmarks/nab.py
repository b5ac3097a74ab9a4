"""The Numenta Anomaly Benchmark's standard score, for the alarms that Trigg raises.

python -m benchmarks.nab FOLDER, where FOLDER has NAB's data files and windows.json, its labelled windows by file.
Rows are taken as five minutes apart, and one budget serves all files.
"""

import csv
import json
import math
import sys
from datetime import datetime
from pathlib import Path

import numpy as np

from trigg.daemon.engine.contract.records import Close, Observations
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import MINUTE

FALSE_ALARM = 0.11


def alarms(values, budget):
    engine, rows = Engine([Feed(name="nab", period="5m", false_alarm_every=budget)]), np.arange(len(values))
    engine.apply(Observations("nab", ["{}"], np.zeros_like(rows), rows * 5 * MINUTE, values))
    engine.apply(Close("nab"))
    return [int(datetime.fromisoformat(e.time).timestamp()) // 300 for e in engine.take_events() if e.type == "alarm"]


def worth(position):
    """NAB's sigmoid: near 1 at a window's start (−1), 0 at its end, and −1 well past it."""
    return -math.tanh(2.5 * position) if position <= 3 else -1.0


def points(length, windows, raised):
    """A window earns by its first alarm, or loses 1. An alarm outside costs less just after a window."""
    probation = min(int(0.15 * length), 750)
    raised, total = [row for row in raised if row >= probation], 0.0
    for first, last in (window for window in windows if window[1] >= probation):
        hit = next((row for row in raised if first <= row <= last), None)
        total += -1 if hit is None else worth((hit - last - 1) / (last - first + 1)) / worth(-1)
    outside = [row for row in raised if not any(first <= row <= last for first, last in windows)]
    for row in outside:
        past = [(row - last) / (last - first) for first, last in windows if last < row]
        total += FALSE_ALARM * worth(past[-1] if past else math.inf)
    return total, len(outside), length - probation


def main(folder):
    files = []
    for name, spans in json.loads((folder / "windows.json").read_text()).items():
        times, values = zip(*list(csv.reader((folder / name).read_text().splitlines()))[1:], strict=True)
        files.append((np.array(values, float), sorted((times.index(a[:19]), times.index(b[:19])) for a, b in spans)))
    count = sum(len(windows) for _, windows in files)
    for budget in (300, 1000, 3000, 10_000):
        total, outside, rows = np.sum([points(len(y), windows, alarms(y, budget)) for y, windows in files], axis=0)
        print(f"budget {budget}: {50 * (total + count) / count:.1f}, with {outside * budget / rows:.2f} of it spent")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
