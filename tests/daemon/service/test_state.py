"""Stored state through faults of the disk, backups, reloads and imports."""

import resource
import shutil
import time

from benchmarks.load import counted, packets, publisher
from tests.servers import Daemon, Mosquitto

FEED = '[[feed]]\nname = "f"\ntopic = "data/{id}"\nmodel = "ses"\nseason = 1\n'
OTHER = '[[feed]]\nname = "other"\ntopic = "other/{id}"\nmodel = "ses"\nseason = 1\n'
STEADY = [50 + (7 * n) % 5 for n in range(60)]


def detail(daemon, feed="f"):
    (series,) = daemon.get(f"/api/v1/series?feed={feed}")["series"]
    found = daemon.get(f"/api/v1/series/{series['id']}")
    return {name: found[name] for name in ("state", "model", "history", "forecast")}


def send(daemon, values, topic="data/a"):
    before = daemon.count()
    daemon.publish([(topic, value) for value in values])
    daemon.wait_for_count(before + len(values))


def test_a_full_disk_stops_acknowledgements_until_there_is_room(tmp_path, broker):
    def allow_files_up_to(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Daemon(tmp_path / "daemon", FEED, broker) as daemon, publisher(broker.port) as publish:
        send(daemon, STEADY)
        allow_files_up_to(daemon.log_path.stat().st_size + 2000)
        publish(packets([(f"data/{n % 10}", b"1") for n in range(20_000)]))
        daemon.wait_for(lambda: "cannot be written" in daemon.request("/readyz")[1])
        assert (daemon.metric("trigg_state_writable"), daemon.count()) == (0, 60)
        assert "The state cannot be written" in daemon.log()
        allow_files_up_to(resource.RLIM_INFINITY)
        daemon.wait_for(lambda: daemon.ready() and counted(daemon) == 20_060)
        allow_files_up_to(0)  # now the log is full too
        publish(packets([("data/a", b"1")] * 10))
        daemon.wait_for(lambda: not daemon.ready())
        daemon.stop()
        daemon.start()
        send(daemon, [1], "data/last")
        daemon.wait_for(lambda: daemon.metric("trigg_series") == 12)
        assert daemon.count() == 20_071


def test_a_damaged_snapshot_is_rebuilt_aloud_or_refused_and_a_backup_restores(tmp_path, broker):
    def snapshots():
        return sorted(daemon.state.glob("snapshot-*"))

    def damage(paths):
        for path in paths:
            path.write_bytes(path.read_bytes()[:-1])

    with Daemon(tmp_path / "daemon", FEED, broker) as daemon:
        send(daemon, STEADY)
        daemon.stop()
        daemon.start()
        send(daemon, STEADY)
        assert daemon.command("backup", tmp_path / "copy").returncode == 0
        before = detail(daemon)
        daemon.stop()
        damage(snapshots()[-1:])
        daemon.start()
        daemon.wait_for_count(120)
        assert (detail(daemon), ".bin is damaged" in daemon.log()) == (before, True)
        daemon.stop()
        damage(snapshots())
        refused = daemon.command("run")
        assert (refused.returncode, "Restore a backup" in refused.stderr) == (1, True)
        shutil.rmtree(daemon.state)
        shutil.move(tmp_path / "copy", daemon.state)
        daemon.start()
        daemon.wait_for_count(120)
        assert (detail(daemon), "that stretch is not judged" in daemon.log()) == (before, True)
        send(daemon, [50])


def test_a_reload_keeps_what_it_can_and_refuses_what_would_harm(tmp_path):
    with (
        Mosquitto(tmp_path / "broker", "allow_anonymous true\nlog_type all") as broker,
        Daemon(tmp_path / "daemon", FEED, broker) as daemon,
    ):
        send(daemon, STEADY)
        before = detail(daemon)
        for bad, advice in [
            (FEED + "perod = 1", 'Did you mean \\"period\\"'),
            (FEED + 'period = "1d"', "name"),
            (FEED.replace("{id}", "{sku}"), "give the feed a new name"),
            ('[state]\npath = "elsewhere"\n' + FEED, "needs a restart"),
            ("", "would drop the stored feed"),
        ]:
            daemon.reload(bad)
            assert advice in [line for line in daemon.log().splitlines() if "Reload refused" in line][-1]
            assert (daemon.metric("trigg_config_reload_successful"), daemon.ready()) == (0, True)
        daemon.reload(FEED + OTHER)
        daemon.wait_for(lambda: "other/+" in broker.log())
        send(daemon, [1], "other/a")
        assert (detail(daemon), daemon.metric("trigg_config_reload_successful")) == (before, 1)
        daemon.reload(FEED.replace("ses", "naive"))
        daemon.wait_for(lambda: "\tother/+\n" in broker.log().partition("UNSUBSCRIBE")[2])
        send(daemon, [53])
        after = detail(daemon)
        assert after["model"].startswith("naive")
        assert [step["value"] for step in after["history"]] == [*STEADY, 53]
        daemon.kill()
        daemon.start()
        daemon.wait_for_count(61)
        assert detail(daemon) == after


def test_imported_history_starts_a_feed_warm_and_raises_no_old_alarms(tmp_path, broker):
    def day(number):
        return time.strftime("%Y-%m-%d", time.gmtime(1_700_000_000 + 86_400 * number))

    daemon = Daemon(tmp_path / "daemon", FEED + 'period = "1d"\naggregate = "sum"\nhistory = 200', broker)
    rows = [f"{day(n)},a,{50 + (7 * n) % 5 + 40 * (n >= 60)}\n" for n in range(120)]
    (daemon.folder / "history.csv").write_text("date,id,value\n" + "".join(rows))
    assert "120" in daemon.command("import", "history.csv").stdout
    again = daemon.command("import", "history.csv")
    assert (again.returncode, "not newer" in again.stderr) == (2, True)
    with daemon:
        held = daemon.command("import", "history.csv")
        assert (held.returncode, "Stop it" in held.stderr) == (1, True)
        broker.publish([("data/a", {"time": f"{day(n)}T12:00", "value": 92}) for n in (120, 121)])
        daemon.wait_for_count(122)
        series = detail(daemon)
        assert [step["value"] for step in series["history"][-3:]] == [91, 93, 92]
        assert 85 < series["forecast"][0]["value"] < 99
        assert (series["state"], daemon.get_all("events")) == ("in_control", [])


def test_replacing_series_takes_rows_whose_ids_they_have_had(tmp_path):
    daemon = Daemon(tmp_path, FEED + 'period = "1d"\naggregate = "sum"\nid = "receipt"')
    rows = [f"2024-03-{n:02},a,5,r{n}\n" for n in (*range(1, 11), 10)]
    (tmp_path / "history.csv").write_text("date,id,value,receipt\n" + "".join(rows))
    for options in ([], ["--replace"]):
        said = daemon.command("import", "history.csv", *options).stdout
        assert "Imported 10 observations" in said
        assert "repeated an id" in said
