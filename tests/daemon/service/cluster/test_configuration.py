"""What a cluster's configuration may say, and how it may change."""

import asyncio
import random

import pytest

from tests.clusters import Nats
from tests.commands import trigg
from trigg.daemon.config.cluster import intakes_of
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import parse_config
from trigg.daemon.service.cluster import configuration
from trigg.daemon.store.jetstream.store import ClusterStore

MQTT = '[mqtt]\nurl = "mqtt://broker"\n'
SERVERS = '[cluster]\nservers = ["nats://a"]\n'
SALES = '[[feed]]\nname = "sales"\ntopic = "sales/{store}/{sku}"\nperiod = "1d"\n'
STOCK = '[[feed]]\nname = "stock"\ntopic = "stock/{store}/{sku}"\nperiod = "1d"\n'
GROUP = '[[group]]\nname = "g"\nfeed = "sales"\nby = ["store"]\nmembers = { sku = ["tea", "milk"] }\n'
HOOK = '[[webhook]]\nurl = "http://hook/s3cret"\n'


def parsed(text):
    return parse_config(text, check_engine=False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SERVERS, "an embedded broker would be lost"),
        (MQTT + "[cluster]", '"servers" is required'),
        (MQTT + "[cluster]\nservers = []", "servers is empty"),
        (MQTT + '[cluster]\nservers = ["a:4222"]', 'look like "nats://host:4222"'),
        (MQTT + '[cluster]\nservers = ["nats://a", "tls://b"]', "mixes"),
        (MQTT + '[cluster]\nservers = ["nats://u:s3cret@a"]', "not in a URL"),
        (MQTT + SERVERS + 'name = "a.b"', "NATS subjects"),
        (MQTT + SERVERS + "partition = 3", 'Did you mean "partitions"'),
        (MQTT + SERVERS + "partitions = 5000", "at most 512"),
        (MQTT + SERVERS + 'password = "s3cret"', "go together"),
        (MQTT + SERVERS + 'ca_file = "ca.crt"', "tls://"),
        (MQTT + SERVERS + 'intakes = { main = ["sales/#"] }', 'is not "main"'),
        (MQTT + SERVERS + 'intakes = { a = ["sales/1/#"], b = ["sales/+/tea"] }\n' + SALES, "count messages twice"),
        (MQTT + SERVERS + 'intakes = { a = ["sale/1/#"] }\n' + SALES, 'no feed has a topic that matches "sale/1/#"'),
    ],
)
def test_a_cluster_table_that_cannot_work_is_refused_without_its_secrets(text, words):
    with pytest.raises(InputError, match=words) as raised:
        parsed(text)
    assert "s3cret" not in str(raised.value)


def test_a_feed_that_named_intakes_touch_is_left_out_of_the_main_one():
    intakes = intakes_of(parsed(SALES + STOCK).feeds, {"north": ("sales/1/#", "sales/2/#"), "south": ("sales/3/#",)})
    assert intakes == {
        "main": (["stock/+/+"], ["stock"]),
        "north": (["sales/1/#", "sales/2/#"], ["sales"]),
        "south": (["sales/3/#"], ["sales"]),
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SALES + STOCK + "horizon = 3\n" + HOOK, 'feed "stock" has horizon = 3 here and 7 there'),
        (SALES + HOOK, 'feed "stock" is not in this file'),
        (SALES + STOCK + GROUP + HOOK, 'group "g" is only in this file'),
        ("partitions = 8\n" + SALES + STOCK + HOOK, "partitions = 8 here and 24 there"),
        (SALES + STOCK, "webhook/default is not in this file"),
    ],
)
def test_a_difference_from_the_cluster_is_named(text, words):
    in_force = configuration.cluster_config_for(configuration.shared_in(parsed(MQTT + SERVERS + SALES + STOCK + HOOK)))
    with pytest.raises(InputError, match=words):
        configuration.check_agrees(parsed(MQTT + SERVERS + text), in_force)


def test_addresses_secrets_and_the_order_of_feeds_may_differ_and_no_secret_is_stored():
    in_force = configuration.cluster_config_for(configuration.shared_in(parsed(MQTT + SERVERS + SALES + STOCK + HOOK)))
    own = '[http]\nlisten = ":1"\n[mqtt]\nurl = "mqtt://u:p@other"\n[cluster]\nservers = ["nats://b"]\ntoken = "t"\n'
    assert configuration.check_agrees(parsed(own + STOCK + SALES + HOOK.replace("s3cret", "new")), in_force) is None
    assert "s3cret" not in repr(configuration.shared_under(in_force))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats")) as running:
        yield running


@pytest.fixture
def apply(server, tmp_path):
    """Runs `trigg cluster apply` on a cluster of its own, which `apply.found(text)` begins."""
    head = f'{MQTT}[cluster]\nservers = ["{server.url}"]\nname = "c{tmp_path.name[-30:]}"\n'

    def run(text):
        (tmp_path / "trigg.toml").write_text(head + text)
        return trigg("cluster", "apply", tmp_path / "trigg.toml")

    async def found(text):
        config = parse_config(head + text, tmp_path / "trigg.toml")
        async with ClusterStore.opened(config.cluster) as store:
            await store.create()
            await configuration.found(store, config)

    run.found = lambda text: asyncio.run(found(text))
    return run


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        (SALES.replace("1d", "1h") + GROUP, 2, 'period was "1d"'),
        (SALES.replace("{sku}", "{sku}/{till}") + GROUP, 2, "its series have the labels"),
        (SALES + GROUP.replace("milk", "sugar"), 2, "different partitions"),
        ("partitions = 8\n" + SALES + GROUP, 2, "has 24 partitions"),
        ("", 2, "would drop all the history"),
        ('intakes = { a = ["sales/#"] }\n' + SALES + GROUP, 1, "only while the cluster is ready"),
    ],
)
def test_a_change_that_would_harm_the_history_is_refused(apply, text, status, words):
    apply.found(SALES + GROUP)
    ran = apply(text)
    assert (ran.status, words in ran.err) == (status, True), ran.err
    assert "already" in apply(SALES + GROUP).out


def test_a_group_may_go_and_come_back_and_a_new_stock_feed_is_placed_with_its_demand(apply):
    assert "no cluster" in apply(SALES).err
    apply.found(SALES + GROUP)
    linked = SALES + 'inventory = { lead_time = 2, stock = "stock" }\n' + STOCK
    assert 'group "g" is removed' in apply(SALES).out
    assert 'feed "stock" is added' in apply(linked).out
    assert 'group "g" is added' in apply(linked + GROUP).out


def test_a_file_of_items_may_change_and_be_larger_than_a_message(apply, tmp_path):
    apply.found(SALES)
    for seed in (0, 1):
        names = random.Random(seed)
        rows = "".join(f"{sku},{names.randbytes(100).hex()}\n" for sku in range(12_000))
        (tmp_path / "items.csv").write_text("sku,name\n" + rows)
        assert "differs in items" in apply(SALES + 'items = "items.csv"').out
    assert "already" in apply(SALES + 'items = "items.csv"').out
