"""The time and memory of a first start on another release's state: python -m benchmarks.upgrade FOLDER

To make the folder, run this in a checkout of that release, with its Python:

    from benchmarks.fleet import Fleet
    Fleet("auto", 1_000_000).move_to(pathlib.Path("FOLDER"))

The folder is upgraded in place.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.fleet import CONFIG
from benchmarks.load import memory
from benchmarks.startup import seconds
from tests.clusters import cpu_seconds
from tests.servers import Daemon


def main(state):
    with tempfile.TemporaryDirectory() as folder:
        daemon = Daemon(folder, CONFIG, ready=False)
        daemon.state.symlink_to(state.resolve())
        with daemon:
            taken = seconds(lambda: daemon.wait_for(daemon.ready, "the upgrade", 3600))
            used, peak = cpu_seconds(daemon.process), memory(daemon.process, "VmHWM") / 1000
            print(daemon.log(), f"{daemon.metric('trigg_series'):,.0f} series", sep="")
            print(f"ready in {taken:.0f} s, of which {used:.0f} s on the processor; at most {peak:.2f} GB")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
