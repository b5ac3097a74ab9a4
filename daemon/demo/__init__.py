"""What `trigg demo` publishes."""
