"""From a signal to an alarm in words, and on to its resolution."""
