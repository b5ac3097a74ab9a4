"""Forecasting models, each updated one period at a time. `Forecaster` runs any of them on one series."""

from trigg.models.forecaster import Forecaster

__all__ = ["Forecaster"]
