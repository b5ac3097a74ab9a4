"""Three published comparisons, run again beside their published figures: python -m benchmarks.published"""

import numpy as np
from msgspec.structs import replace

from benchmarks import yields
from tests.published import CLASSIC, REFERENCE, classic
from trigg.daemon.config.feed import DEFAULT_FEED
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.reader import read_file
from trigg.daemon.studies.backtest import backtest
from trigg.daemon.studies.entrants import entrants
from trigg.daemon.studies.tabulation import tabulate
from trigg.daemon.studies.text import aligned
from trigg.models import Forecaster
from trigg.models.model import Seasons
from trigg.models.recursions.lag_filter import OFFSET, WEIGHTS
from trigg.models.registry import MODELS
from trigg.models.statistics.whitening import autoregression, lagged

FITTED, AHEAD, LAGS = 102, 36, range(1, 13)


def least_squares(history: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The weights of the past changes, what is added to each change, and the forecasts."""
    changes = list(np.diff(history))
    weights = autoregression(np.array(changes), LAGS, constant=False)[0]
    for _ in range(AHEAD):
        changes.append(weights @ [changes[-lag] for lag in LAGS])
    return weights, 0.0, history[-1] + np.cumsum(changes[-AHEAD:])


def learned(name: str, history: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """The same for a filter that learns its weights."""
    row = MODELS[name]().fit(history, Seasons((12,))).row
    return row[WEIGHTS:][: len(LAGS)], row[OFFSET], Forecaster(name, history, 12).forecast(AHEAD)


def airline() -> None:
    history, later = np.split(classic("airline")[: FITTED + AHEAD], [FITTED])

    def mapes(forecasts: np.ndarray) -> list[str]:
        return [f"{100 * np.abs(forecasts / later - 1)[:months].mean():.2f}" for months in (12, 24, 36)]

    rows = [["method", "fit MSE", "lag 12", "MAPE 12", "MAPE 24", "MAPE 36"]]
    for name in ("least_squares", "adaptive_filter", "aep"):
        weights, offset, forecasts = least_squares(history) if name == "least_squares" else learned(name, history)
        changes, theirs = np.diff(history) + offset, REFERENCE["published"]["airline_102"][name]
        error = np.nanmean((changes - lagged(changes, LAGS) @ weights) ** 2)
        rows.append([name, f"{error:.2f}", f"{weights[-1]:.4f}", *mapes(forecasts)])
        rows.append(["  published", *map(str, (theirs["fit_mse"], theirs["lag_12"], *theirs["mape"]))])
    rows += [
        [name, "", "", *mapes(Forecaster(name, history, 12).forecast(AHEAD))] for name in ("auto", "arima", "ararma")
    ]
    print(f"Airline passengers, fitted to {FITTED} months", *aligned(rows), "", sep="\n")


def tournament() -> None:
    best = {name: error for name, error in REFERENCE["published"]["tournament_1979"].items() if name != "source"}
    feed, errors = replace(DEFAULT_FEED, period="1mo", season=12, horizon=1), []
    for name in best:
        data = read_file(CLASSIC / f"{name}.csv", feed, FileOptions(infer_period=False))
        results = backtest(tabulate(data), entrants(data, list(MODELS), []), origins=36)
        errors.append([result.tally.measures().mse for result in results])
    by_method = {"best published": np.array(list(best.values())), **dict(zip(MODELS, np.array(errors).T, strict=True))}
    ratios = {name: np.exp(np.log(own / by_method["best published"]).mean()) for name, own in by_method.items()}
    rows = [
        [
            name,
            *(np.format_float_positional(error, 3, fractional=False, trim="-") for error in by_method[name]),
            f"{ratios[name]:.2f}",
        ]
        for name in sorted(ratios, key=ratios.get)
    ]
    table = aligned([["method", *best, "ratio"], *rows])
    print("The 1979 tournament: one-step MSE over the last 36 months", *table, "", sep="\n")


if __name__ == "__main__":
    airline()
    tournament()
    yields.main()
