"""What a feed's settings may say of a record's fields, beyond a plain path."""

import functools
import re
from collections.abc import Mapping

from trigg.daemon.config.paths import Steps, parse_path

Scalar = str | bool | int | float
Conditions = Mapping[str, Scalar | tuple[Scalar, ...]]
"""For each field, the value that it must have, or those that it may."""
KEY_LABEL = "key"
"""Holds the keys of an object of records, unless `labels` names them."""
NO_VALUE = "No value was"
"""The start of every hint about a message in which a feed found none."""
DAYS = "days"
"""The `time_format` of a date as a count since 1970."""

_ENCLOSED = r"""\\.|\["[^"]*"\]|\['[^']*'\]|(?<![^.*+ ])"[^"]*\""""  # where a sign is part of a key
_CONSTANT = re.compile(r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?")
_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_KEY = re.compile(r"\$key([1-9]?)")


def _split(text: str, mark: str) -> list[str]:
    """The parts between the matches of an expression, other than those in quotes or after a backslash."""
    parts, start = [], 0
    for found in re.finditer(f"{_ENCLOSED}|(?P<mark>{mark})", text):
        if found["mark"]:
            parts.append(text[start : found.start()])
            start = found.end()
    return [*parts, text[start:]]


def _operands(text: str, sign: str) -> list[str]:
    parts = [part.strip() for part in _split(text, re.escape(sign))]
    return parts if len(parts) > 1 and all(parts) else [text]


def factors(value: str) -> tuple[list[str], float]:
    """The paths in a `value` such as "qty * price * 0.01", and the product of its constants."""
    parts, constant = _operands(value, "*"), 1.0
    paths = [part for part in parts if not _CONSTANT.fullmatch(part)]
    if not paths:
        return [value], constant
    for part in parts:
        constant *= 1.0 if part in paths else float(part)
    return paths, constant


def time_parts(time: str) -> list[str]:
    """The paths in a `time` such as "date+clock"."""
    return _operands(time, "+")


@functools.lru_cache(maxsize=1024)
def whole_path(text: str) -> Steps:
    """A product or a joined time as one key. A record that has such a key is read by it, and not by the parts."""
    try:
        steps = parse_path(text)
    except ValueError:
        return (text,)
    return (text,) if " * " in text and ".".join(map(str, steps)) == text and _CONSTANT.search(text) else steps


def record_levels(records: str) -> list[Steps]:
    """The path to each array or object that is taken apart, from the one before: two for "orders[*].lines"."""
    parts = _split(records.removeprefix("$") if records[1:2] in ".[" else records, r"\.?\[\*\]|(?:^|\.)\*(?![^.\[])")
    if len(parts) > 1 and not parts[-1]:
        parts.pop()
    return [parse_path(part) if part or not records else () for part in parts]


def is_rooted(path: str) -> bool:
    """Whether a path asks for the message's field, where a record has one of the same name."""
    return path.startswith(("$.", "$["))


def capture_in(path: str) -> str | None:
    """The name in "{till}", which stands for a level of the topic."""
    return path[1:-1].removeprefix("+") if path.startswith("{") and path.endswith("}") else None


def key_position(path: str) -> int | None:
    """Which of the keys that lead to a record a path stands for: -1 for "$key", and 0 for "$key1"."""
    found = _KEY.fullmatch(path)
    return int(found[1] or 0) - 1 if found else None


def alternatives(wanted: Scalar | tuple[Scalar, ...]) -> tuple[Scalar, ...]:
    """The values that a condition allows."""
    return wanted if isinstance(wanted, tuple) else (wanted,)


def spelling(given: object) -> str:
    """A field as conditions compare it, so that true is "TRUE", 7 is "7.0", and an absent one is ""."""
    text = "" if given is None else str(given).strip().casefold()
    whole = _WHOLE.fullmatch(text) if text.endswith("0") else None
    return whole[1] if whole else text
