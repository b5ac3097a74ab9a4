"""`trigg init`: a configuration to start from."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.config.errors import InputError


def command(
    path: Annotated[Path, typer.Argument(help="Where to write it; - for standard output.")] = Path("trigg.toml"),
) -> None:
    """Write a commented trigg.toml to start from. An existing file is never overwritten."""
    text = files("trigg.daemon.config").joinpath("starter.toml").read_text(encoding="utf-8")
    if path == Path("-"):
        print(text, end="")
        return
    path = path / "trigg.toml" if path.is_dir() else path
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already, and is left as it is. Name another file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    named = "" if path == Path("trigg.toml") else f" {shlex.quote(str(path))}"
    print(f"Wrote {path}. Edit its feed, try a message on it, and start:\n")
    print(f"""  trigg check{named} --topic sales/leeds/tea --payload '{{"value": 3}}'\n  trigg run{named}""")
