"""trigg run"""

import os
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.config.load import find_config


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def command(
    config: Annotated[Path | None, typer.Argument(help="The configuration file. Default: ./trigg.toml.")] = None,
    log_level: Annotated[Level, typer.Option(help="The least important lines to log.")] = Level.INFO,
) -> None:
    """Run the daemon.

    With no configuration it starts a broker on 127.0.0.1:1883 and watches every topic under data/. SIGHUP reloads the
    configuration; SIGTERM or Ctrl-C stops it.
    """
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until the daemon listens for it
    from trigg.daemon.intake.files.items import load_with_items
    from trigg.daemon.service.run import run

    path = find_config(config)
    run(load_with_items(path), path, log_level=log_level)
    sys.stdout.flush()
    os._exit(0)  # everything is saved, so do not wait for a fit or a compilation that is under way
