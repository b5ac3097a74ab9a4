"""Decoding single messages in tests."""

import json
import math
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.engine.contract.records import Close, labels_of
from trigg.daemon.engine.engine import Engine
from trigg.daemon.intake.payloads.decoder import Decoder


def at(text):
    """The microseconds of an ISO 8601 time, which is in UTC if it has no offset."""
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)


NOW = at("2025-11-20T12:00:00")


class Seen(NamedTuple):
    labels: dict
    value: float | None
    time: int
    id: int


def message(payload, topic="t", arrival=NOW, retained=False):
    text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
    return topic, text if isinstance(text, bytes) else text.encode(), retained, arrival


def feed(**settings):
    return FeedConfig(**{"name": "f", "topic": "t", **settings})


def seen(decoded):
    """Every observation, with None for a missing value."""
    return [
        Seen(
            labels_of(batch.keys[batch.series[row]]),
            None if math.isnan(batch.values[row]) else float(batch.values[row]),
            int(batch.times[row]),
            0 if batch.ids is None else int(batch.ids[row]),
        )
        for batch in decoded.observations
        for row in range(len(batch.times))
    ]


def decode(payload, on="t", **settings):
    return Decoder([feed(**settings)]).decode([message(payload, on)])


def read(payload, on="t", **settings):
    """The observations of a message of which nothing is rejected."""
    decoded = decode(payload, on, **settings)
    assert decoded.rejections == []
    return seen(decoded)


def reason(payload, on="t", **settings):
    """Why a message gives nothing."""
    decoded = decode(payload, on, **settings)
    assert decoded.observations == []
    [rejection] = decoded.rejections
    return rejection.reason


def through_engine(config, messages, name_of=lambda labels: "/".join(labels.values())):
    """Decode messages one at a time into an engine, and close all periods.

    Returns, by each series' name, its periods' starts and values; and the count of each outcome.
    """
    engine = Engine([config.plain()], keep_steps=True)
    decoder = Decoder([config])
    outcomes = Counter()
    for each in messages:
        decoded = decoder.decode([each])
        outcomes.update(rejected=len(decoded.rejections), duplicate=decoded.repeats.total())
        for batch in decoded.observations:
            engine.apply(batch)
    engine.apply(Close(config.name))
    outcomes.update(engine.feeds[config.name].outcomes)
    series = defaultdict(list)
    for step in (step for part in engine.take_steps() for step in part):
        series[name_of(step["labels"])].append((step["time"], step["value"]))
    return dict(series), +outcomes
