"""A feed with a query, where no server is concerned."""

from tests.commands import replayed_steps, trigg
from tests.daemon.outputs.standin import StandIn, client_of, get
from trigg.daemon.engine.contract.records import Close, Partition
from trigg.daemon.engine.engine import Engine

FEED = "[prometheus]\nurl = 'http://127.0.0.1:1'\n[[feed]]\nname = 'f'\nquery = 'up < 1'\nmodel = 'ses'\n"


def test_it_takes_a_file_with_whatever_labels_that_has_but_cannot_be_published_to(tmp_path):
    (tmp_path / "trigg.toml").write_text(FEED)
    (tmp_path / "old.csv").write_text("time,job,value\n2024-01-01T00:00,a,1\n2024-01-01T00:00,b,2\n")
    arguments = (tmp_path / "old.csv", "--config", tmp_path / "trigg.toml")
    assert [(step["job"], step["value"]) for step in replayed_steps(*arguments)] == [("a", "1"), ("b", "2")]
    assert "has no topic" in trigg("publish", *arguments).err


def test_a_partition_ignores_what_was_read_just_as_the_feed_was_removed():
    engine = Engine(partition=Partition(0, 2), tolerant=True)
    engine.apply(Close("removed", 0))
    assert not engine.failures


async def test_the_empty_page_shows_the_query_and_no_command_to_publish():
    async with client_of(StandIn(feed=FEED)) as client:
        page = await get(client, "/")
    assert ("up &lt; 1" in page, "trigg check --feed" in page, "mosquitto_pub" in page) == (True, True, False)
