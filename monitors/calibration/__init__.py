"""Turning one series' forecast errors into independent normal scores, whatever their distribution.

Each part learns one thing online, in constant time and memory. `calibration` joins them.
"""
