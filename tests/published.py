"""Published series, and values that independent tools computed from them."""

import json
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
CLASSIC = ROOT / "daemon/demo/classic"
REFERENCE = json.loads((ROOT / "tests/data/reference.json").read_text())


def classic(name):
    """The values of a classic series: a vector, or a column for each series of the file."""
    return np.genfromtxt(CLASSIC / f"{name}.csv", delimiter=",", skip_header=1)[:, 1:].squeeze().copy()
