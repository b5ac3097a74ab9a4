"""Stepping single series: the work of each period, and their fits."""
