"""Identifying one series: its seasons, what makes it stationary, and how some models do on it."""

from dataclasses import dataclass

import numpy as np

from trigg.daemon.studies.measures import naive_error
from trigg.daemon.studies.tabulation import Series
from trigg.models import recursion
from trigg.models.fitting.seasons import find_seasons
from trigg.models.methods.arima import differences_needed
from trigg.models.model import Seasons
from trigg.models.registry import model_from
from trigg.models.statistics import checks
from trigg.models.statistics.checks import Verdict
from trigg.models.statistics.correlation import Correlogram, autocorrelation, partial_autocorrelation, present
from trigg.models.statistics.decomposition import Parts, census, henderson
from trigg.models.statistics.patterns import filled
from trigg.models.statistics.spectrum import Cycle, cycles, smoothed_spectrum
from trigg.models.statistics.transform import normal_scores, steadying_power
from trigg.models.statistics.whitening import differenced
from trigg.numeric.arrays import Floats

LEAST_VALUES = 12
CANDIDATES = ("auto", "naive", "ses", "holt", "holt_winters", "theta", "arima", "kalman")
SPARSE = 0.2  # share of zeros from which Croston's method is a candidate too
STRONG = 0.64  # strength at which a season is differenced, as `arima` does
STRETCH = 8  # periods over which a spread is taken, with no season
MOST_LAGS = 400
SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Candidate:
    """A model fitted to the first two thirds of a series, and its one-step errors over the rest."""

    model: str
    description: str
    errors: Floats
    rmse: float
    mase: float
    tests: dict[str, Verdict]

    @property
    def white(self) -> bool:
        """Whether the errors pass every test."""
        return all(test.p_value >= SIGNIFICANCE for test in self.tests.values())


@dataclass(frozen=True)
class Findings:
    """All that is said of one series."""

    series: Series
    seasons: tuple[int, ...]
    multiplicative: bool
    parts: Parts
    """Of the longest season. With none, the seasonal part is zero."""
    strength: float
    """The season's share of the variance that the trend leaves."""
    power: float
    differences: tuple[int, ...]
    """The lags at which to difference, after the transform."""
    correlations: Correlogram
    """Of the series as it is. The next two are of the transformed and differenced series."""
    stationary_correlations: Correlogram
    partial_correlations: Correlogram
    spectrum: tuple[Floats, Floats]
    cycles: list[Cycle]
    candidates: list[Candidate]
    """Best first."""


def identify(series: Series, suggested: Seasons) -> Findings:
    """Study a series of at least LEAST_VALUES values."""
    values = series.values
    seasons = find_seasons(values, suggested)
    if not seasons and suggested.lengths and not suggested.certain:
        seasons = find_seasons(normal_scores(values), Seasons(certain=False))  # one that the calendar does not suggest
    power = steadying_power(filled(values, max(seasons, default=1)), max(seasons, default=STRETCH))
    multiplicative = bool(seasons) and power < 1
    parts = census(values, seasons[-1], multiplicative) if seasons else _without_season(values)
    strength = _strength(parts, multiplicative)
    scaled = values**power if power else np.log(values)
    seasonal = seasons[-1:] if strength > STRONG else ()
    rest = differenced(filled(scaled, max(seasons, default=1)), *seasonal)[sum(seasonal) :]
    differences = (1,) * min(differences_needed(_unit(rest)), 2 - len(seasonal)) + seasonal
    stationary = differenced(scaled, *differences)
    lags = min(max(24, 2 * max(seasons, default=0) + 2), MOST_LAGS, len(values) // 3)
    detrended = _detrended(scaled)
    return Findings(
        series,
        seasons,
        multiplicative,
        parts,
        strength,
        power,
        differences,
        autocorrelation(values, lags),
        autocorrelation(stationary, lags),
        partial_autocorrelation(stationary, lags),
        smoothed_spectrum(detrended),
        cycles(detrended),
        _candidates(values, seasons, suggested),
    )


def _unit(values: Floats) -> Floats:
    return values / (np.abs(values).max() or 1.0)


def _detrended(values: Floats) -> Floats:
    """Less the least-squares line. What is left of an exact line is rounding, and is made zero."""
    times, seen = np.arange(len(values)), ~np.isnan(values)
    unit = values / (np.nanmax(np.abs(values)) or 1.0)
    return np.asarray(np.round(unit - np.polyval(np.polyfit(times[seen], unit[seen], 1), times), 13))


def _without_season(values: Floats) -> Parts:
    trend = henderson(values, max(2, round(np.sqrt(len(values)) / 2)))
    return Parts(trend, np.zeros(len(values)), values - trend)


def _strength(parts: Parts, multiplicative: bool) -> float:
    seasonal, irregular = (np.log(part) if multiplicative else part for part in (parts.seasonal, parts.irregular))
    together = np.nanvar(seasonal + irregular)
    return max(0.0, float(1 - np.nanvar(irregular) / together)) if together > 0 else 0.0


def _candidates(values: Floats, found: tuple[int, ...], suggested: Seasons) -> list[Candidate]:
    seen = np.flatnonzero(~np.isnan(values))
    split = int(seen[2 * len(seen) // 3])
    names = CANDIDATES + ("croston",) * bool(np.mean(values[seen] == 0) >= SPARSE)
    scale = naive_error(values[:split], min(found or suggested.lengths, default=1))
    candidates = []
    for name in names:
        row, forecasts = model_from(name).fit(values[:split], Seasons(found)).row, np.empty(len(values) - split)
        recursion.run(row, values[split:], forecasts)
        errors = values[split:] - forecasts
        errors[np.abs(errors) < 1e-9 * np.abs(values[split:])] = 0.0  # the pattern in rounding is of no interest
        rmse, mase = float(np.sqrt(np.nanmean(errors**2))), float(np.nanmean(np.abs(errors)) / scale)
        candidates.append(Candidate(name, recursion.describe(row), errors, rmse, mase, _tests(errors, found)))
    return sorted(candidates, key=lambda candidate: candidate.rmse)


def _tests(errors: Floats, seasons: tuple[int, ...]) -> dict[str, Verdict]:
    lags = max(1, min(max(10, 2 * min(seasons, default=0)), present(errors) // 4))
    return {
        "ljung_box": checks.ljung_box(errors, lags),
        "box_pierce": checks.box_pierce(errors, lags),
        "cumulative_periodogram": checks.cumulative_periodogram(errors),
        "runs": checks.runs(errors),
        "durbin_watson": checks.durbin_watson(errors),
    }
