"""Reading trigg.toml."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

from trigg.daemon.config.checks import check_config, check_services, check_settings
from trigg.daemon.config.convert import Converter
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.schema import Config, State
from trigg.daemon.config.text import marked_encoding

DEFAULT_FILE = Path("trigg.toml")
MAX_FILE = 16 * 2**20


def find_config(path: Path | None) -> Path | None:
    """The file to use: the one named, or else ./trigg.toml if there is one."""
    return path or (DEFAULT_FILE if DEFAULT_FILE.exists() else None)


def load_config(path: Path | None = None, *, check_engine: bool = True) -> Config:
    """The configuration in `find_config(path)`, or the default one. Raises InputError.

    A command that only needs an address can pass `check_engine=False`, and so avoid the slow imports.
    """
    path = find_config(path)
    if path is None:
        return parse_config("", check_engine=False)
    return parse_config(_read(path), path, check_engine=check_engine)


def parse_config(
    text: str, path: Path = DEFAULT_FILE, environment: Mapping[str, str] = os.environ, *, check_engine: bool = True
) -> Config:
    """The configuration in this text, as if read from `path`. Raises InputError."""
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: lists or tables are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_syntax_hint(str(error), text)}") from None
    if isinstance(state := tables.setdefault("state", {}), dict):
        state.setdefault("path", State().path)  # the default, too, lies beside the file
    config = Converter(path.absolute().parent, environment).struct(tables, Config, str(path))
    try:
        check_config(config)
        if check_engine:
            check_settings(config.plain_feeds(), config.groups)
            check_services(config)
    except ValueError as error:
        raise InputError(f"{path}, {error}") from None
    return config


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. `trigg init` writes one to start from.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > MAX_FILE:
        raise InputError(f"{path}: over {MAX_FILE >> 20} MiB, so not a configuration file.")
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    if not text.strip():  # as when a save has failed: reloading it would drop every feed
        raise InputError(f"{path}: the file is empty. For the defaults, delete it; `trigg init` writes a new one.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _syntax_hint(error: str, text: str) -> str:
    if any(quote in text for quote in "“”‘’"):
        return ' Use straight quotes (") in place of curly ones.'
    if "\xa0" in text:
        return " The file has a no-break space, as text copied from a web page may. Use ordinary spaces."
    if "\\" in error or "hex value" in error:
        return " Put text with backslashes in single quotes."
    if "Invalid value" in error or "Expected newline" in error:
        return ' Text needs quotes, as in period = "1d".'
    if "twice" in error:
        return " Each feed starts with [[feed]], in double brackets; other tables appear once."
    return " A key may be set only once in a table." if "overwrite" in error else ""
