"""Turning a setting such as "ses" or {"name": "ses", "alpha": 0.2} into the specification it names."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import msgspec

S = TypeVar("S", bound=msgspec.Struct)
Named = str | dict[str, Any]


def unknown(what: str, given: str, known: Iterable[str]) -> str:
    """The message for a name that is not among those known, with the nearest one."""
    names = sorted(known)
    if nearest := difflib.get_close_matches(given.lower(), names, n=1):
        return f'unknown {what} "{given}". Did you mean "{nearest[0]}"?'
    return f'unknown {what} "{given}". ' + (f"Choose from: {', '.join(names)}." if names else "There are none to set.")


def build(what: str, setting: Named, registry: Mapping[str, type[S]]) -> S:
    """The specification that a setting names. Raises ValueError with the cause."""
    options = {"name": setting} if isinstance(setting, str) else dict(setting)
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise ValueError(f'a {what} needs a name, as in {{ name = "{next(iter(registry))}" }}')
    if name not in registry:
        raise ValueError(unknown(what, name, registry))
    fields = registry[name].__struct_fields__
    for key in options:
        if key not in fields:
            raise ValueError(f'{what} "{name}": {unknown("option", key, fields)}')
    try:
        return msgspec.convert(options, registry[name])
    except msgspec.ValidationError as error:
        raise ValueError(f'{what} "{name}": {str(error).replace("`$.", "`")}') from None
