"""trigg backup"""

from pathlib import Path
from typing import Annotated

import typer
from rich.filesize import decimal

from trigg.daemon.config.load import load_config
from trigg.daemon.store.backup import back_up


def command(
    target: Annotated[Path, typer.Argument(help="A new folder for the copy.")],
    config: Annotated[Path | None, typer.Option(help="The configuration file. Default: ./trigg.toml.")] = None,
) -> None:
    """Copy the daemon's state, whether or not it is running.

    The copy is a state folder. To restore it, stop the daemon and put the copy in place of the state folder.
    """
    folder = Path(load_config(config, check_engine=False).state.path)
    size = back_up(folder, target)
    print(f"Copied {folder} to {target} ({decimal(size)}).")
