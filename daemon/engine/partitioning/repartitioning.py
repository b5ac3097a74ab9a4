"""Making one partition's snapshot from rows of other snapshots, with their history, models and open alarms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from trigg.daemon.engine.closing import duplicates
from trigg.daemon.engine.groups import state as groups
from trigg.daemon.engine.partitioning.placement import Placement
from trigg.daemon.engine.state.state import BY_COHORT, BY_SERIES, CohortMetadata, Metadata
from trigg.numeric.arrays import Ints, Table

Snapshot = Mapping[str, Table]
N = TypeVar("N", Metadata, groups.Metadata)
_BY_ROW = ("episodes", "stale", "stockouts", "breaches", "annotations")


@dataclass
class _Piece(Generic[N]):
    """A feed or a group setting in one snapshot, and the partition of each of its rows: -1 for a free one."""

    metadata: N
    arrays: dict[str, Table]
    partitions: Ints


@dataclass
class _Taken(Generic[N]):
    """The rows that are taken from a piece, and for each of its rows the new one, or -1."""

    metadata: N
    arrays: dict[str, Table]
    rows: Ints
    moved: Ints


class Repartitioning:
    """The snapshots must have the same settings and no fit waiting. The first has the alarms on whole feeds."""

    def __init__(self, snapshots: Sequence[Snapshot], placement: Placement) -> None:
        self._versions = snapshots[0]["versions"]
        by_snapshot = [_pieces(snapshot, placement) for snapshot in snapshots]
        self._feeds = list(zip(*(feeds for feeds, _ in by_snapshot), strict=True))
        self._groups = list(zip(*(settings for _, settings in by_snapshot), strict=True))
        self._ids = [duplicates.pooled(piece.arrays for piece in pieces) for pieces in self._feeds]

    def partition(self, number: int) -> dict[str, Table]:
        """The snapshot of one partition."""
        arrays: dict[str, Table] = {}
        series: dict[int, int] = {}
        feed_metadata, group_metadata = [], []
        for place, pieces in enumerate(self._feeds):
            taken = _take(pieces, number)
            metadata, own = _feed(taken, first=number == 0)
            arrays |= {f"feed{place}.{name}": array for name, array in (own | self._ids[place]).items()}
            feed_metadata.append(metadata)
            series |= {identity: row for row, identity in enumerate(own["gathering"]["id"].tolist())}
        for place, settings in enumerate(self._groups):
            setting, own = _group(_take(settings, number), series)
            arrays |= {f"group{place}.{name}": array for name, array in own.items()}
            group_metadata.append(setting)
        return arrays | {
            "metadata": _encoded(feed_metadata),
            "groups": _encoded(group_metadata),
            "versions": self._versions,
        }


def _pieces(snapshot: Snapshot, placement: Placement) -> tuple[list[_Piece[Metadata]], list[_Piece[groups.Metadata]]]:
    def under(prefix: str) -> dict[str, Table]:
        return {name.removeprefix(prefix): array for name, array in snapshot.items() if name.startswith(prefix)}

    feeds, settings = {}, []
    for place, metadata in enumerate(msgspec.msgpack.decode(snapshot["metadata"].data, type=list[Metadata])):
        used = np.array([bool(key) for key in metadata.keys], dtype=bool)
        partitions = placement.of(metadata.feed.name, [key or "{}" for key in metadata.keys])
        feeds[metadata.feed.name] = _Piece(metadata, under(f"feed{place}."), np.where(used, partitions, -1))
    for place, setting in enumerate(msgspec.msgpack.decode(snapshot["groups"].data, type=list[groups.Metadata])):
        arrays, of_series = under(f"group{place}."), feeds[setting.group.feed].partitions
        members = arrays["members"][: len(setting.keys), : arrays["members"].shape[1] - len(setting.group.inputs)]
        partitions = np.where(members["series"] != 0, of_series[members["row"]], -1).max(axis=1, initial=-1)
        settings.append(_Piece(setting, arrays, partitions))
    return list(feeds.values()), settings


def _take(pieces: Sequence[_Piece[N]], number: int) -> list[_Taken[N]]:
    taken, count = [], 0
    for piece in pieces:
        rows, moved = np.flatnonzero(piece.partitions == number), np.full(len(piece.partitions), -1)
        moved[rows] = count + np.arange(len(rows))
        count += len(rows)
        taken.append(_Taken(piece.metadata, piece.arrays, rows, moved))
    return taken


def _feed(taken: list[_Taken[Metadata]], first: bool) -> tuple[Metadata, dict[str, Table]]:
    """What belongs to the feed as a whole comes from the first snapshot, and its totals go to the first partition."""
    every, lead = [each.metadata for each in taken], taken[0]
    models, arrays = _rows(taken, [name for name in BY_SERIES if name != "effects"])
    occasions = list(dict.fromkeys(name for metadata in every for name in metadata.occasions))
    arrays["effects"] = np.zeros((len(arrays["status"]), len(occasions)), lead.arrays["effects"].dtype)
    for name in ("shelves", "levels"):
        length = len(arrays["status"]) if lead.metadata.shelved_for else 0
        arrays[name] = np.zeros((length, *lead.arrays[name].shape[1:]), lead.arrays[name].dtype)
    for each in taken:
        columns = np.array([occasions.index(name) for name in each.metadata.occasions], np.int64)
        arrays["effects"][np.ix_(each.moved[each.rows], columns)] = each.arrays["effects"][each.rows]
        shelved = each.rows[each.rows < len(each.arrays["shelves"])]
        for name in ("shelves", "levels") if lead.metadata.shelved_for else ():
            arrays[name][each.moved[shelved]] = each.arrays[name][shelved]
    arrays |= {name: lead.arrays[name][: None if first else 0] for name in BY_COHORT}
    waiting = [each.arrays["waiting"].copy() for each in taken]
    for entries, each in zip(waiting, taken, strict=True):
        entries["row"] = each.moved[entries["row"]]
        entries["occasion"] = np.array([0, *(occasions.index(name) + 1 for name in each.metadata.occasions)])[
            entries["occasion"]
        ]
    arrays["waiting"] = _joined([entries[entries["row"] >= 0] for entries in waiting])
    silence = lead.metadata.silence
    metadata = replace(
        lead.metadata,
        keys=_keys(taken),
        free=[],
        models=models,
        codes={code for metadata in every for code in metadata.codes},
        occasions=occasions,
        silence=silence if first or silence is None else replace(silence, alarm=None, since=0),
        silences=[silence.onset] if first and silence else [],
        ticks={},
        parts={},
        cohorts=lead.metadata.cohorts if first else CohortMetadata(),
        outcomes=[sum(counts) * first for counts in zip(*(metadata.outcomes for metadata in every), strict=True)],
        alarms=sum(metadata.alarms for metadata in every) * first,
        refits=sum(metadata.refits for metadata in every) * first,
        **{name: _by_row(taken, name) for name in _BY_ROW},
    )
    return metadata, lead.arrays | arrays


def _group(taken: list[_Taken[groups.Metadata]], series: Mapping[int, int]) -> tuple[groups.Metadata, dict[str, Table]]:
    models, arrays = _rows(taken, groups.BY_GROUP)
    members, pending = arrays["members"], []
    rows = [series.get(identity, 0) for identity in members["series"].ravel().tolist()]
    members["row"] = np.reshape(rows, members.shape)
    for each in taken:
        entries = each.arrays["pending"].copy()
        entries["group"] = each.moved[entries["group"]]
        pending.append(entries[entries["group"] >= 0])
    arrays["pending"] = _joined(pending)
    by_row = {name: _by_row(taken, name) for name in ("episodes", "annotations")}
    return replace(taken[0].metadata, keys=_keys(taken), models=models, **by_row), arrays


def _rows(taken: Sequence[_Taken[N]], names: Sequence[str]) -> tuple[list[str], dict[str, Table]]:
    """The models' names, and the rows of the named arrays with an arena that holds their models."""
    models = list(dict.fromkeys(name for each in taken for name in each.metadata.models))
    parts, stretches = [], [np.zeros(0)]
    for each in taken:
        part = {name: each.arrays[name].take(each.rows, axis=0) for name in names}
        numbers = np.array([models.index(name) for name in each.metadata.models] or [0], np.uint8)
        for name in ("status", "history"):
            part[name]["model"] = numbers[part[name]["model"]]
        places = zip(part["status"]["offset"].tolist(), part["status"]["width"].tolist(), strict=True)
        stretches += [each.arrays["arena"][offset : offset + width] for offset, width in places]
        parts.append(part)
    arrays = {name: _joined([part[name] for part in parts]) for name in names}
    widths = arrays["status"]["width"].astype(np.int64)
    arrays["status"]["offset"] = np.cumsum(widths) - widths
    return models, arrays | {"arena": np.concatenate(stretches)}


def _joined(parts: list[Table]) -> Table:
    return np.concatenate(parts, dtype=parts[0].dtype)  # without the dtype, records would lose their padding


def _keys(taken: Sequence[_Taken[N]]) -> list[str]:
    return [each.metadata.keys[row] for each in taken for row in each.rows.tolist()]


def _by_row(taken: Sequence[_Taken[N]], name: str) -> dict[int, Any]:
    entries = ((int(each.moved[row]), entry) for each in taken for row, entry in getattr(each.metadata, name).items())
    return {row: entry for row, entry in entries if row >= 0}


def _encoded(metadata: object) -> Table:
    return np.frombuffer(msgspec.msgpack.encode(metadata), np.uint8)
