"""Getting results out: metrics, the HTTP API and page, and event delivery."""
