"""Fitting a model and running its row."""

import numpy as np

from trigg.models import recursion
from trigg.models.model import Seasons
from trigg.models.registry import model_from


def fit(setting, values, *lengths, certain=True):
    return model_from(setting).fit(np.array(values, dtype=float), Seasons(lengths, certain))


def ahead(row, leads):
    """The forecasts and the responses."""
    forecasts, responses = np.empty(leads), np.empty(leads)
    recursion.project(row, forecasts, responses)
    return forecasts, responses


def errors(row, values):
    """The one-step errors of a row that is stepped through the values."""
    forecasts = np.empty(len(values))
    recursion.run(row, np.array(values, dtype=float), forecasts)
    return values - forecasts


def autoregressive(noise, *coefficients):
    values = noise.copy()
    for t in range(len(coefficients), len(values)):
        values[t] += sum(each * values[t - lag] for lag, each in enumerate(coefficients, 1))
    return values
