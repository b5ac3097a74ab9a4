"""Differencing and least-squares autoregression: taking out of a series what its own past explains."""

from collections.abc import Iterable

import numpy as np

from trigg.models.statistics.correlation import present, yule_walker
from trigg.numeric.arrays import Floats


def lagged(values: Floats, lags: Iterable[int]) -> Floats:
    """A column for each lag, holding values[t − lag] in row t, and NaN where that is before the start."""
    lags = list(lags)
    columns = np.full((len(values), len(lags)), np.nan)
    for column, lag in enumerate(lags):
        columns[lag:, column] = values[: max(len(values) - lag, 0)]
    return columns


def differenced(values: Floats, *lags: int) -> Floats:
    """The series differenced once at each lag. It keeps its length, so it starts with NaN."""
    for lag in lags:
        values = values - lagged(values, [lag])[:, 0]
    return values


def regress(values: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Least-squares coefficients, from the rows with nothing missing, and the residuals: NaN in the other rows."""
    complete = np.isfinite(values) & np.isfinite(columns).all(axis=1)
    # Columns of like size, so that the rank test does not take a small one for nothing.
    sizes = np.abs(columns[complete]).max(axis=0, initial=0.0)
    sizes[sizes == 0] = 1.0
    coefficients = np.linalg.lstsq(columns[complete] / sizes, values[complete], rcond=1e-10)[0] / sizes
    return coefficients, np.where(complete, values - np.nan_to_num(columns) @ coefficients, np.nan)


def autoregression(values: Floats, lags: Iterable[int], constant: bool = True) -> tuple[Floats, Floats]:
    """The least-squares coefficients of the lags, followed by the constant if there is one, and the residuals."""
    columns = lagged(values, lags)
    return regress(values, np.column_stack([columns, np.ones(len(values))]) if constant else columns)


def autoregressive_order(values: Floats, most: int | None = None) -> int:
    """The order with the lowest AIC, up to `most` (by default 10·log₁₀ n) and a quarter of the values."""
    count = present(values)
    most = min(int(10 * np.log10(max(count, 1))) if most is None else most, count // 4)
    unexplained = np.cumprod(np.append(1.0, 1 - yule_walker(values, most)[1] ** 2))
    return int(np.argmin(count * np.log(unexplained) + 2 * np.arange(most + 1)))


def whiten(values: Floats, order: int | None = None) -> Floats:
    """The residuals of an autoregression with a constant, in line with `values`. The order is by AIC if not given."""
    order = autoregressive_order(values) if order is None else order
    return autoregression(values, range(1, order + 1))[1]
