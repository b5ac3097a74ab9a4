"""What is stored may not change while its version stays the same.

`python -m tests.test_layouts` records today's layouts in tests/data/layouts.json, but never changes those of a released
version. With `--release`, it also marks today's versions as released. Models' rows have models/test_stored_rows.py.
"""

import ast
import hashlib
import inspect
import json
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

from trigg.daemon.engine.cohorts import moves, sums
from trigg.daemon.engine.contract.records import Outcome
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.engine.groups import state as groups
from trigg.daemon.engine.groups.plan import GroupPlan
from trigg.daemon.engine.policy.fit_queue import Reason
from trigg.daemon.engine.state import layout, lifecycle, state
from trigg.daemon.engine.state.plan import Plan
from trigg.daemon.engine.upgrade import opening
from trigg.daemon.engine.upgrade.versions import DERIVED, Versions
from trigg.daemon.service.cluster.backup import Contents
from trigg.daemon.store import codec, formats, snapshot
from trigg.daemon.store.jetstream import journal, keys
from trigg.monitors import diagnosis, panel
from trigg.monitors.registry import MONITORS
from trigg.monitors.t2 import state as t2

RECORDED = Path(__file__).parent / "data" / "layouts.json"
RECORD = "`python -m tests.test_layouts`"
CONSTANTS = {
    "facts": "FORMAT in daemon/store/formats.py",
    "calibration": "VERSION in monitors/calibration/calibration.py",
    "charts": "VERSION in monitors/panel.py",
    "baseline": "VERSION in monitors/baseline/state.py",
    "episodes": "EPISODE_VERSION in daemon/engine/state/layout.py",
    "group charts": "VERSION in monitors/t2/state.py",
    "cohort sums": "VERSION in daemon/engine/cohorts/sums.py",
}
VERSIONS = {**DERIVED, "facts": formats.FORMAT, "cohort sums": sums.VERSION}


def fields(dtype):
    """Padding is left out, since it follows from the rest."""
    return [(name, fields(dtype[name].base), dtype[name].shape) for name in dtype.names] if dtype.names else dtype.str


def structs(*types):
    """Each struct that these types reach, as its JSON schema without the prose."""
    found = msgspec.json.schema_components(types, schema_hook=lambda _: {})[1]
    return {name: {key: value for key, value in each.items() if key != "description"} for name, each in found.items()}


def slots(module):
    """The public whole numbers that a module defines, which name places in a row or the values in them."""
    assigned = [each for each in ast.parse(inspect.getsource(module)).body if isinstance(each, ast.Assign)]
    names = [node.id for each in assigned for node in ast.walk(each.targets[0]) if isinstance(node, ast.Name)]
    public = {name: getattr(module, name) for name in names if name[0] != "_" and "VERSION" not in name}
    return {name: value for name, value in public.items() if type(value) is int}


def layouts():
    """For each part, what it stores, by name."""
    plan = Plan(Feed(name="f", period="1d", season=7))
    group = GroupPlan(Group(name="g", feed="f", members={"item": ("a", "b")}), {"f": plan})
    arrays = {part: {} for part in VERSIONS}
    for owner, blanks, derived in (
        ("feed", state.blank_arrays(plan), opening._OF_SERIES),
        ("group", groups.blank_arrays(group), opening._OF_GROUPS),
    ):
        for name, blank in blanks.items():
            part = next((part for part, names in derived.items() if name in names), "facts")
            arrays[part][f"{owner}.{name}"] = fields(blank.dtype), blank.shape[1:]
    charts = {
        name: (list(each.chart.start), slots(module))
        for name, kind in MONITORS.items()
        for each, module in [(kind(), inspect.getmodule(kind))]
    }
    stored = (state.Metadata, Versions, codec._decoder.type, snapshot._Header)
    rest = {
        "facts": {
            **structs(*stored, keys.Value, journal._Manifest, Contents),
            **structs(keys.Shared),
            **{f"group.{name}": each for name, each in structs(groups.Metadata).items()},
            "tables": formats.TABLES.split(),
            "waiting periods": fields(layout.CLOSED),
            "flags": slots(layout),
            "states": slots(lifecycle),
            "codes": {each.name: each.value for each in (*Outcome, *Reason)},
        },
        "charts": {"shared slots": slots(panel), **charts},
        "episodes": {"record": fields(layout.EPISODE), "kinds": diagnosis.KINDS},
        "group charts": {"slots": slots(t2), "monitors": t2.NAMES},
        "cohort sums": {"sums": fields(sums.SUMS), "edges": sums.EDGES.tolist(), "moves": fields(moves.MOVE)},
    }
    return {part: arrays[part] | rest.get(part, {}) for part in CONSTANTS}


def digests():
    def digest(value):
        return hashlib.blake2b(json.dumps(value, sort_keys=True, default=str).encode(), digest_size=4).hexdigest()

    return {part: {name: digest(value) for name, value in each.items()} for part, each in layouts().items()}


def objection(part, now, recorded):
    """What must be done before today's layout can be recorded, if anything."""
    if not recorded or recorded["released"] < VERSIONS[part]:
        return None
    if VERSIONS[part] < recorded["released"]:
        return f"{CONSTANTS[part]} is below the released {recorded['released']}. A version may only rise."
    if now == recorded["digests"]:
        return None
    return (
        f"The stored layout of the {part} has changed in {changes(now, recorded)}, and version {VERSIONS[part]} is "
        f"released. Undo that, or raise {CONSTANTS[part]} and run {RECORD}. See Upgrades in docs/operations.md."
    )


def changes(now, recorded):
    return ", ".join(sorted({name for name, _ in now.items() ^ recorded["digests"].items()})) or "its version"


def record(path, release=False):
    known, today = json.loads(path.read_text()) if path.exists() else {}, digests()
    if objections := [found for part, now in today.items() if (found := objection(part, now, known.get(part)))]:
        raise SystemExit("\n".join(objections))
    for part, now in today.items():
        released = VERSIONS[part] if release else known.get(part, {}).get("released", 0)
        known[part] = {"version": VERSIONS[part], "released": released, "digests": now}
    path.write_text(json.dumps(known, indent=1, sort_keys=True) + "\n")


@pytest.mark.parametrize("part", CONSTANTS)
def test_a_stored_layout_changes_only_with_its_version(part):
    now, recorded = digests()[part], json.loads(RECORDED.read_text())[part]
    if found := objection(part, now, recorded):
        pytest.fail(found)
    assert (VERSIONS[part], now) == (recorded["version"], recorded["digests"]), (
        f"The stored layout of the {part} has changed in {changes(now, recorded)}. Version {VERSIONS[part]} is not "
        f"released yet, so run {RECORD}" + (" and `python -m tests.stored_state`." if part == "facts" else ".")
    )


def test_every_derived_part_is_watched():
    assert DERIVED.keys() - CONSTANTS.keys() == {"models", "group models"}


def test_a_released_layout_is_recorded_anew_only_under_a_higher_version(tmp_path, monkeypatch):
    record(path := tmp_path / "layouts.json", release=True)
    before = path.read_text()
    monkeypatch.setattr(layout, "EPISODE", np.dtype([("began", "i8")]))
    with pytest.raises(SystemExit, match=r"episodes has changed in record, .* raise EPISODE_VERSION in"):
        record(path)
    assert path.read_text() == before
    monkeypatch.setitem(VERSIONS, "episodes", VERSIONS["episodes"] + 1)
    record(path)
    assert json.loads(path.read_text())["episodes"]["version"] == layout.EPISODE_VERSION + 1


if __name__ == "__main__":
    record(RECORDED, release=sys.argv[1:] == ["--release"])
