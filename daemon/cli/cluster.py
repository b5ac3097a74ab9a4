"""trigg cluster apply, and trigg cluster load"""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from trigg.daemon.cli.progress import progress
from trigg.daemon.intake.files.items import load_with_items
from trigg.daemon.outputs.logs import set_up_logs
from trigg.daemon.service.cluster import configuration, loading
from trigg.daemon.store.jetstream.store import ClusterStore


def apply(
    config: Annotated[Path | None, typer.Argument(help="The new configuration file. Default: ./trigg.toml.")] = None,
) -> None:
    """Put a configuration in force for all the workers of its cluster.

    Running workers take the feeds and groups at once. Give each the new file too, or it will not join after a restart.
    """
    loaded = load_with_items(config)

    async def amend() -> list[str]:
        async with ClusterStore.opened(configuration.settings_of(loaded)) as store:
            return await configuration.amend(store, loaded)

    changes = asyncio.run(amend())
    print("The configuration is in force:" if changes else "The cluster has this configuration already.")
    for change in changes:
        print(f"  {change}")


def load(
    folder: Annotated[
        Path | None, typer.Argument(help="A state folder or a backup. Default: path under [state].")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="The configuration file. Default: ./trigg.toml.")] = None,
) -> None:
    """Begin a cluster with the state of a single process, or with a backup.

    Stop whatever used that state first, and start the workers afterwards. The folder is left as it is.
    """
    loaded = load_with_items(config)
    folder = folder or Path(loaded.state.path)
    set_up_logs("warning")
    with progress("Loading") as show:
        asyncio.run(loading.load(loaded, folder, show))
    print(
        f'Loaded {folder} into the cluster "{configuration.settings_of(loaded).name}". Its workers can now be started.'
    )


SUBCOMMANDS = (("apply", apply), ("load", load))
