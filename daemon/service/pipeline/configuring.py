"""Bringing stored state under a configuration, without harming its history by accident."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec
import structlog

from trigg.daemon.config.feed import DEFAULT_FEED
from trigg.daemon.config.labels import label_names
from trigg.daemon.config.schema import Config
from trigg.daemon.engine.contract.records import Configure
from trigg.daemon.engine.engine import Engine
from trigg.daemon.intake.files.items import load_with_items
from trigg.daemon.outputs.source import Source
from trigg.daemon.store.interface import Commit, Store

LABELS = "labels"
log = structlog.get_logger()


def configuring(config: Config, engine: Engine, store: Store, *, may_drop: bool = True) -> Commit:
    """The commit that puts a configuration in force. Raises ValueError, with the way to proceed, if it is refused."""
    record = Configure(config.plain_feeds(), config.groups)
    engine.check(record)
    labels = {feed.name: sorted(label_names(feed)) for feed in config.feeds}
    earlier = msgspec.json.decode(store.note(LABELS) or b"{}", type=dict[str, list[str]])
    in_use = [name for name, feed in engine.feeds.items() if len(feed)]
    for name in in_use:
        if name in labels and name in earlier:
            check_labels(name, earlier[name], labels[name])
    dropped = [name for name in in_use if name not in labels]
    if dropped and (config.feeds == (DEFAULT_FEED,) or not may_drop):
        raise ValueError(
            f'this configuration would drop the stored feed "{dropped[0]}" and all its history. '
            f"Name the configuration file that has it, or move {config.state.path} away to start empty."
        )
    for name in dropped:
        log.warning("Dropping a feed that is no longer configured, with its history", feed=name)
    return Commit([record], {LABELS: msgspec.json.encode(labels)})


def check_labels(feed: str, old: list[str], new: list[str]) -> None:
    """Raise ValueError if a feed's series would be lost under new label names."""
    if old != new:
        raise ValueError(
            f'feed "{feed}": its series have the labels {old}, and would not be found under {new}. '
            "Keep the labels, or give the feed a new name to start it afresh."
        )


async def reload_when_asked(
    asked: asyncio.Event, path: Path | None, source: Source, reload: Callable[[Config], Awaitable[None]]
) -> None:
    """Read the file again each time, and pass it to `reload`, which may refuse it with ValueError."""
    while True:
        await asked.wait()
        asked.clear()
        try:
            if path is None:
                raise ValueError("Trigg was started without a configuration file. Restart it with one.")
            config = await asyncio.to_thread(load_with_items, path)
            _check_reloadable(source.config, config)
            await reload(config)
        except ValueError as error:
            source.self_metrics.reload_ok.set(0)
            log.error("Reload refused; the old configuration stays in force", reason=str(error))
        else:
            source.self_metrics.reload_ok.set(1)
            log.info("Reloaded the configuration", path=str(path))


def _check_reloadable(old: Config, new: Config) -> None:
    """Raise ValueError if a change needs a restart."""
    embedded = old.mqtt.url is None or new.mqtt.url is None
    fixed = {
        "[state]": old.state != new.state,
        "[cluster]": (old.cluster is None) != (new.cluster is None),
        "listen under [http]": old.http.listen != new.http.listen,
        "[mqtt], with the embedded broker,": embedded and old.mqtt != new.mqtt,
        "whether any feed needs a broker": old.uses_broker != new.uses_broker,
    }
    for what, changed in fixed.items():
        if changed:
            raise ValueError(f"a change to {what} needs a restart. Restart Trigg, or undo the change.")
