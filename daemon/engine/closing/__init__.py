"""From observations to closed periods."""
