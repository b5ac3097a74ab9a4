"""Choosing a few lags out of many, and making a model of them. Stepwise autoregression and ARARMA share this."""

import numpy as np

from trigg.models.model import Fit, fitted
from trigg.models.recursions.arma import arma_row
from trigg.models.statistics.correlation import present
from trigg.models.statistics.whitening import lagged, regress
from trigg.numeric.arrays import Floats

MAX_LAG = 700  # a row's size and a step's cost grow with the longest lag
SHORT_LAGS = 13  # more candidates find longer echoes, and more false ones
LEAST_HISTORY = 10  # changes, under which smoothing stands in
MOST_GROWTH = 1.02  # a period. Growing seasons need a little more than 1; much more would explode.


def candidate_lags(values: Floats, seasons: tuple[int, ...]) -> list[int]:
    """Lags up to 13, or 25 with a season of 12 or more, and those next to one and two seasons, as the values allow."""
    lags = set(range(1, (25 if max(seasons, default=0) >= 12 else SHORT_LAGS) + 1))
    lags |= {cycles * season + side for season in seasons for cycles in (1, 2) for side in (-1, 0, 1)}
    return sorted(lag for lag in lags if 1 <= lag <= min(MAX_LAG, present(values) / 3))


def past(values: Floats, lags: list[int]) -> Floats:
    """A column for each lag. A gap inside the series takes the mean, or it would cost a row for every lag."""
    return lagged(np.where(np.isnan(values), np.nanmean(values), values), lags)


def select(values: Floats, columns: Floats, threshold: float) -> tuple[Floats, float]:
    """Add the best column while its F statistic reaches `threshold`. Returns all coefficients, and the constant."""
    rows = np.isfinite(values) & np.isfinite(columns).all(axis=1)
    chosen: list[int] = []
    if rows.sum() > 4:
        left, rest = values[rows] - values[rows].mean(), columns[rows] - columns[rows].mean(axis=0)
        rounding = 1e-20 * (values[rows] ** 2).sum()
        # Four rows for each coefficient, or the columns would fit the noise.
        while len(chosen) < rows.sum() // 4:
            sizes = (rest**2).sum(axis=0)
            gains = (left @ rest / np.sqrt(np.where(sizes > rounding, sizes, np.inf))) ** 2
            best = int(np.argmax(gains))
            if gains[best] <= max(rounding, threshold * (left @ left - gains[best]) / (len(left) - len(chosen) - 2)):
                break
            # What the new column explains is taken out of the values and of every other column.
            unit = rest[:, best] / np.sqrt(sizes[best])
            left, rest = left - unit * (unit @ left), rest - np.outer(unit, unit @ rest)
            chosen.append(best)
    found = regress(values, np.column_stack([columns[:, chosen], np.ones(len(values))]))[0]
    coefficients = np.zeros(columns.shape[1])
    coefficients[chosen] = found[:-1]
    return coefficients, float(found[-1])


def operator(lags: list[int], coefficients: Floats, radius: float = MOST_GROWTH) -> Floats:
    """The polynomial 1 − Σ c·B^lag, shrunk if need be so that nothing it generates grows faster than `radius`."""
    terms = np.zeros(max(lags, default=0) + 1)
    terms[0], terms[lags] = 1.0, -coefficients
    terms = np.trim_zeros(terms, "b")
    powers = np.arange(len(terms))
    if np.abs(terms[1:]) @ radius ** -powers[1:] <= 1:  # enough to bound the roots, and far cheaper than finding them
        return terms
    return np.asarray(terms * min(1.0, radius / np.abs(np.roots(terms)).max()) ** powers)


def run(name: str, history: Floats, ar: Floats, ma: Floats, constant: float, estimated: float) -> Fit:
    """The Fit of ar(B)·y = constant + ma(B)·e, given as polynomials that start with 1."""
    start = int(np.argmax(np.isfinite(history)))
    first = float(history[start])
    fit = fitted(name, arma_row(-ar[1:], ma[1:], first, constant - first * ar.sum()), history[start:], estimated)
    fit.forecasts[: len(ar) - 1] = np.nan
    return Fit(name, fit.row, np.append(np.full(start, np.nan), fit.forecasts), estimated)
