"""How the daemon and each of its feeds are doing."""

import functools
from importlib import metadata
from typing import Any

from trigg.daemon.engine.engine import Engine
from trigg.daemon.outputs.alarms import count_open
from trigg.daemon.outputs.source import Source, read


@functools.cache
def version() -> str:
    """The installed release."""
    return next((found.version for found in metadata.distributions(name="trigg")), "unknown")


async def status(source: Source) -> dict[str, Any]:
    """As /api/v1/status has it."""
    feeds = await read(source, _feeds)
    counts, problems = source.observations(), list(source.problems())
    for feed in feeds:
        feed["observations"] = dict(counts.get(feed["name"], {}))
    return {"version": version(), "ready": not problems, "problems": problems, "feeds": feeds}


def _feeds(engine: Engine) -> list[dict[str, Any]]:
    still_open = count_open(engine)
    return [
        {
            "name": view.name,
            "series": view.state_counts(),
            "open_alarms": still_open[view.name],
            "latest": None if view.latest_time is None else view.periods.text(view.latest_time),
        }
        for view in engine.feeds.values()
    ]
