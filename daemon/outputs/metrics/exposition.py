"""Prometheus' text format, written a column at a time: no Python code runs for each sample."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress

import msgspec
import numpy as np

from trigg.daemon.outputs.labels import label_text
from trigg.numeric.arrays import Floats

CHUNK = 5000
"""Samples written between two chances for the event loop to do something else."""


@dataclass(frozen=True)
class Column:
    """A sample for each of many series. One that is not finite is left out."""

    labels: list[bytes]
    values: Floats
    more: Mapping[str, str] = field(default_factory=dict)
    """Labels that all of them have besides."""


def gauge(name: str, meaning: str, columns: Iterable[Column]) -> Iterator[bytes]:
    """The text of one metric, in pieces."""
    yield f"# HELP {name} {meaning}\n# TYPE {name} gauge\n".encode()
    opening = f"{name}{{".encode()
    for column in columns:
        closing = b"," + label_text(column.more) + b"} " if column.more else b"} "
        for start in range(0, len(column.labels), CHUNK):
            part = slice(start, start + CHUNK)
            yield _samples(opening, column.labels[part], closing, column.values[part])


def _samples(opening: bytes, labels: list[bytes], closing: bytes, values: Floats) -> bytes:
    known = np.isfinite(values)
    if not known.all():
        labels, values = list(compress(labels, known.tolist())), values[known]
    if not labels:
        return b""
    pieces = [b"\n" + opening, b"", closing, b""] * len(labels)
    pieces[0] = opening
    pieces[1::4] = labels
    pieces[3::4] = msgspec.json.encode(values.tolist())[1:-1].split(b",")  # several times as fast as repr
    pieces.append(b"\n")
    return b"".join(pieces)
