"""Forecasting models, each updated one period at a time."""
