"""Bringing stored state under a configuration, without harming its history by accident."""

import msgspec
import structlog

from trigg.daemon.config.labels import label_names
from trigg.daemon.config.schema import DEFAULT_FEED, Config
from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.records import Configure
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
        if name in labels and name in earlier and labels[name] != earlier[name]:
            raise ValueError(
                f'feed "{name}": its series have the labels {earlier[name]}, and would not be found under '
                f"{labels[name]}. Keep the labels, or give the feed a new name to start it afresh."
            )
    dropped = [name for name in in_use if name not in labels]
    if dropped and (config.feeds == (DEFAULT_FEED,) or not may_drop):
        raise ValueError(
            f'this configuration would drop the stored feed "{dropped[0]}" and all its history. '
            f"Name the configuration file that has it, or move {config.state.path} away to start empty."
        )
    for name in dropped:
        log.warning("Dropping a feed that is no longer configured, with its history", feed=name)
    return Commit([record], {LABELS: msgspec.json.encode(labels)})


def check_reloadable(old: Config, new: Config) -> None:
    """Raise ValueError if a change needs a restart."""
    embedded = old.mqtt.url is None or new.mqtt.url is None
    fixed = {
        "[state]": old.state != new.state,
        "listen under [http]": old.http.listen != new.http.listen,
        "[mqtt], with the embedded broker,": embedded and old.mqtt != new.mqtt,
    }
    for what, changed in fixed.items():
        if changed:
            raise ValueError(f"a change to {what} needs a restart. Restart Trigg, or undo the change.")
