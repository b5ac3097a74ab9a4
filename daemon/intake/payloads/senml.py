"""SenML in JSON (RFC 8428)."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from msgspec.structs import replace

from trigg.daemon.config.feed import FeedConfig
from trigg.daemon.config.labels import FIELD_LABEL, value_paths
from trigg.daemon.engine.contract.records import SECOND
from trigg.daemon.intake.conditions import Condition
from trigg.daemon.intake.faults import Unreadable, quoted
from trigg.daemon.intake.payloads.limits import MAX_LABEL, check_records
from trigg.daemon.intake.payloads.reading import Instant, Reading, with_topic
from trigg.daemon.intake.times import from_epoch

_VERSION = 10
_RELATIVE_BELOW = 2**28  # a smaller time is in seconds from now
_TEXT = ("bn", "n", "bu", "u", "vs")
_NUMBERS = ("bt", "t", "bv", "v", "bs", "s", "bver")
_VALUES = frozenset({"v", "vb", "vs", "vd", "s"})


def looks_like_senml(document: object) -> bool:
    """Whether a JSON document is an array that starts as a SenML pack does."""
    if not (isinstance(document, list) and document and isinstance(first := document[0], dict)):
        return False
    return "value" not in first and ("bn" in first or "bt" in first or ("n" in first and bool(_VALUES & first.keys())))


class SenmlPacks:
    """Finds a feed's readings in a pack. Each has the label `name`, and `unit` if it has one."""

    def __init__(self, feed: FeedConfig) -> None:
        self._chosen = {name: field for field, name in value_paths(feed).items()} if feed.value else None
        self._where, self._negate = Condition(feed.where), Condition(feed.negate)

    def readings(self, pack: Any, arrival: int, levels: Mapping[str, str]) -> Iterator[Reading | Unreadable]:
        """The resolved records: all of them, or those whose name `value` gives, with or without the base name."""
        if not isinstance(pack, list):
            raise Unreadable("not SenML, which is a JSON array of records")
        check_records(len(pack))
        base: dict[str, Any] = {}
        for record in pack:
            _check(record)
            base.update((key, record[key]) for key in ("bn", "bt", "bu", "bv", "bs") if record.get(key) is not None)
            if "n" in record or _VALUES & record.keys():
                try:
                    given = {key: item for key, item in record.items() if item is not None}
                    for reading in self._resolved(base | given, arrival):
                        lookup = partial(with_topic, reading.labels.get, levels)
                        if self._where.met_by(lookup):
                            negated = self._negate and self._negate.met_by(lookup)
                            yield replace(reading, negated=True) if negated else reading
                except Unreadable as fault:
                    yield fault

    def _resolved(self, record: dict[str, Any], arrival: int) -> Iterator[Reading]:
        name = record.get("bn", "") + record.get("n", "")
        labels: dict[str, object] = {"name": name}
        if self._chosen is not None:
            choice = name if name in self._chosen else record.get("n")
            if choice not in self._chosen:
                return
            if (field := self._chosen[choice]) is not None:
                labels[FIELD_LABEL] = field
        if not name:
            raise Unreadable("a SenML record has no name")
        if unit := record.get("u", record.get("bu")):
            labels["unit"] = unit
        seconds = record.get("bt", 0) + record.get("t", 0)
        time = from_epoch(seconds, "s") if seconds >= _RELATIVE_BELOW else arrival + round(seconds * SECOND)
        yield Reading(labels, _value(record), Instant(time))


def _check(record: object) -> None:
    """A fault here could change the meaning of every later record, so it refuses the whole pack."""
    if not isinstance(record, dict):
        raise Unreadable("not SenML, whose records are JSON objects")
    for key, item in record.items():
        if key.endswith("_"):
            raise Unreadable(f"the SenML field {quoted(key)} must be understood, and Trigg does not know it")
        if key in _TEXT and not (item is None or (isinstance(item, str) and len(item) <= MAX_LABEL)):
            raise Unreadable(f'the SenML field "{key}" must be text of at most {MAX_LABEL} characters')
        if key in _NUMBERS and not (item is None or (type(item) in (int, float) and abs(item) < 1e300)):
            raise Unreadable(f'the SenML field "{key}" must be a finite number')
    if (record.get("bver") or _VERSION) > _VERSION:
        raise Unreadable(f"the SenML version is above {_VERSION}, the one that Trigg reads")


def _value(record: dict[str, Any]) -> object:
    if "v" in record:
        return record.get("bv", 0) + record["v"]
    if "s" in record:
        return record.get("bs", 0) + record["s"]
    if "vd" in record:
        raise Unreadable("the SenML record holds binary data (vd), not a number")
    return record.get("vb", record.get("vs"))
