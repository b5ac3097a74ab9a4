"""Studies of a file that change nothing: comparing models, and identifying its series."""
