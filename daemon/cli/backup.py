"""trigg backup"""

import asyncio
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

    The copy is a state folder. To restore it, stop the daemon and put the copy in place of the state folder. A
    cluster's copy is restored with `trigg cluster load`.
    """
    loaded = load_config(config, check_engine=False)
    if loaded.cluster:
        from trigg.daemon.outputs.logs import set_up_logs
        from trigg.daemon.service.cluster.backup import back_up_cluster

        set_up_logs("warning")
        source, size = f'the cluster "{loaded.cluster.name}"', asyncio.run(back_up_cluster(loaded.cluster, target))
    else:
        source, size = loaded.state.path, back_up(Path(loaded.state.path), target)
    print(f"Copied {source} to {target} ({decimal(size)}).")
