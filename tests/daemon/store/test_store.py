import contextlib
import shutil
import sqlite3

import numpy as np
import pytest

from trigg.daemon.config.errors import InputError, RunError
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Close, Command, Configure, Observations, Outage, Tick
from trigg.daemon.engine.contract.settings import Feed, Group
from trigg.daemon.store import formats
from trigg.daemon.store.backup import back_up
from trigg.daemon.store.folder import InUseError
from trigg.daemon.store.interface import Commit, DamagedError, Rejected
from trigg.daemon.store.snapshot import read_snapshot, write_snapshot
from trigg.daemon.store.sqlite import KEEP_REJECTED, SqliteStore


def opened(folder, **options):
    return contextlib.closing(SqliteStore(folder, **options))


def event(number, feed="sales"):
    blank = dict.fromkeys(("onset", "kind", "direction", "monitor", "expected", "observed"))
    return Event(id=str(number), type="alarm", feed=feed, labels={}, time="", summary="", series=f"s{number}", **blank)


def fill(store, rounds):
    """Each round is a tick and a snapshot of its number."""
    for number in range(1, rounds + 1):
        position = store.commit(Commit([Tick(number, 1)]))
        store.snapshot({"round": np.full(100, number)}, position)()


def recovered(store):
    checkpoint = store.checkpoint()
    start = int(checkpoint.arrays["round"][0]) if checkpoint.arrays else 0
    return start, [record.now for _, record in store.replay(checkpoint.position)], checkpoint.faults


def flip(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 1
    path.write_bytes(data)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_every_kind_of_record_is_replayed_as_committed(tmp_path):
    feed = Feed(name="a", model={"name": "arrses", "beta": 0.2}, season=(7, 365))
    others = [
        Configure((feed,), (Group(name="g", feed="a", members={"sku": ("tea", "milk")}),)),
        Tick(5, 1, drained=False),
        Outage(-5, 9),
        Close("a"),
        Command("mute", "abc", until=7),
    ]
    ids = np.array([0, 2**64 - 1], np.uint64)
    seen = Observations("a", ["x", "чай"], np.array([1, 0]), np.array([-3, 2**60]), np.array([np.nan, 0.1]), ids, True)
    with opened(tmp_path) as store:
        assert store.commit(Commit([*others, seen], {"name": b"value"})) == 6
    with opened(tmp_path) as store:
        *first, (position, last) = store.replay(0)
        assert first == list(enumerate(others, 1))
        assert position == 6
        np.testing.assert_equal(vars(last), vars(seen))
        assert (store.note("name"), store.note("other")) == (b"value", b"")


def test_a_snapshot_keeps_types_shapes_and_alignment(tmp_path):
    table = np.zeros(3, np.dtype([("a", "i1"), ("b", "f8", (2,)), ("c", [("d", "u2")])], align=True))
    table["b"] = [[1, 2], [3, 4], [5, np.inf]]
    arrays = {"table": table, "none": np.zeros((0, 4)), "one": np.array(7), "cut": np.arange(12).reshape(3, 4)[:, 1]}
    write_snapshot(tmp_path / "s", arrays)
    _, found = read_snapshot(tmp_path / "s")
    for name, array in arrays.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
    assert found["table"].dtype.isalignedstruct


def test_any_changed_byte_or_cut_in_a_snapshot_is_detected(tmp_path):
    path = tmp_path / "s"
    write_snapshot(path, {"a": np.arange(4.0), "b": np.zeros(2, [("c", "f4")])})
    whole = path.read_bytes()
    for position in range(len(whole)):
        for changed in (whole[:position], whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :]):
            path.write_bytes(changed)
            with pytest.raises(DamagedError):
                read_snapshot(path)


def test_a_snapshot_takes_no_python_objects(tmp_path):
    with pytest.raises(TypeError, match="no Python objects"):
        write_snapshot(tmp_path / "s", {"a": np.array([{}])})


def test_an_unfinished_snapshot_does_not_count(tmp_path):
    with opened(tmp_path) as store:
        fill(store, 1)
        store.snapshot({"round": np.array([2])}, store.commit(Commit([Tick(2, 1)])))
    with opened(tmp_path) as store:
        assert recovered(store) == (1, [2], [])


def test_snapshots_bound_the_journal_and_each_other(tmp_path):
    with opened(tmp_path) as store:
        fill(store, 5)
        assert len(list(tmp_path.glob(formats.SNAPSHOTS))) == 2
        with pytest.raises(DamagedError, match="record 4 of the journal is missing"):
            list(store.replay(3))


@pytest.mark.parametrize("rounds", [1, 3])
def test_a_damaged_snapshot_is_reported_and_made_good_from_the_one_before(tmp_path, rounds):
    with opened(tmp_path) as store:
        fill(store, rounds)
    flip(formats.snapshot_path(tmp_path, rounds), 400)
    with opened(tmp_path) as store:
        assert recovered(store) == (
            rounds - 1,
            [rounds],
            [f"snapshot-{rounds}.bin is damaged: it does not match its checksum"],
        )
        assert store.wants_snapshot()
        store.snapshot({"round": np.array([rounds])}, rounds)()
    assert not formats.snapshot_path(tmp_path, rounds).exists()


@pytest.mark.parametrize(
    "harm",
    [
        lambda folder: [flip(path, 400) for path in folder.glob(formats.SNAPSHOTS)],
        lambda folder: [path.unlink() for path in folder.glob(formats.SNAPSHOTS)],
        lambda folder: (folder / "trigg.db").unlink(),
        lambda folder: (folder / "trigg.db").write_bytes(b""),
        lambda folder: (folder / "trigg.db").write_bytes((folder / "trigg.db").read_bytes()[:6000]),
    ],
    ids=["altered snapshots", "no snapshots", "no database", "empty database", "cut database"],
)
def test_state_that_cannot_be_made_good_is_refused_and_left_alone(tmp_path, harm):
    with opened(tmp_path) as store:
        fill(store, 3)
    harm(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(DamagedError, match="Restore a backup"), opened(tmp_path) as store:
        recovered(store)
    assert before.items() <= contents(tmp_path).items()


def test_an_altered_journal_record_is_detected(tmp_path):
    with opened(tmp_path) as store:
        store.commit(Commit([Close("a needle")]))
    flip(tmp_path / "trigg.db", (tmp_path / "trigg.db").read_bytes().index(b"needle"))
    with opened(tmp_path) as store, pytest.raises(DamagedError, match="record 1 of the journal is altered"):
        list(store.replay(0))


def test_a_folder_has_one_holder_at_a_time(tmp_path):
    with opened(tmp_path), pytest.raises(InUseError, match=r"in use by another Trigg \(process \d+\)"):
        SqliteStore(tmp_path)
    SqliteStore(tmp_path).close()


def test_a_newer_format_is_refused_untouched(tmp_path):
    SqliteStore(tmp_path).close()
    with contextlib.closing(sqlite3.connect(tmp_path / "trigg.db")) as database:
        database.execute(f"PRAGMA user_version = {formats.FORMAT + 1}")
    before = contents(tmp_path)
    with pytest.raises(RunError, match="written by a newer Trigg"):
        SqliteStore(tmp_path)
    assert contents(tmp_path) == before


def test_an_older_format_is_migrated_wholly_or_not_at_all(tmp_path, monkeypatch):
    def change_tables(database):
        database.execute("INSERT INTO notes VALUES ('migrated', x'01')")

    def break_off(database):
        change_tables(database)
        raise KeyboardInterrupt

    with opened(tmp_path) as store:
        fill(store, 1)
    older = formats.FORMAT
    monkeypatch.setattr(formats, "FORMAT", older + 1)
    monkeypatch.setitem(formats.MIGRATIONS, older, formats.Migration(break_off))
    with pytest.raises(KeyboardInterrupt):
        SqliteStore(tmp_path)
    formats.MIGRATIONS[older] = formats.Migration(change_tables, lambda arrays: arrays.update(added=np.ones(1)))
    with opened(tmp_path) as store:
        assert store.note("migrated") == b"\1"
        assert set(store.checkpoint().arrays) == {"round", "added"}
    assert formats.format_in_header(tmp_path / "trigg.db") == older + 1


def test_an_event_is_added_once_and_found_by_feed_or_series(tmp_path):
    with opened(tmp_path) as store:
        assert store.add_events([event(1), event(2, "stock")]) == [event(1), event(2, "stock")]
        assert store.add_events([event(1), event(3)]) == [event(3)]
        assert store.events(10, cursor=1) == [(2, event(2, "stock")), (3, event(3))]
        assert store.events(1, newest_first=True, feed="sales", cursor=3) == [(1, event(1))]
        assert store.events(10, feed="sales", series="s3") == [(3, event(3))]


def test_events_are_bounded_but_never_dropped_while_a_replay_could_raise_them_again(tmp_path):
    with opened(tmp_path, keep_events=3) as store:
        fill(store, 1)
        store.add_events([event(number) for number in range(10)])
        fill(store, 1)
        assert store.event_range() == range(1, 11)
        fill(store, 1)
        assert store.event_range() == range(8, 11)


def test_a_new_destination_starts_after_the_last_event_and_an_old_one_where_it_was(tmp_path):
    with opened(tmp_path) as store:
        store.set_destinations(["old", "gone"])
        store.add_events([event(1), event(2)])
        store.set_cursor("old", 1)
    with opened(tmp_path) as store:
        assert store.set_destinations(["old", "new"]) == {"old": 1, "new": 2}


def test_only_the_latest_rejections_are_kept(tmp_path):
    with opened(tmp_path) as store:
        for start in (0, 150):
            store.commit(Commit(rejected=[Rejected(n, "f", "t", "r", "p") for n in range(start, start + 150)]))
        assert [rejected.time for rejected in store.rejected()] == list(range(299, 299 - KEEP_REJECTED, -1))


def test_a_backup_of_an_open_store_is_a_state_folder(tmp_path):
    with opened(tmp_path / "live") as store:
        fill(store, 3)
        store.commit(Commit([Tick(4, 1)]))
        back_up(tmp_path / "live", tmp_path / "copy")
        with pytest.raises(InputError, match="already exists"):
            back_up(tmp_path / "live", tmp_path / "copy")
    shutil.rmtree(tmp_path / "live")
    with opened(tmp_path / "copy") as store:
        assert recovered(store) == (3, [4], [])


def test_damaged_state_makes_no_backup(tmp_path):
    with opened(tmp_path / "live") as store:
        fill(store, 2)
    flip(formats.snapshot_path(tmp_path / "live", 2), 400)
    with pytest.raises(RunError, match="is damaged"):
        back_up(tmp_path / "live", tmp_path / "copy")
    assert [path.name for path in tmp_path.iterdir()] == ["live"]
