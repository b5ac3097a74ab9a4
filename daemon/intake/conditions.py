"""Which records count, and which count against the sum, in messages and in files alike."""

from collections.abc import Callable, Sequence

from trigg.daemon.config.fields import Conditions, alternatives, spelling

Lookup = Callable[[str], object]
"""A record's field at a path, or None."""


class Condition:
    """A `where` or a `negate`. A record meets it if each of its fields has one of the values allowed."""

    def __init__(self, conditions: Conditions) -> None:
        self.allowed = {path: frozenset(map(spelling, alternatives(each))) for path, each in conditions.items()}

    def __bool__(self) -> bool:
        return bool(self.allowed)

    def met_by(self, field: Lookup) -> bool:
        """Whether a record meets it."""
        return all(spelling(field(path)) in allowed for path, allowed in self.allowed.items())

    def denied_by(self, field: Lookup) -> bool:
        """Whether a record has a field that fails it. One that is absent decides nothing."""
        found = ((field(path), allowed) for path, allowed in self.allowed.items())
        return any(given is not None and spelling(given) not in allowed for given, allowed in found)


def id_text(parts: Sequence[str], negated: bool = False, line: int = 1) -> str:
    """What is hashed to recognise a repeat, or "" if a part is empty. Stored state remembers these, so they stay.

    `line` numbers a series' records under an id that they share. A void often has the id of its sale, and is no repeat.
    """
    if not all(parts):
        return ""
    return "\x1f".join(parts) + "\0-" * negated + (f"\0{line}" if line > 1 else "")
