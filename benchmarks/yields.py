"""The three US yields: the models of a group at leads 1, 2, 4 and 6, with and without refitting on T².

    python benchmarks/yields.py

Each model is fitted to the first 48 quarters, and forecasts from each of the 40 origins that follow. Its state is
updated every quarter. It is fitted again never, when T² passes its 5% limit, or every quarter.
"""

from importlib.resources import files

import numpy as np

from trigg.models.joint import recursion
from trigg.models.joint.model import covariance
from trigg.models.joint.registry import joint_model_from
from trigg.models.model import Seasons
from trigg.monitors.t2.chart import update, workspace
from trigg.monitors.t2.settings import limits_for
from trigg.monitors.t2.state import new_chart

FITTED, LEADS = 48, np.array([1, 2, 4, 6])
MODELS = ("mexps", "var", "cdls", "statespace", "combination", "auto")
POLICIES = ("never", "on T²", "every quarter")


class Charted:
    """A fitted model, and a T² chart that has learned from its errors."""

    def __init__(self, model, history):
        fit = model.fit(history, Seasons((4,), certain=False))
        errors, members = fit.errors(history), history.shape[1]
        self.row, self._scale = fit.row, np.sqrt(np.diag(covariance(errors)))
        self._limits = limits_for(["t2"], 20, members)
        self._chart, self._work = new_chart(members, self._limits.length), workspace(members)
        for each in errors:
            self._signals(each)

    def step(self, values):
        """Learn from a quarter, and say whether the chart signalled."""
        errors = values - recursion.forecasts_of(self.row)
        recursion.step(self.row, values)
        return self._signals(errors)

    def _signals(self, errors):
        return update(self._chart, self._limits, errors / self._scale, np.zeros(len(errors)), self._work) >= 1


def mean_squares(forecasts, yields):
    """For each lead, over the origins and the three series. `forecasts` go by origin, lead and series."""
    return [
        np.mean((yields[FITTED + lead - 1 :] - forecasts[: len(forecasts) - lead + 1, lead - 1]) ** 2) for lead in LEADS
    ]


def roll(name, policy, yields):
    """The mean squared errors, and how many fits there were."""
    model = joint_model_from(name)
    charted, fits, forecasts = Charted(model, yields[:FITTED]), 1, []
    for known in range(FITTED, len(yields)):
        forecasts.append(recursion.project(charted.row, LEADS.max()))
        signalled = charted.step(yields[known])
        if known + 1 < len(yields) and (policy == "every quarter" or (policy == "on T²" and signalled)):
            charted, fits = Charted(model, yields[: known + 1]), fits + 1
    return mean_squares(np.array(forecasts), yields), fits


def main():
    source = (files("trigg.daemon.demo") / "classic/yields.csv").read_text().splitlines()
    yields = np.loadtxt(source, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    print("Three yields: mean squared error by lead")
    print("| model | refit | fits |", " | ".join(map(str, LEADS)), "|\n|---|---|---|---|---|---|---|")
    last = np.repeat(yields[FITTED - 1 : -1, None], LEADS.max(), axis=1)
    rows = [("last value", "", mean_squares(last, yields), "")]
    rows += [(name, policy, *roll(name, policy, yields)) for name in MODELS for policy in POLICIES]
    for name, policy, errors, fits in rows:
        print(f"| {name} | {policy} | {fits} |", " | ".join(f"{error:.3f}" for error in errors), "|")


if __name__ == "__main__":
    main()
