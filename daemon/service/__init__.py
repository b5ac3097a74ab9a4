"""The running daemon: intake, store, engine and outputs joined on one event loop."""
