"""Each feed setting as a flag of the same name."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import typer
from msgspec import inspect

from trigg.daemon.config.convert import Converter, alternatives
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.settings import Feed

_NAMES = {*Feed.__struct_fields__, "words", "valid_range", "sentinels", "negate"} - {"name"}
SETTINGS = {field.name: field for field in msgspec.structs.fields(FeedConfig) if field.name in _NAMES}
_HELP = {
    "period": 'Such as 5m, 1h, 1d, 1w or 1mo, or "event" for a step at each row. Inferred if left out.',
    "timezone": "Of the periods, and of times with no offset, such as Europe/London.",
    "day_starts": "When a business day starts, such as 04:00.",
    "week_starts": "The first day of a week. A file of weeks keeps its own.",
    "negate": "Rows that count against the sum, such as type=void.",
    "aggregate": "How the rows in one period become its value.",
    "gap": "What a period with no rows is.",
    "grace": "How long a period stays open after its end.",
    "model": "A name, or a table such as '{name = \"arrses\", beta = 0.2}'.",
    "season": "Periods in a season: a number, or several as 24,168.",
    "horizon": "How many periods ahead to forecast.",
    "history": "How many periods of each series to keep.",
    "false_alarm_every": "Periods between false alarms, for each series.",
    "on_loss": "What to do when a forecast has lost control.",
    "monitors": "Such as cusum,shewhart.",
    "direction": "Which changes are worth an alarm.",
    "min_deviation": "The smallest change worth an alarm, in the series' units.",
    "min_relative_deviation": "The same, as a share of the forecast.",
    "thresholds": "Fixed bounds, and how far ahead to warn, as above=95,within=3d.",
    "inventory": "For reorder points, as lead_time=1w,service_level=0.95.",
    "items": "A file of the items' names, prices, stock and terms of ordering.",
    "stale_after": "How long a series may be silent.",
    "retention": "How long a silent series is kept.",
    "max_series": "The most series to follow.",
    "words": "The numbers that words stand for, such as ON=1,OFF=0.",
    "valid_range": "The lowest and highest real value, such as 0,100.",
    "sentinels": "Values that mean no reading, such as 85,-127.",
}


def setting_option(name: str) -> Any:
    """The typer option for a setting."""
    field = SETTINGS[name]
    options = alternatives(field.type)
    choices = options[0].values if len(options) == 1 and isinstance(options[0], inspect.LiteralType) else ()
    text = _HELP.get(name, "As the key of this name in [[feed]], in TOML.")
    if field.default and isinstance(field.default, str | int | float) and name != "period":
        text += f" Default: {field.default}."
    return typer.Option(_flag(name), help=text, metavar="|".join(map(str, choices)) or "VALUE")


def with_flags(feed: FeedConfig, flags: Mapping[str, str | None]) -> FeedConfig:
    """The feed with the settings whose flags were given. Raises InputError."""
    changes = {name: parse_setting(name, text) for name, text in flags.items() if text is not None}
    return msgspec.structs.replace(feed, **changes)


def parse_setting(name: str, text: str) -> Any:
    """The value of a setting from its flag. Raises InputError."""
    errors = []
    for reading in _readings(text.strip()):
        try:
            return Converter(Path.cwd()).value(reading, SETTINGS[name].type, _flag(name), name)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _readings(text: str) -> Iterator[Any]:
    """A TOML or JSON value, plain text, a list with commas between, or a table as a=1,b=2."""
    yield _scalar(text)
    yield text
    items = [item.strip() for item in text.split(",")]
    yield [_scalar(item) for item in items]
    if all("=" in item for item in items):
        yield {key.strip(): _scalar(value) for key, _, value in (item.partition("=") for item in items)}


def _scalar(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError, RecursionError):
        return json.loads(text) if text.startswith(("{", "[")) else float(text)
    return text
