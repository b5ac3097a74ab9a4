"""The deterministic core: records in, steps and events out. No I/O and no clock."""
