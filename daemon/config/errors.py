"""The two ways in which a command ends with a message rather than a result."""


class InputError(ValueError):
    """Bad configuration, data or usage: exit status 2. The message says where, what and how to mend it."""


class RunError(RuntimeError):
    """A failure while running, with a cause that the user can act on: exit status 1."""
