"""The performance table: python -m benchmarks.table [NAME ...]

Each name is a module here whose `measure()` yields Rows. Run it on an otherwise idle machine.
"""

import argparse
import importlib
import os
import platform
import re
from pathlib import Path
from typing import NamedTuple

MODULES = (
    "throughput",
    "steps",
    "million",
    "scrape",
    "startup",
)


class Row(NamedTuple):
    measure: str
    trigg: str
    peer: str
    result: str
    target: str
    met: bool


def hardware() -> str:
    processors = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", processors.read_text()) if processors.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, {memory:.0f} GiB, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(MODULES)}; default all")
    names = parser.parse_args().names or MODULES
    if unknown := set(names) - set(MODULES):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    print(f"{hardware()}\n\n| measure | Trigg | peer | result | target | met |\n|---|---|---|---|---|---|", flush=True)
    for name in names:
        for *cells, met in importlib.import_module(f"benchmarks.{name}").measure():
            print(f"| {' | '.join(cells)} | {'yes' if met else 'no'} |", flush=True)


if __name__ == "__main__":
    main()
