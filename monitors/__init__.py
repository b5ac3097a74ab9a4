"""Control charts on forecast errors, their limits, and the diagnosis of a signal."""

from trigg.monitors.watch import Watch

__all__ = ["Watch"]
