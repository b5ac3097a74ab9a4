"""CPU time and peak memory of `trigg replay` on made-up files of growing size, beside csv.reader alone.

python benchmarks/big_file.py [--rows 1000000 10000000] [--model ses]

A file has 10,000 daily series, one series after another, so that it must be sorted. Steps are written.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np

SERIES = 10_000
TRIGG = [sys.executable, "-c", "from trigg.daemon.cli.main import main; main()"]


def write_file(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    days = (np.datetime64("2020-01-01") + np.arange(max(rows // SERIES, 1))).astype(str).tolist()
    with path.open("w") as out:
        out.write("date,sku,qty\n")
        for sku in range(SERIES):
            values = rng.normal(100, 5, len(days)).tolist()
            out.writelines(f"{day},sku{sku},{value:.2f}\n" for day, value in zip(days, values, strict=True))


def replay(path: Path, model: str) -> tuple[float, float]:
    """CPU seconds and peak MiB."""
    flags = ["--time", "date", "--value", "qty", "--label", "sku", "--model", model, "--steps", os.devnull]
    child = subprocess.Popen(
        [*TRIGG, "replay", str(path), *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("trigg replay failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--model", default="ses")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "big.csv")
        write_file(path, 10 * SERIES)
        replay(path, arguments.model)  # compiles the kernels, if need be
        for rows in arguments.rows:
            write_file(path, rows)
            start = time.process_time()
            with path.open(newline="") as text:
                deque(csv.reader(text), maxlen=0)
            peer = time.process_time() - start
            seconds, memory = replay(path, arguments.model)
            print(f"{rows:>11,} rows  {seconds:6.1f} s ({seconds / peer:.0f} times csv.reader)  {memory:5.0f} MiB")


if __name__ == "__main__":
    main()
