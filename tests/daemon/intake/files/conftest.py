import math

import pytest

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import labels_of
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.reader import read_file


class Files:
    """Reads text or bytes as a file. `feed` holds feed settings, and the other keywords are file options."""

    def __init__(self, folder):
        self.path = folder / "sales.csv"

    def read(self, content, feed=None, configured=False, **options):
        self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        settings = FeedConfig(**{"name": "f", "topic": "t", **(feed or {})})
        return read_file(self.path, settings, FileOptions(infer_period=True, **options), configured=configured)

    def rows(self, content, **options):
        """Time, labels' values and value of each observation."""
        data = self.read(content, **options)
        times = [text.removesuffix("T00:00") for text in data.times.astype("M8[us]").astype("M8[m]").astype(str)]
        labels = [labels_of(data.keys[position]).values() for position in data.series]
        values = [None if math.isnan(value) else value for value in data.values.tolist()]
        return [(time, *own, value) for time, own, value in zip(times, labels, values, strict=True)]

    def refusal(self, content, **options):
        with pytest.raises(InputError) as caught:
            self.read(content, **options)
        return str(caught.value).replace(str(self.path), "sales.csv")


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
