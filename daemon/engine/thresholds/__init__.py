"""Alarms on fixed bounds, ahead of time."""
