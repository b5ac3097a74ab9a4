"""trigg notify"""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import load_config
from trigg.daemon.config.web import split_address
from trigg.daemon.outputs.delivery import destinations
from trigg.daemon.outputs.delivery.trial import try_receivers
from trigg.daemon.outputs.links import root_for


def command(
    file: Annotated[Path | None, typer.Argument(metavar="[CONFIG]", help="Default: ./trigg.toml.")] = None,
    config: Annotated[Path | None, typer.Option(hidden=True)] = None,
) -> None:
    """Send a test message to every [[notify]], webhook and Alertmanager.

    The daemon need not be running. The exit status is 1 if any of them did not take it.
    """
    loaded = load_config(file or config)
    if not destinations(loaded):
        raise InputError("the configuration has no receiver. Add a [[notify]] with a url.")
    host, port = split_address(loaded.http.listen)
    page = root_for(loaded.http.url or f"http://{f'[{host}]' if ':' in host else host}:{port}")
    faults = asyncio.run(try_receivers(loaded, page))
    for name, fault in faults.items():
        print(f"{name}: {f'failed: {fault}' if fault else 'sent'}")
    raise typer.Exit(int(any(faults.values())))
