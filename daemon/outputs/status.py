"""How the daemon and each of its feeds are doing."""

import functools
from collections.abc import Mapping
from importlib import metadata
from typing import Any, NamedTuple

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.fields import NO_VALUE
from trigg.daemon.config.labels import value_paths
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.state.lifecycle import STATES
from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs.alarms import count_open
from trigg.daemon.outputs.queries import query
from trigg.daemon.outputs.source import Source


@functools.cache
def version() -> str:
    """The installed release."""
    return next((found.version for found in metadata.distributions(name="trigg")), "unknown")


class _Standing(NamedTuple):
    series: dict[str, int]
    open_alarms: int
    latest: int | None


async def status(source: Source) -> dict[str, Any]:
    """As /api/v1/status has it. While a partition is out of reach its series are left out, and `problems` says so."""
    answers, counts = await source.ask(_standings(), partly=True), await source.observations()
    feeds, problems = [], list(source.problems())
    for feed in source.config.feeds:
        parts = [answer[feed.name] for answer in answers if feed.name in answer]
        latest = max((part.latest for part in parts if part.latest is not None), default=None)
        feeds.append(
            {
                "name": feed.name,
                "series": {state: sum(part.series[state] for part in parts) for state in STATES},
                "open_alarms": sum(part.open_alarms for part in parts),
                "latest": None if latest is None else Periods.of(feed).text(latest),
                "observations": dict(counts.get(feed.name, {})),
            }
        )
        if hint := _why_no_value(source, feed, counts.get(feed.name, {})):
            feeds[-1]["hint"] = hint
    cluster = {"workers": source.workers()} if source.config.cluster else {}
    health = {"ready": not problems, "problems": problems, "warnings": list(source.warnings())}
    return {"version": version(), **health, "feeds": feeds, **cluster}


def _why_no_value(source: Source, feed: FeedConfig, counts: Mapping[str, int]) -> str | None:
    """What to set in a feed that has had messages, and no value in any."""
    if counts.get("accepted") or not feed.topic:
        return None
    for each in source.rejections():
        if each.feed == feed.name and each.reason.startswith(NO_VALUE):
            return f"{each.reason}."
    paths = ", ".join(f'"{path}"' for path in value_paths(feed).values())
    return f"{NO_VALUE} found at {paths} in any message. Check the feed's `value`." if counts.get("missing") else None


@query
def _standings(engine: Engine) -> dict[str, _Standing]:
    alarms = count_open(engine)
    return {name: _Standing(view.state_counts(), alarms[name], view.latest_time) for name, view in engine.feeds.items()}
