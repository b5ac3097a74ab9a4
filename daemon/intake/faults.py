"""How the readers of payloads and files say that something cannot be read."""

import re


class Unreadable(ValueError):
    """A message, a row or one value in it cannot be read. The text is the reason, fit for a log line."""


def quoted(value: object, most: int = 60) -> str:
    """A user's text for a message: short, on one line, and with nothing that a terminal would act on."""
    text = str(value)
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text[:most])
    return f'"{shown}…"' if len(text) > most else f'"{shown}"'


def in_file(name: str, reason: str) -> str:
    """Why a file cannot be read, as a sentence that starts with its name."""
    joint = "," if re.match(r"(line|row|record|series) [\d,]+:", reason) else ":"
    return f"{name}{joint} {reason}{'' if reason.endswith(('.', '?')) else '.'}"
