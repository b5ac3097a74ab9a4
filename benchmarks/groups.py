"""How well groups keep their budget of false alarms, how fast they see a change of correlation, and what they cost.

    python benchmarks/groups.py [MODEL [MEMBERS]]

All series are simulated. The members' own monitors are off, so that only the groups' alarms are counted.
"""

import sys
import time
from datetime import datetime

import numpy as np
from scipy import signal, stats

from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY

BUDGET, GROUPS, LENGTH, WARM, SETTLED = 500, 60, 1200, 25, 200
WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.3, 1.7, 0.5])


def correlated(random, shape, correlation):
    """Standard normal values by group, member and period, with one correlation between all members."""
    shared = random.normal(size=(shape[0], 1, shape[2]))
    return correlation**0.5 * shared + (1 - correlation) ** 0.5 * random.normal(size=shape)


def _lumpy(z, _):
    uniform = stats.norm.cdf(z)
    return np.where(uniform > 0.85, 1 + stats.poisson.ppf((uniform - 0.85) / 0.15, 5), 0)


FAMILIES = {
    "normal": lambda z, _: 100 + z,
    "student_3": lambda z, _: 100 + stats.t.ppf(stats.norm.cdf(z), 3),
    "joint_student_3": lambda z, random: 100 + z / np.sqrt(random.chisquare(3, z[:, :1].shape) / 3),
    "lognormal": lambda z, _: np.exp(3 + 0.8 * z),
    "autoregressive": lambda z, _: 100 + signal.lfilter([1], [1, -0.7], z),
    "random_walk": lambda z, _: 1000 + z.cumsum(axis=2),
    "poisson_2": lambda z, _: stats.poisson.ppf(stats.norm.cdf(z), 2),
    "weekly_poisson": lambda z, _: stats.poisson.ppf(stats.norm.cdf(z), 30 * np.resize(WEEK, z.shape[2])),
    "lumpy": _lumpy,
    "gaps": lambda z, random: np.where(random.random(z.shape) < 0.15, np.nan, 100 + z),
}


def replay(values, model):
    """The days of each group's alarms, and the engine."""
    groups, members, length = values.shape
    feed = Feed(name="f", period="1d", model="naive", monitors=(), false_alarm_every=BUDGET)
    items = tuple(map(str, range(members)))
    engine = Engine([feed], [Group(name="g", feed="f", by=("store",), members={"item": items}, model=model)])
    keys = [series_key({"store": str(store), "item": item}) for store in range(groups) for item in items]
    series, times = np.tile(np.arange(len(keys)), length), np.repeat(np.arange(length) * DAY, len(keys))
    engine.apply(Observations("f", keys, series, times, values.transpose(2, 0, 1).ravel()))
    engine.apply(Close("f"))
    alarms = [[] for _ in range(groups)]
    for event in engine.take_events():
        if event.type == "alarm" and event.group:
            alarms[int(event.labels["store"])].append(int(datetime.fromisoformat(event.time).timestamp()) // 86_400)
    return alarms, engine


def false_alarms(family, model, members, groups=GROUPS):
    """Alarms as a multiple of the budget, before SETTLED and after, and how many kept values their intervals cover."""
    random = np.random.default_rng(11)
    alarms, engine = replay(FAMILIES[family](correlated(random, (groups, members, LENGTH), 0.6), random), model)
    kept = [engine.groups["g"].history(row) for row in range(groups)]
    inside = [
        ((each.lower <= each.value) & (each.value <= each.upper))[np.isfinite(each.value + each.lower)] for each in kept
    ]
    edges = [WARM, SETTLED, LENGTH]
    early, later = np.histogram(np.concatenate(alarms), edges)[0] * BUDGET / groups / np.diff(edges)
    return early, later, np.concatenate(inside).mean()


def delays(before, after, model, members, groups=GROUPS):
    """Periods from a change of correlation to its alarm, the first counting as one; 101 for none within 100."""
    random = np.random.default_rng(12)
    halves = correlated(random, (groups, members, 400), before), correlated(random, (groups, members, 100), after)
    alarms, _ = replay(100 + np.concatenate(halves, axis=2), model)
    return np.array([min((day - 399 for day in days if day >= 400), default=101) for days in alarms])


def cost(model, members):
    """CPU microseconds for each period of each of 1,000 groups in control, their members' own work included."""
    values = 100 + correlated(np.random.default_rng(3), (1000, members, 340), 0.6)
    _, engine = replay(values[:, :, :140], model)
    keys, started = list(engine.feeds["f"].keys), time.process_time()
    for day in range(140, 340):
        engine.apply(
            Observations("f", keys, np.arange(len(keys)), np.full(len(keys), day * DAY), values[..., day].ravel())
        )
    return (time.process_time() - started) / 200 * 1000


def main(model="mexps", members=3):
    members = int(members)
    print(f"{model}, {members} members with correlation 0.6, false_alarm_every = {BUDGET}")
    for family in FAMILIES:
        early, later, coverage = false_alarms(family, model, members)
        print(f"  {family:16} false alarms / budget {early:.2f}, then {later:.2f}; intervals cover {coverage:.1%}")
    for before, after in ((0.9, 0), (0.6, 0), (0, 0.9), (0, 0.6)):
        found = delays(before, after, model, members)
        median, caught = np.median(found), np.mean(found <= 100)
        print(f"  correlation {before} to {after}: median {median:.0f} periods, {caught:.0%} within 100")
    if model == "mexps":
        print(f"  {cost(model, members):.1f} µs for each period of a group")


if __name__ == "__main__":
    main(*sys.argv[1:])
