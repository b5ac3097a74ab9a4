"""False alarms, interval coverage, delay and diagnosis, on seeded simulations run through the engine.

python -m benchmarks.alarms [budget|delay|diagnosis] [--model NAME] [--series N] [--budget N] [--seed N]
"""

import argparse
from collections import Counter
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.signal import lfilter

from trigg.daemon.engine.contract.records import Close, Observations, series_key
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.time.zones import DAY

WEEK = np.array([0.8, 0.9, 1.0, 1.0, 1.4, 1.5, 0.4])


def weekly(shape):
    return np.resize(WEEK, shape[1])


def clustered(random, shape):
    """GARCH(1, 1): calm and stormy stretches."""
    errors, variance = random.normal(size=shape), np.ones(shape[0])
    for t in range(shape[1]):
        errors[:, t] *= np.sqrt(variance)
        variance = 0.05 + 0.1 * errors[:, t] ** 2 + 0.85 * variance
    return 100 + errors


STEADY = {
    "normal": lambda r, n: r.normal(100, 1, n),
    "heavy tails": lambda r, n: 100 + r.standard_t(3, n),
    "skewed": lambda r, n: r.lognormal(3, 0.8, n),
    "exponential": lambda r, n: r.exponential(10, n),
    "uniform": lambda r, n: r.uniform(-1, 1, n),
    "autocorrelated": lambda r, n: 100 + lfilter([1], [1, -0.7], r.normal(size=n)),
    "random walk": lambda r, n: 1000 + r.normal(size=n).cumsum(axis=1),
    "trend": lambda r, n: 50 + 0.2 * np.arange(n[1]) + r.normal(size=n),
    "spread grows with level": lambda r, n: 20 * 1.003 ** np.arange(n[1]) * weekly(n) * r.normal(1, 0.1, n),
    "spread follows the week": lambda r, n: 100 + weekly(n) ** 2 * r.normal(size=n),
    "rounded": lambda r, n: np.round(r.normal(20.2, 0.7, n)),
    "counts, mean 2": lambda r, n: r.poisson(2, n),
    "counts, weekly": lambda r, n: r.poisson(30 * weekly(n), n),
    "counts, small and weekly": lambda r, n: r.poisson(1.5 * weekly(n), n),
    "counts, overdispersed": lambda r, n: r.negative_binomial(1.5, 0.2, n),
    "lumpy demand": lambda r, n: (r.random(n) < 0.15) * (1 + r.poisson(5, n)),
    "mostly zero, continuous": lambda r, n: (r.random(n) < 0.3) * r.lognormal(2, 1, n),
}
HARD = {
    "3% of errors six times as large": lambda r, n: 100 + r.normal(size=n) * np.where(r.random(n) < 0.03, 6, 1),
    "level wanders slowly": lambda r, n: r.normal(100, 1, n) + r.normal(0, 0.1, n).cumsum(axis=1),
    "spread comes in waves": clustered,
}
BEFORE, AFTER = 400, 60
CHANGES = {
    "outlier": lambda e, t: e + 3 * (t == 0),
    "level_shift": lambda e, t: e + 3 * (t >= 0),
    "variance": lambda e, t: e * np.where(t >= 0, 3, 1),
    "drift": lambda e, t: e + 0.2 * np.maximum(t + 1, 0),
}


@dataclass
class Run:
    """What the engine made of a table of daily values, with a row for each series."""

    events: list
    covered: np.ndarray

    def of(self, what):
        """The series, day and event of each event of one type. The series is -1 for the whole feed."""
        return [(int(e.labels.get("series", -1)), day(e.time), e) for e in self.events if e.type == what]


def day(text):
    return int(datetime.fromisoformat(text).timestamp()) // 86_400


def run(values, **settings):
    count, length = values.shape
    engine = Engine([Feed(name="simulated", period="1d", **settings)], keep_steps=True)
    keys = [series_key({"series": str(number)}) for number in range(count)]
    series, times = np.tile(np.arange(count), length), np.repeat(np.arange(length) * DAY, count)
    engine.apply(Observations("simulated", keys, series, times, values.T.astype(float).reshape(-1)))
    engine.apply(Close("simulated"))
    covered = np.zeros(length)
    for steps in engine.take_steps():
        np.add.at(covered, steps.times // DAY, (steps.lower <= steps.value) & (steps.value <= steps.upper))
    return Run(engine.take_events(), covered / count)


def budget_kept(family, count=100, length=1200, budget=500, seed=0, **settings):
    """False alarms over those allowed, and the coverage of the 95% interval, after the first 200 periods."""
    result = run(
        (STEADY | HARD)[family](np.random.default_rng(seed), (count, length)), false_alarm_every=budget, **settings
    )
    alarms = [event for _, when, event in result.of("alarm") if when >= 200]
    return len(alarms) * budget / (count * (length - 200)), result.covered[200:].mean(), alarms


def changed(change, count, seed, budget=500, **settings):
    """A run of normal noise in which `change(noise, periods since the change)` happens at BEFORE.

    It happens to every series, so they have no cohorts, which would give one alarm for all.
    """
    noise = np.random.default_rng(seed).normal(size=(count, BEFORE + AFTER))
    return run(100 + change(noise, np.arange(-BEFORE, AFTER)), false_alarm_every=budget, cohorts=(), **settings)


def delays(shift, count=200, seed=0, **settings):
    """Periods from a shift to its alarm for each series, the first shifted period counting as one."""
    found = np.full(count, AFTER + 1)
    for series, when, _ in changed(lambda e, t: e + shift * (t >= 0), count, seed, **settings).of("alarm"):
        if when >= BEFORE:
            found[series] = min(found[series], when - BEFORE + 1)
    return found


def diagnoses(kind, count=200, seed=0, **settings):
    """The resolution of the first episode to follow a change in each series, and the alarms raised for each episode."""
    result, first = changed(CHANGES[kind], count, seed, **settings), {}
    alarms = [(series, when, event) for series, when, event in result.of("alarm") if when >= BEFORE]
    for series, when, event in alarms:
        if when <= BEFORE + (2 if kind == "outlier" else 30):
            first.setdefault(series, event)
    ids = {event.id for event in first.values()}
    resolved = [event for _, _, event in result.of("resolved") if event.alarm in ids]
    return resolved, sum(series in first for series, _, _ in alarms) / max(len(first), 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["budget", "delay", "diagnosis"])
    parser.add_argument("--model", default="auto")
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--budget", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    options = {"count": given.series, "seed": given.seed, "model": given.model, "budget": given.budget}
    for family in STEADY | HARD if "budget" in given.parts else ():
        ratio, coverage, alarms = budget_kept(family, **options)
        monitors = dict(Counter(event.monitor for event in alarms).most_common())
        print(f"{family:32} {ratio:.2f} of the budget, {coverage:.1%} covered  {monitors}", flush=True)
    for shift in (1, -1, 2, 3) if "delay" in given.parts else ():
        found = delays(shift, **options)
        print(f"shift of {shift:+} sigma: median delay {np.median(found):.0f}, {np.mean(found <= 30):.0%} within 30")
    for kind in CHANGES if "diagnosis" in given.parts else ():
        resolved, alarms = diagnoses(kind, **options)
        right = np.mean([event.kind == kind for event in resolved])
        near = np.mean([abs(day(event.onset) - BEFORE) <= 2 for event in resolved])
        kinds = dict(Counter(event.kind for event in resolved).most_common())
        print(f"{kind:12} {len(resolved)} episodes, {right:.0%} right, {near:.0%} onsets within 2, ", end="")
        print(f"{alarms:.2f} alarms in {AFTER} periods  {kinds}")


if __name__ == "__main__":
    main()
