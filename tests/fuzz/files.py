"""Coverage-guided fuzzing of the readers of data files and of the configuration file.

python -m tests.fuzz.files -max_total_time=60
"""

import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.load import load_config
from trigg.daemon.engine.contract.records import EARLIEST, LATEST
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.reader import read_file

FEED = FeedConfig(name="f", topic="t/{sku}", timezone="Europe/London")
WAYS = [
    (FileOptions(infer_period=True, skip_bad_rows=True), False),
    (FileOptions(wide=True, day_first=True, decimal=",", id="1"), True),
]
SEEDS = [
    b"time,sku,value\n2025-10-26T01:30:00,a,1.5\n2025-10-26 01:30Z,b,\n",
    b'Title\r\n\r\nDate;Time;Qty\r\n31.03.2025;8:26 pm;"1.234,5 \x80"\r\n01.04.25;09:00;(3)\r\n',
    b"sku\tMar-98\t2025Q1\t2025-W09\n007\t1\t2\t3\n",
    b'{"time": 1700000000, "a": {"b": [1.5]}, "sku": "x"}\n{"time": 45000.5, "sku": null}\n',
    b"year,month,y\n2025,1,5\n2025,2,6\n",
    b'[mqtt]\nurl = "mqtt://${A:-b}:1"\n[[feed]]\nname = "a"\ntopic = "a/{b}/#"\nvalue = { x = "a[0]" }\n',
]


def check_file(data):
    """A file gives observations that are fit for the engine, or an InputError."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        with suppress(InputError):
            load_config(Path(file.name), check_engine=False)
        for options, configured in WAYS:
            with suppress(InputError):
                found = read_file(Path(file.name), FEED, options, configured=configured)
                assert len(found.series) == len(found.times) == len(found.values) > 0
                assert set(found.series.tolist()) == set(range(len(found.keys)))
                assert np.all(np.diff(found.times) >= 0)
                assert EARLIEST < found.times[0] <= found.times[-1] < LATEST
                assert not np.isinf(found.values).any()


if __name__ == "__main__":
    from tests.fuzz.harness import fuzz

    fuzz(check_file, SEEDS)
