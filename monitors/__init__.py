"""Control charts on forecast errors, their limits, and the diagnosis of a signal."""
