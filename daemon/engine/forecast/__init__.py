"""Forecasts for the periods ahead, and closed periods as the outside sees them."""
