"""An analysis as JSON."""

from typing import Any

import msgspec
import numpy as np

from trigg.daemon.studies.analysis import Analysis
from trigg.daemon.studies.findings import Findings


def as_json(analysis: Analysis) -> str:
    """One object, in which a number that could not be had is null."""
    document = {
        "series_in_file": analysis.series_in_file,
        "notes": analysis.notes,
        "series": [_series(analysis, found) for found in analysis.findings],
        "relations": [
            {
                "first": r.first.labels,
                "second": r.second.labels,
                "lag": r.lag,
                "correlation": r.correlation,
                "haugh": r.test,
            }
            for r in analysis.relations
        ],
        "configuration": analysis.configuration,
    }
    return msgspec.json.encode(document, enc_hook=lambda array: array.tolist()).decode() + "\n"


def _series(analysis: Analysis, found: Findings) -> dict[str, Any]:
    series = found.series
    return {
        "labels": series.labels,
        "start": analysis.periods.text(int(series.times[0])),
        "end": analysis.periods.text(int(series.times[-1])),
        "periods": len(series.values),
        "missing": int(np.isnan(series.values).sum()),
        "seasons": found.seasons,
        "seasonal_strength": found.strength,
        "cycles": found.cycles,
        "box_cox": found.power,
        "differences": found.differences,
        "autocorrelation": found.correlations,
        "stationary_autocorrelation": found.stationary_correlations,
        "stationary_partial_autocorrelation": found.partial_correlations,
        "spectrum": dict(zip(("frequencies", "shares"), found.spectrum, strict=True)),
        "decomposition": {"multiplicative": found.multiplicative, **vars(found.parts)},
        "candidates": [
            {
                "model": c.model,
                "description": c.description,
                "rmse": c.rmse,
                "mase": c.mase,
                "white": c.white,
                "tests": c.tests,
            }
            for c in found.candidates
        ],
    }
