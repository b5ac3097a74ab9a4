"""Which labels a feed's series have, and which names a label may take."""

import re
from collections.abc import Mapping

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.topics import TopicPattern

TOPIC_LABEL = "topic"
"""Holds the whole topic, in a feed with + or # and no label of its own."""
FIELD_LABEL = "field"
"""Tells apart several values from one message."""

STEP_COLUMNS = ("time", "value", "forecast", "lower", "upper", "score", "model", "state")
RESERVED = frozenset(
    {*STEP_COLUMNS, "feed", "lead", "monitor", "kind", "group", "member", "alertname", "le", "quantile"}
    | {"series_id", "series_name", "alarm_id", "alarm_summary", "alarm_url", "probability"}
)
_NAME = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")


def safe_name(name: str) -> str:
    """The name itself if a label may take it, and otherwise a like one that it may."""
    if not _NAME.fullmatch(name):
        name = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
        name = name if _NAME.fullmatch(name) else f"label_{name}"
    return f"{name}_name" if name in RESERVED else name


def exported(labels: Mapping[str, str]) -> dict[str, str]:
    """The labels under names that are valid, distinct and not Trigg's own."""
    renamed: dict[str, str] = {}
    for name, value in labels.items():
        safe = safe_name(name)
        while safe != name and (safe in labels or safe in renamed):
            safe += "_"
        renamed[safe] = value
    return renamed


def check_name(name: str) -> None:
    """Raise ValueError unless Prometheus can take this label beside Trigg's own."""
    if name in RESERVED:
        raise ValueError(f'the label "{name}" clashes with one of Trigg\'s own. Call it "{safe_name(name)}"')
    if not _NAME.fullmatch(name):
        raise ValueError(
            f'Prometheus cannot take the label name "{name}". '
            f'Use ASCII letters, digits and _, starting with a letter, as in "{safe_name(name)}"'
        )


def label_names(feed: FeedConfig) -> tuple[str, ...]:
    """The labels that the configuration gives every series. It may bring more."""
    if feed.query:
        return ()
    pattern = TopicPattern(feed.topic)
    names = (*pattern.captures, *feed.labels)
    if pattern.has_wildcards and not names:
        names = (TOPIC_LABEL,)
    return (*names, FIELD_LABEL) if isinstance(feed.value, tuple | dict) else names


def brings_labels(feed: FeedConfig) -> bool:
    """Whether the data may have labels that the configuration does not name."""
    return bool(feed.query) or feed.format in ("influx", "senml")


def value_paths(feed: FeedConfig) -> dict[str | None, str]:
    """The path of each value, by its `field` label. A feed's only value has no such label."""
    if isinstance(feed.value, dict):
        return dict(feed.value.items())
    if isinstance(feed.value, tuple):
        return {path: path for path in feed.value}
    return {None: feed.value or "value"}
