"""Refitting on loss of control, beside refitting every period and never refitting.

    python -m benchmarks.refits [--every 4] [--streams 30]        (needs the `bench` extra, for M3)

"On loss" is the engine as it comes, and its count includes the fits that it makes while a history grows. "Every
period" fits `auto` to the kept history before each forecast from the ninth on; only the fits whose forecasts are scored
are run. "Never" fits once, a third of the way into the stream, and from then on only updates the states.
"""

import argparse

import numpy as np

from benchmarks.replaying import competition, mase, replay
from trigg.daemon.engine.contract.settings import Feed
from trigg.daemon.engine.state.plan import FIRST_FIT, Plan
from trigg.models import recursion
from trigg.models.auto.auto import Auto

DAYS, SCORED = 450, 300
WEEK = np.array([0, -2, -2, 0, 3, 6, -5.0])


def planted(count: int) -> dict[str, list[np.ndarray]]:
    """Daily streams with a weekly pattern and noise of 1, each with one change somewhere in the scored days."""
    rng, days = np.random.default_rng(0), np.arange(DAYS)
    changes = {
        "no change": lambda since: 0,
        "level shift": lambda since: rng.choice([-1, 1]) * rng.uniform(1, 5) * (since >= 0),
        "new slope": lambda since: rng.choice([-1, 1]) * rng.uniform(0.03, 0.2) * np.maximum(since, 0),
        "new pattern": lambda since: np.resize(rng.normal(0, 2, 7), DAYS) * (since >= 0),
        "tripled spread": lambda since: rng.normal(0, 8**0.5, DAYS) * (since >= 0),
        "starts to wander": lambda since: np.cumsum(rng.normal(0, 0.5, DAYS) * (since >= 0)),
    }
    return {
        name: [
            100 + np.resize(WEEK, DAYS) + rng.normal(size=DAYS) + change(days - rng.integers(DAYS - SCORED, DAYS - 100))
            for _ in range(count)
        ]
        for name, change in changes.items()
    }


def every_period(values: np.ndarray, plan: Plan, test: int) -> np.ndarray:
    histories = (values[max(t - plan.history, 0) : t] for t in range(len(values) - test, len(values)))
    return np.array([Auto().fit(history, plan.seasons).row[recursion.FORECAST] for history in histories])


def never(values: np.ndarray, plan: Plan) -> np.ndarray:
    fitted = len(values) // 3
    forecasts = np.empty(len(values) - fitted)
    recursion.run(Auto().fit(values[:fitted], plan.seasons).row, values[fitted:], forecasts)
    return forecasts


def compare(title: str, series: list[np.ndarray], period: str, test: int, lag: int) -> np.ndarray:
    """Print a row of the table, and return its figures."""
    plan = Plan(Feed(name="f", period=period))
    on_loss, fits = replay(series, period)
    policies = (on_loss, [every_period(each, plan, test) for each in series], [never(each, plan) for each in series])
    errors = [mase(series, forecasts, test, lag) for forecasts in policies]
    figures = np.array([*errors, fits / len(series), np.mean([len(each) - FIRST_FIT for each in series])])
    show(title, figures)
    return figures


def show(title: str, figures: np.ndarray) -> None:
    on_loss, always, once, fits, all_fits = figures
    errors = f"{on_loss:.3f} | {always:.3f} | {once:.3f} | {on_loss / always - 1:+.1%}"
    print(f"| {title} | {errors} | {fits:.1f} of {all_fits:.0f} ({fits / all_fits:.1%}) |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every", type=int, default=4, help="take every so many M3 series")
    parser.add_argument("--streams", type=int, default=30, help="streams for each kind of change")
    options = parser.parse_args()
    print("| data | MASE on loss | every period | never | on loss against every period | fits a series |")
    print("|---|---|---|---|---|---|")
    compare("M3 monthly", competition("M3", "monthly")[:: options.every], "1mo", 18, 12)
    rows = [compare(name, series, "1d", SCORED, 7) for name, series in planted(options.streams).items()]
    show("all simulated streams", np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
