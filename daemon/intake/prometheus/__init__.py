"""PromQL queries as a source of observations."""
