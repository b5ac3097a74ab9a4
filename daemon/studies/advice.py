"""The [[feed]] and [[group]] blocks that an analysis advises."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import safe_name
from trigg.daemon.engine.contract.settings import Group
from trigg.daemon.studies.findings import CANDIDATES, Candidate, Findings
from trigg.daemon.studies.tabulation import Series, Tabulation

# With so many candidates one will beat `auto` by luck, so it has to do so by much, and steadily.
BETTER = 0.8  # share of the squared error
STEADILY = 3.0  # standard errors


def new_feed(feed: FeedConfig, table: Tabulation, stem: str) -> FeedConfig:
    """A feed with these settings for a file's series, its labels in the topic unless one could not be a level."""
    name = re.sub(r"[\W_]+", "_", stem.split(".")[0]).strip("_")[:60].lower() or "data"
    labels = [series.labels for series in table.series]
    in_payload = [n for n in table.data.label_names if any(re.search(r"[/+#\0]", each[n]) for each in labels)]
    safe = _safe_names(table.data.label_names)
    levels = [f"{{{safe[label]}}}" for label in table.data.label_names if label not in in_payload]
    paths = {safe[label]: safe[label] for label in in_payload}
    return replace(feed, name=name, topic="/".join([name, *levels]), labels=paths)


def _safe_names(columns: Iterable[str]) -> dict[str, str]:
    """For each of a file's labels, a name of its own that a feed may give it."""
    names: dict[str, str] = {}
    for number, column in enumerate(sorted(columns), 1):
        name = safe_name(column)
        names[column] = f"{name}_{number}" if name in names.values() else name
    return names


def advised_feed(feed: FeedConfig, table: Tabulation, findings: list[Findings]) -> FeedConfig:
    """The feed with the period, season and model that the findings support. What the user chose is kept."""
    feed = replace(feed, period=table.data.feed.period, week_starts=table.data.feed.week_starts)
    seasons, count = Counter(each.seasons for each in findings).most_common(1)[0]
    # A season that is set is forced on every series, so "auto" stays unless all have it or it could not be found.
    by_calendar = set(seasons) <= set(table.seasons.lengths)
    if (
        feed.season == "auto"
        and seasons
        and (count == len(table.series) or (not by_calendar and 2 * count > len(findings)))
    ):
        feed = replace(feed, season=seasons[0] if len(seasons) == 1 else seasons)
    return replace(feed, model=best_model([each.candidates for each in findings])) if feed.model == "auto" else feed


def best_model(trials: list[list[Candidate]]) -> str:
    """From the candidates of each series, the one that clearly beats `auto` over all of them, or else `auto`."""
    squares = defaultdict(list)
    for candidates in trials:
        errors = {candidate.model: candidate.errors for candidate in candidates}
        # Each series counts alike, whatever its size.
        if size := np.mean([candidate.rmse for candidate in candidates]):
            for name in CANDIDATES:
                squares[name].append((errors[name] / size) ** 2)
    if not squares:
        return "auto"
    pooled = {name: np.concatenate(parts) for name, parts in squares.items()}
    best = min(pooled, key=lambda name: np.nanmean(pooled[name]))
    gains = pooled["auto"] - pooled[best]
    gains = gains[~np.isnan(gains)]
    clear = np.nanmean(pooled[best]) < BETTER * np.nanmean(pooled["auto"])
    return best if clear and gains.mean() > STEADILY * gains.std() / np.sqrt(len(gains)) else "auto"


def advised_groups(feed: FeedConfig, blocks: list[list[Series]]) -> list[Group]:
    """A group for each block of related series, or for each part of one that `members` can spell."""
    found = [members for block in blocks for members in _spelled([series.labels for series in block])]
    found = [{safe: members[label] for label, safe in _safe_names(members).items()} for members in found]
    return [
        Group(name=f"{feed.name}_group_{number}", feed=feed.name, members=members, model="auto")
        for number, members in enumerate(found, 1)
    ]


def _spelled(block: list[dict[str, str]]) -> list[dict[str, tuple[str, ...]]]:
    """`members` takes every combination of its lists. A block that is not one is split along its best label."""

    def members(part: list[dict[str, str]]) -> dict[str, tuple[str, ...]]:
        return {name: tuple(sorted({labels[name] for labels in part})) for name in part[0]}

    def along(name: str) -> list[list[dict[str, str]]]:
        parts = defaultdict(list)
        for labels in block:
            parts[tuple(value for other, value in labels.items() if other != name)].append(labels)
        return list(parts.values())

    if np.prod([float(len(values)) for values in members(block).values()]) == len(block):
        return [members(block)]
    return [members(part) for part in min(map(along, block[0]), key=len) if len(part) > 1]


def toml(feed: FeedConfig, groups: list[Group]) -> str:
    """The blocks, with only the keys that are not at their defaults."""
    return "\n".join(["".join(_block("feed", feed)), *("".join(_block("group", group)) for group in groups)])


def _block(kind: str, settings: FeedConfig | Group) -> Iterator[str]:
    yield f"[[{kind}]]\n"
    keys = msgspec.to_builtins(settings)
    for key in sorted(keys, key=lambda key: key not in ("name", "topic")):
        yield f"{key} = {_value(keys[key])}\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _string(key) for key in value)
        return (
            "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in zip(keys, value.values(), strict=True)) + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str):
        # The loader would read ${NAME} from the environment.
        return _string(re.sub(r"\$(?=\{[A-Za-z_][A-Za-z0-9_]*(:-[^}]*)?\})", "$$", value))
    return json.dumps(value) if isinstance(value, bool) else repr(value)


def _string(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else _escaped(c) for c in text) + '"'


def _escaped(character: str) -> str:
    code = ord(character)
    return f"\\{character}" if character in '"\\' else f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"
