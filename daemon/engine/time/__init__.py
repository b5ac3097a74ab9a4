"""Zones, periods and known events."""
