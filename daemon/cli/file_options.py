"""The argument and the options that all commands on files share."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, overload

import msgspec
import typer

from trigg.daemon.cli.feed_flags import SETTINGS, setting_option, with_flags
from trigg.daemon.cli.progress import progress
from trigg.daemon.config.checks import check_reading, check_settings
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.feed import DEFAULT_FEED, FeedConfig
from trigg.daemon.config.load import load_config
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.intake.files.dataset import Dataset
from trigg.daemon.intake.files.options import FileOptions
from trigg.daemon.intake.files.reader import read_file
from trigg.numeric.naming import unknown

Command = Callable[..., None]
_READING = ("timezone", "aggregate", "words", "valid_range", "sentinels")


@dataclass(frozen=True)
class Source:
    """A file, and all that the command line says about it."""

    path: Path
    options: FileOptions
    feed: FeedConfig
    """With the flags applied."""
    config: Config | None = None

    @property
    def groups(self) -> tuple[Group, ...]:
        """The feed's groups."""
        return tuple(group for group in self.config.groups if group.feed == self.feed.name) if self.config else ()

    def read(self) -> Dataset:
        """Read the file, showing progress and what was inferred on standard error. Raises InputError."""
        with progress(f"Reading {self.path.name}") as show:
            data = read_file(self.path, self.feed, self.options, configured=bool(self.config), on_progress=show)
        data.groups = self.groups
        for note in data.notes:
            print(note, file=sys.stderr)
        if self.options.infer_period:
            _check(msgspec.structs.replace(self.feed, period=data.feed.period), self.groups)
        return data


def _column(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar="COLUMN")


def _source(
    configured: bool,
    settings: dict[str, str | None],
    /,
    file: Annotated[Path, typer.Argument(help="CSV, JSON, xlsx or Parquet, perhaps zipped; - for standard input.")],
    time: Annotated[str | None, _column("The times. Date+Time joins two columns.", "--time")] = None,
    value: Annotated[
        list[str] | None, _column("The values, or qty*price. Repeat it for a series from each.", "--value")
    ] = None,
    label: Annotated[
        list[str] | None, _column("Tells series apart. Repeatable; NAME=COLUMN renames.", "--label")
    ] = None,
    no_labels: Annotated[bool, typer.Option("--no-labels", help="All rows are one series.")] = False,
    id: Annotated[
        str | None, _column("A row whose id its series has had is dropped. Till+Receipt joins two.", "--id")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(help="Only such rows count. Repeatable.", metavar="COLUMN=VALUE")
    ] = None,
    wide: Annotated[bool, typer.Option("--wide", help="Series, or periods, run across the columns.")] = False,
    config: Annotated[
        Path | None, typer.Option(help="Take the settings of a feed in this file.", metavar="FILE")
    ] = None,
    feed: Annotated[str | None, typer.Option(help="Which feed, if there are several.", metavar="NAME")] = None,
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first", help="How to read 03/04/2025.")] = None,
    time_format: Annotated[
        str | None, typer.Option(help="s, ms, us, ns, days, or as %d.%m.%Y.", metavar="FORMAT")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark.", metavar=".|,")] = None,
    delimiter: Annotated[str | None, typer.Option(help='One character, or "tab".', metavar="MARK")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1250.", metavar="NAME")] = None,
    header: Annotated[bool | None, typer.Option("--header/--no-header", help="Whether columns have names.")] = None,
    sheet: Annotated[
        str | None, typer.Option(help="Which sheet of a workbook, or file in a zip.", metavar="NAME")
    ] = None,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows", help="Go on without unreadable rows.")] = False,
) -> Source:
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError('--delimiter takes one character, such as ";", or the word tab.')
    if decimal not in (None, ".", ","):
        raise InputError('--decimal takes "." or ",".')
    if no_labels and label:
        raise InputError("--label and --no-labels contradict each other. Drop one.")
    loaded = load_config(config) if configured or config or feed else None
    options = FileOptions(
        time=time,
        values=tuple(value or ()),
        labels=() if no_labels else tuple(label) if label else None,
        id=id,
        where=_conditions(where or []),
        wide=wide,
        day_first=day_first,
        time_format=time_format,
        decimal=decimal,
        encoding=encoding,
        delimiter=delimiter,
        header=header,
        sheet=sheet,
        skip_bad_rows=skip_bad_rows,
        infer_period=loaded is None and settings.get("period") is None,
        infer_week=loaded is None and settings.get("week_starts") is None,
    )
    source = Source(file, options, with_flags(choose_feed(loaded, feed) if loaded else DEFAULT_FEED, settings), loaded)
    chosen = msgspec.structs.replace(source.feed, time_format=time_format)
    _check(msgspec.structs.replace(chosen, period="1d") if options.infer_period else chosen, source.groups)
    return source


def _conditions(flags: list[str]) -> dict[str, tuple[str, ...]]:
    conditions: dict[str, tuple[str, ...]] = {}
    for flag in flags:
        name, equals, value = (part.strip() for part in flag.partition("="))
        if not (name and equals) or name.endswith(("!", "<", ">")):
            raise InputError("--where takes COLUMN=VALUE, such as type=sale. Repeat it to allow several values.")
        conditions[name] = (*conditions.get(name, ()), value)
    return conditions


def choose_feed(config: Config, name: str | None) -> FeedConfig:
    """The feed of this name, or the only one. Raises InputError."""
    feeds = {feed.name: feed for feed in config.feeds}
    if name is None and len(feeds) != 1:
        raise InputError(f"the configuration has {len(feeds)} feeds. Choose with --feed: {', '.join(feeds)}.")
    if name is not None and name not in feeds:
        raise InputError(f"--feed: {unknown('feed', name, feeds)}")
    return config.feeds[0] if name is None else feeds[name]


def _check(feed: FeedConfig, groups: tuple[Group, ...]) -> None:
    try:
        check_reading(feed)
        check_settings((feed.plain(),), groups)
    except ValueError as error:
        raise InputError(str(error).removeprefix(f'feed "{DEFAULT_FEED.name}": ')) from None


@overload
def file_command(function: Command, /) -> Command: ...
@overload
def file_command(*, configured: bool, settings: bool = True) -> Callable[[Command], Command]: ...
def file_command(function: Command | None = None, /, *, configured: bool = False, settings: bool = True) -> Any:
    """Give a command whose first parameter is a `Source` the shared options. Its own win over any of the same name.

    A `configured` command always has a configuration: with none named, the one that `trigg run` would use.
    Without `settings`, only those about reading become flags.
    """
    if function is None:
        return lambda function: file_command(function, configured=configured, settings=settings)  # type: ignore[call-overload]
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = list(inspect.signature(function, eval_str=True).parameters.values())[1:]
    own_names = [parameter.name for parameter in own]
    shared = [p for p in list(inspect.signature(_source).parameters.values())[2:] if p.name not in own_names]
    names = [n for n in SETTINGS if n not in own_names and (settings or n in _READING)]
    flags = [
        inspect.Parameter(name, keyword, default=None, annotation=Annotated[str | None, setting_option(name)])
        for name in names
    ]

    def command(**given: Any) -> None:
        source = _source(configured, {name: given[name] for name in names}, **{p.name: given[p.name] for p in shared})
        function(source, **{name: given[name] for name in own_names})

    parameters = [parameter.replace(kind=keyword) for parameter in (shared[0], *own, *shared[1:], *flags)]
    command.__dict__["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__doc__ = function.__doc__
    return command
