"""Giving a file's series the labels that the same data would have if it came to a configured feed by MQTT."""

import unicodedata
from collections.abc import Callable

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import FIELD_LABEL, TOPIC_LABEL, brings_labels, label_names, safe_name, value_paths
from trigg.daemon.config.topics import TopicPattern
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.files.cells import folded
from trigg.daemon.intake.payloads.influx import MEASUREMENT_LABEL

Labels = dict[str, str]


def relabelling(found: list[str], feed: FeedConfig, stem: str, notes: list[str]) -> Callable[[Labels], Labels]:
    """From the labels `found` in a file called `stem` to the feed's. Raises Unreadable if they cannot be paired."""
    wanted = label_names(feed)
    source = {name: own for name in wanted for own in found if folded(own) == folded(name)}
    lacking = [name for name in wanted if name not in source]
    spare = [own for own in found if own not in source.values()]
    if brings_labels(feed) and not feed.labels and not lacking:
        names = {**{safe_name(own): own for own in spare}, **source}
        return lambda labels: {name: labels[own] for name, own in names.items()}
    pattern = TopicPattern(feed.topic)
    if lacking == [TOPIC_LABEL] and not pattern.captures and not feed.labels:
        joint = "/" if pattern.filter.endswith("#") and "+" not in pattern.filter else "_"
        return lambda labels: {
            TOPIC_LABEL: pattern.fill({}, joint.join(labels[own] for own in spare) or stem),
            **{name: labels[own] for name, own in source.items()},
        }
    if len(lacking) == len(spare) == 1:
        notes.append(f"The feed's label {quoted(lacking[0])} is taken from {quoted(spare[0])}.")
        source[lacking[0]] = spare[0]
    elif len(wanted) == 1 and not found:
        notes.append(f"The feed's label {quoted(lacking[0])} is taken from the file's name: {quoted(stem)}.")
        return lambda labels: {lacking[0]: stem}
    elif lacking:
        raise Unreadable(
            f'no column for the label "{lacking[0]}" of feed "{feed.name}". Pass --label {lacking[0]}=COLUMN'
        )
    elif spare:
        raise Unreadable(
            f'feed "{feed.name}" has no label to take {quoted(spare[0])}, so its series would be mixed. '
            "Add one to the feed's topic, or pass --no-labels"
        )
    return lambda labels: {name: labels[source[name]] for name in wanted}


def with_format_labels(labels: Labels, feed: FeedConfig) -> Labels:
    """With the labels that every message of the feed's format brings, where the file has no column for them."""
    if feed.format == "senml":
        return {"name": value_paths(feed).get(labels.get(FIELD_LABEL), "value"), **labels}
    if feed.format == "influx":
        measurement = {} if feed.labels else {MEASUREMENT_LABEL: feed.name}
        return measurement | ({} if feed.value else {FIELD_LABEL: "value"}) | labels
    return labels


def lookalikes(series: list[Labels]) -> tuple[str, str] | None:
    """Two values of a label that differ only in case, spacing or the way that accents are coded."""
    seen: dict[tuple[str, str], str] = {}
    for name, label in dict.fromkeys(item for labels in series[:100_000] for item in labels.items()):
        first = seen.setdefault((name, " ".join(unicodedata.normalize("NFKC", label).casefold().split())), label)
        if first != label:
            return first, label
    return None
