"""The CSV of `--steps`: a row for each closed period of each series."""

from typing import TextIO

import msgspec

from trigg.daemon.config.labels import STEP_COLUMNS
from trigg.daemon.engine.contract.records import labels_of
from trigg.daemon.engine.forecast.steps import Steps
from trigg.daemon.intake.files.writing import csv_cell
from trigg.numeric.arrays import Floats


class StepsFile:
    """Writes the header at once, and steps as they come."""

    def __init__(self, out: TextIO, label_names: tuple[str, ...], keys: list[str]) -> None:
        self._out = out
        self._labels = {
            key: "".join(f",{csv_cell(labels[name])}" for name in label_names)
            for key, labels in zip(keys, map(labels_of, keys), strict=True)
        }
        time, *others = STEP_COLUMNS
        out.write(",".join([time, *map(csv_cell, label_names), *others]) + "\n")

    def write(self, steps: Steps) -> None:
        """Add these rows."""
        if not len(steps):
            return
        heads = map(str.__add__, steps.periods.texts(steps.times), map(self._labels.__getitem__, steps.keys))
        numbers = map(_cells, (steps.value, steps.forecast, steps.lower, steps.upper, steps.score))
        models = {model: csv_cell(model) for model in set(steps.model)}
        rows = zip(heads, *numbers, map(models.__getitem__, steps.model), steps.state, strict=True)
        self._out.write("\n".join(map(",".join, rows)) + "\n")


def _cells(numbers: Floats) -> list[str]:
    """The shortest digits that read back exactly, and nothing for NaN. JSON's encoder is far quicker than repr."""
    text = msgspec.json.encode(numbers.tolist()).decode()[1:-1] + ","
    return text.replace("null", "").replace(".0,", ",").split(",")[:-1]
