"""A load or an import that cannot be finished says so, and can be made again."""

import asyncio

import pytest

from tests.clusters import Cluster
from tests.daemon.service.cluster.shop import FEEDS, ITEMS, sales, values_of, write_history
from tests.servers import Daemon
from trigg.daemon.cli.main import main
from trigg.daemon.config.load import load_config
from trigg.daemon.service.cluster import importing, loading


def test_no_worker_joins_a_cluster_whose_load_was_cut_short_until_it_is_made_again(tmp_path):
    def interrupt(_share):
        raise InterruptedError

    messages = sales("a", range(10))
    with Cluster(tmp_path, FEEDS) as cluster:
        with Daemon(tmp_path / "single", FEEDS, cluster.broker) as single:
            cluster.broker.publish(messages)
            single.wait_for_count(len(messages))
            single.stop()
        worker = cluster.worker()
        with pytest.raises(InterruptedError):
            asyncio.run(loading.load(load_config(worker.config_path), single.state, interrupt))
        worker.start()
        worker.wait_for(lambda: "run it again" in worker.request("/readyz")[1], "the cause")
        assert "run it again" in worker.command("backup", "copy").stderr
        assert worker.command("cluster", "load", single.state).returncode == 0
        cluster.settle()
        assert (worker.count(), len(worker.get_all("series"))) == (len(messages), ITEMS)


def test_an_import_gives_up_when_its_series_have_no_worker_and_is_whole_after_replace(tmp_path, monkeypatch, capsys):
    def without_the_worker(*arguments):
        worker.kill()
        return commit(*arguments)

    commit, rows = importing._Importer._commit, sales("a", range(30))
    monkeypatch.setattr(importing._Importer, "_commit", without_the_worker)
    monkeypatch.setattr(importing, "UNSERVED", 1.0)
    with Cluster(tmp_path, FEEDS) as cluster:
        (worker,) = cluster.grow()
        monkeypatch.chdir(worker.folder)
        write_history(worker.folder / "history.csv", rows)
        with pytest.raises(SystemExit, match="1"):
            main(["import", "history.csv"])
        assert "run it again with --replace" in capsys.readouterr().err
        worker.start()
        cluster.settle()
        assert worker.command("import", "history.csv", "--replace").returncode == 0
        assert values_of(worker, "store=a,item=5") == [body["value"] for _, body in rows[5::ITEMS]]
