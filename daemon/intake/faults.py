"""How the readers of payloads and files say that something cannot be read."""


class Unreadable(ValueError):
    """A message, a row or one value in it cannot be read. The text is the reason, fit for a log line."""


def quoted(value: object, most: int = 60) -> str:
    """A user's text for a message: short, on one line, and with nothing that a terminal would act on."""
    text = str(value)
    shown = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text[:most])
    return f'"{shown}…"' if len(text) > most else f'"{shown}"'
