"""Demand over a lead time, against the stock."""
