"""From TOML tables to structs, one key at a time, so that an error can say where it is.

Errors name keys and types. They repeat a value only where it should be one of a fixed set of words.
"""

import datetime
import math
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from trigg.daemon.config.errors import InputError
from trigg.numeric.naming import unknown

S = TypeVar("S", bound=msgspec.Struct)
_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_][A-Za-z0-9_]*)(?::-([^}]*))?\}")
_SEQUENCES = (inspect.VarTupleType, inspect.ListType, inspect.SetType, inspect.FrozenSetType)


@dataclass(frozen=True)
class Converter:
    """Converts the tables of one file, which is in `folder`. With no `environment`, ${VAR} is plain text."""

    folder: Path
    environment: Mapping[str, str] | None = None

    def struct(self, table: Any, kind: type[S], where: str) -> S:
        """The struct that a table describes."""
        if not isinstance(table, dict):
            raise InputError(f"{where} must be a table of keys, not {_described(table)}.")
        fields = {field.encode_name: field for field in msgspec.structs.fields(kind)}
        for key in table:
            if key not in fields:
                raise InputError(f"{where}: {_unknown_key(key, fields)}")
        values = {}
        for key, field in fields.items():
            if key in table:
                values[field.name] = self.value(table[key], field.type, where, key)
            elif field.required:
                raise InputError(f'{where}: "{key}" is required. Add it, as {expected(field.type)}.')
        try:
            return kind(**values)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None

    def value(self, given: Any, annotation: Any, where: str, key: str) -> Any:
        """The value of one key."""
        options = alternatives(annotation)
        for option in options:
            if isinstance(option, inspect.StructType) and (isinstance(given, dict) or len(options) == 1):
                return self.struct(given, option.cls, f"{where}, [{key}]")
            if isinstance(option, _SEQUENCES) and isinstance(option.item_type, inspect.StructType):
                return self._tables(given, option.item_type.cls, where, key)
            inner = option.value_type if isinstance(option, inspect.DictType) else None
            if isinstance(inner, inspect.StructType) and isinstance(given, dict):
                return {name: self.struct(item, inner.cls, f'{where}, {key} "{name}"') for name, item in given.items()}
        expanded = self._expand(given, f'{where}: "{key}"')
        for reading in _readings(given, expanded):
            with suppress(msgspec.ValidationError):
                value = msgspec.convert(reading, annotation)
                if isinstance(value, str) and _is_path(annotation):
                    return str(self.folder / Path(value).expanduser())
                if not (isinstance(value, float) and math.isnan(value)):
                    return value
        raise InputError(f"{where}: {_mismatch(key, given, annotation)}")

    def _tables(self, given: Any, kind: type[S], where: str, key: str) -> tuple[S, ...]:
        if not isinstance(given, list):
            raise InputError(f'{where}: "{key}" is a list of tables. Start each with [[{key}]], in double brackets.')
        names = [table.get("name") if isinstance(table, dict) else None for table in given]
        places = [f'"{name}"' if isinstance(name, str) else f"number {n}" for n, name in enumerate(names, 1)]
        return tuple(self.struct(t, kind, f"{where}, {key} {place}") for t, place in zip(given, places, strict=True))

    def _expand(self, given: Any, where: str) -> Any:
        if isinstance(given, dict):
            return {key: self._expand(item, where) for key, item in given.items()}
        if isinstance(given, list):
            return [self._expand(item, where) for item in given]
        if not isinstance(given, str) or (environment := self.environment) is None:
            return given

        def replacement(found: re.Match[str]) -> str:
            escaped, name, fallback = found.groups()
            if escaped:
                return found[0][1:]
            if fallback is not None:
                return environment.get(name) or fallback
            if name not in environment:
                raise InputError(f"{where} needs the environment variable {name}, which is not set.")
            return environment[name]

        return _VARIABLE.sub(replacement, given)


def alternatives(annotation: Any) -> list[inspect.Type]:
    """The types that a key may have, None aside."""
    info = _bare(inspect.type_info(annotation))
    members = map(_bare, info.types) if isinstance(info, inspect.UnionType) else [info]
    return [member for member in members if not isinstance(member, inspect.NoneType)]


def expected(annotation: Any) -> str:
    """What a key takes, in words."""
    return " or ".join(map(_in_words, alternatives(annotation)))


def _bare(info: inspect.Type) -> inspect.Type:
    return info.type if isinstance(info, inspect.Metadata) else info


def _is_path(annotation: Any) -> bool:
    info = inspect.type_info(annotation)
    members = info.types if isinstance(info, inspect.UnionType) else (info,)
    return any(isinstance(member, inspect.Metadata) and "path" in (member.extra or ()) for member in members)


def _readings(given: Any, expanded: Any) -> list[Any]:
    """What a value may be meant as: itself, a TOML date as text, or a variable's text as a number or a list."""
    readings = [expanded, _dates_as_text(expanded)]
    if isinstance(given, str) and given != expanded:
        with suppress(ValueError, RecursionError):
            readings.append(tomllib.loads(f"value = {expanded}")["value"])
    return readings


def _dates_as_text(value: Any) -> Any:
    if isinstance(value, list):
        return [_dates_as_text(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date) else value


def _unknown_key(key: str, fields: Mapping[str, msgspec.structs.FieldInfo]) -> str:
    """The nearest key, or the table in which this one belongs."""
    for name, field in fields.items():
        for option in alternatives(field.type):
            inner = option.item_type if isinstance(option, _SEQUENCES) else option
            if isinstance(inner, inspect.StructType) and any(key == known.encode_name for known in inner.fields):
                return f'unknown key "{key}". Does it belong under {f"[{name}]" if inner is option else f"[[{name}]]"}?'
    return unknown("key", key, fields)


def _mismatch(key: str, given: Any, annotation: Any) -> str:
    options = alternatives(annotation)
    if isinstance(given, str) and len(options) == 1 and isinstance(options[0], inspect.LiteralType):
        return unknown(key, given, map(str, options[0].values))
    wanted = expected(annotation)
    found = _described(given)
    return f'"{key}" must be {wanted}' + ("." if found.split()[-1] in wanted else f", not {found}.")


def _described(value: Any) -> str:
    kinds = {bool: "true or false", int: "a number", float: "a number", str: "text", list: "a list", dict: "a table"}
    return kinds.get(type(value), "a date")


def _in_words(info: inspect.Type) -> str:
    info = _bare(info)
    if isinstance(info, inspect.LiteralType):
        return " or ".join(f'"{value}"' for value in info.values)
    if isinstance(info, inspect.IntType | inspect.FloatType):
        bounds = (("at least", info.ge), ("over", info.gt), ("at most", info.le), ("under", info.lt))
        limits = " and ".join(f"{word} {bound:,.12g}" for word, bound in bounds if bound is not None)
        return ("a whole number" if isinstance(info, inspect.IntType) else "a number") + (limits and f" ({limits})")
    if isinstance(info, inspect.UnionType):
        return " or ".join(map(_in_words, info.types))
    if isinstance(info, inspect.TupleType):
        return f"a list of {len(info.item_types)}, each {_in_words(info.item_types[0])}"
    if isinstance(info, _SEQUENCES):
        return f"a list in which each is {_in_words(info.item_type)}"
    if isinstance(info, inspect.DictType) and not isinstance(info.value_type, inspect.AnyType):
        return f"a table in which each is {_in_words(info.value_type)}"
    plain = {
        inspect.StrType: "text in quotes",
        inspect.BoolType: "true or false",
        inspect.DateType: "a date",
        inspect.DateTimeType: "a date and time",
    }
    return plain.get(type(info), "a table")
