"""Rows of every recursion as a release stored them, with what it forecast from them.

`python -m tests.models.stored_rows` adds to tests/data the cases that the present versions lack, and changes none.
"""

import json
from pathlib import Path

import numpy as np

from trigg.models import recursion as single
from trigg.models.joint import recursion as joint
from trigg.models.joint.registry import joint_model_from
from trigg.models.model import Seasons
from trigg.models.registry import model_from

KINDS = {"models": single, "group-models": joint}
FITTED, LEADS = 96, 6


def path_of(kind):
    return Path(__file__).parents[1] / f"data/rows-of-{kind}-{KINDS[kind].VERSION}.jsonl"


def stored(kind):
    """The cases of today's version, by name."""
    lines = path_of(kind).read_text().splitlines() if path_of(kind).exists() else []
    return {case["name"]: case for case in map(json.loads, lines)}


def carry_on(kind, row, values):
    """All that a row forecasts as it takes the values, with its level moved half way through, and after them."""
    recursion, row, values = KINDS[kind], np.array(row, float), np.array(values, float)
    recursion.load(row)
    found = []
    for t, value in enumerate(values):
        if kind == "models":
            found += [row[[single.FORECAST]], ahead := np.empty((2, LEADS))]
            single.project(row, *ahead)
        else:
            found += [joint.project(row, 2), expected := np.empty(len(value))]
            joint.expect(row, value, expected)
        recursion.step(row, value)
        if t == len(values) // 2:
            recursion.shift(row, 3.0 if kind == "models" else np.arange(3.0, 3 + len(value)))
    return np.concatenate([each.ravel() for each in found])


def _cases():
    """The kind, setting and values of each case, by name."""
    random, t = np.random.default_rng(0), np.arange(FITTED + 14)
    noise, season = random.normal(size=(4, len(t))), np.array([1.2, 0.9, 0.7, 1.2])[t % 4]
    sales = (100 + 0.5 * t + 2 * noise[0].cumsum()) * season + 2 * noise[1]
    sparse = np.where(noise[2] > 0.4, np.ceil(4 * noise[3] ** 2), 0)
    spiky = sales + 900 * np.isin(t, (30, 60, FITTED + 1))
    walks = 50 + (noise[0] + noise[1:]).cumsum(axis=1).T + random.normal(size=(len(t), 3))
    related = walks + 15 * season[:, None]
    driven = np.column_stack([20 + 3 * np.roll(walks[:, 0], 2) + noise[2] + 30 * np.isin(t, (50, 99)), walks[:, 0]])
    pair = {"name": "combination", "members": ["naive", "ses", "holt"]}
    models = {
        **{name: (name, sales) for name in ("auto", "arrses", "harmonic", "theta", "trend", "ararma")},
        "auto with spikes": ("auto", spiky),
        "auto on sparse demand": ("auto", sparse),
        **{each: ({"name": "croston", "variant": each}, sparse) for each in ("sba", "tsb")},
        **{
            each: ({"name": "holt_winters", "seasonal": each, "alpha": 0.3, "beta": 0.1, "phi": 0.9}, sales)
            for each in ("additive", "multiplicative")
        },
        "arima": ({"name": "arima", "order": [1, 1, 1], "seasonal_order": [0, 1, 1], "power": 0}, sales),
        "adaptive_filter": ({"name": "adaptive_filter", "lags": 4, "errors": 2}, sales / 100),
        "aep": ("aep", sales / 100),
        "kalman": ({"name": "kalman", "harmonics": 1, "damped": True}, sales),
        "brown": ({"name": "brown", "order": 2, "harmonics": 1}, sales),
        "gompertz": ({"name": "trend", "curve": "gompertz"}, sales),
        **{each: (pair | {"weights": each, "window": 5}, sales) for each in ("absolute", "smoothed", "covariance")},
    }
    pulses = [{"shape": "pulse", "at": [50, 99]}, {"shape": "step", "at": 70}]
    groups = {
        **{name: (name, related) for name in ("mexps", "var", "cdls", "statespace", "auto")},
        "combination": ({"name": "combination", "models": ["mexps", "var"]}, walks),
        "transfer": ({"name": "transfer", "noise": "ses", "interventions": pulses}, driven),
    }
    return {"models": models, "group-models": groups}


def _add_missing():
    for kind, cases in _cases().items():
        build, known = model_from if kind == "models" else joint_model_from, stored(kind)
        for name, (setting, values) in cases.items():
            if name not in known:
                row = build(setting).fit(values[:FITTED].copy(), Seasons((4,), certain=False)).row
                later = values[FITTED:].round(2)
                later[4] = later.flat[-3] = np.nan
                forecasts = [float(f"{each:.10g}") for each in carry_on(kind, row, later)]
                case = {"name": name, "row": row.tolist(), "values": later.tolist(), "forecasts": forecasts}
                with path_of(kind).open("a") as file:
                    print(json.dumps(case, separators=(",", ":")), file=file)


if __name__ == "__main__":
    _add_missing()
