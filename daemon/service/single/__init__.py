"""The daemon as one process, on SQLite."""
