"""Topic patterns such as "sales/{store}/{sku}": MQTT filters whose levels may be named."""

import re
from collections.abc import Iterable, Mapping
from itertools import zip_longest

MAX_TOPIC = 65_535


class TopicPattern:
    """A feed's `topic`. Raises ValueError if MQTT could not subscribe to it."""

    def __init__(self, pattern: str) -> None:
        if not pattern or "\0" in pattern or len(pattern.encode()) > MAX_TOPIC:
            raise ValueError(f"a topic has 1 to {MAX_TOPIC:,} bytes and no null character")
        if pattern.startswith("$share/"):
            raise ValueError("a shared subscription would give Trigg only a part of each series. Drop the $share/ part")
        self._levels = pattern.split("/")
        self.captures = tuple(level[1:-1] for level in self._levels if _is_label(level))
        self.positions = {_name(level): n for n, level in enumerate(self._levels) if _is_capture(level)}
        """Of each named level, from 0. One written as {+till} is no label, and is not among the `captures`."""
        self.has_wildcards = "+" in self._levels or "#" in self._levels
        self.filter = "/".join("+" if _is_capture(level) else level for level in self._levels)
        """What to subscribe to."""
        for position, level in enumerate(self._levels, 1):
            _check_level(level, last=position == len(self._levels))
        self._expression = _expression(self._levels)

    def match(self, topic: str) -> tuple[str, ...] | None:
        """The captured levels, in the order of `captures`, or None if the topic is not one of this pattern's."""
        found = self._expression.fullmatch(topic)
        return found.groups() if found else None

    def fill(self, labels: Mapping[str, str], other: str) -> str:
        """A topic that matches, with these labels in the named levels and `other` for each further wildcard."""
        return "/".join(
            labels.get(_name(level), other) if _is_capture(level) else other if level in ("+", "#") else level
            for level in self._levels
        )


def _is_capture(level: str) -> bool:
    return level.startswith("{") and level.endswith("}")


def _is_label(level: str) -> bool:
    return _is_capture(level) and not level.startswith("{+")


def _name(level: str) -> str:
    return level[1:-1].removeprefix("+")


def _check_level(level: str, last: bool) -> None:
    if level == "#" and not last:
        raise ValueError("# stands for the rest of a topic, so it must come last. Use + for one level")
    inner = _name(level) if _is_capture(level) else level
    if level not in ("+", "#") and re.search(r"[+#{}]", inner):
        raise ValueError(f'"{level}": a wildcard or capture must be a whole level, as in "sales/{{store}}/+"')


def _expression(levels: list[str]) -> re.Pattern[str]:
    open_ended = levels[-1] == "#"
    fixed = levels[:-1] if open_ended else levels
    text = "/".join(
        "([^/]*)" if _is_label(x) else "[^/]*" if x == "+" or _is_capture(x) else re.escape(x) for x in fixed
    )
    if open_ended:
        text += "(?:/.*)?" if fixed else ".*"  # "a/#" includes "a" itself
    if not levels[0].startswith("$"):
        text = r"(?!\$)" + text  # wildcards leave out the broker's own topics
    return re.compile(text, re.DOTALL)


def cover(filters: Iterable[str]) -> list[str]:
    """MQTT filters that match all that these do, and no topic twice, since a broker may send a copy for each match.

    Two that overlap become the narrowest one that includes both, which may match further topics.
    """
    separate: list[list[str]] = []
    for levels in (text.split("/") for text in sorted(set(filters))):
        while other := next((known for known in separate if _overlap(levels, known)), None):
            separate.remove(other)
            levels = _merged(levels, other)
        separate.append(levels)
    return sorted("/".join(levels) for levels in separate)


def overlap(a: str, b: str) -> bool:
    """Whether some topic matches both of these MQTT filters."""
    return _overlap(a.split("/"), b.split("/"))


def _overlap(a: list[str], b: list[str]) -> bool:
    if a[0].startswith("$") != b[0].startswith("$"):
        return False
    for x, y in zip_longest(a, b):
        if "#" in (x, y):
            return True
        if x is None or y is None or (x != y and "+" not in (x, y)):
            return False
    return True


def _merged(a: list[str], b: list[str]) -> list[str]:
    levels: list[str] = []
    for x, y in zip_longest(a, b):
        if "#" in (x, y):
            return [*levels, "#"]
        levels.append(x if x == y else "+")
    return levels
