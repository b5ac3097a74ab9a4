"""The contract that every link keeps, against real brokers."""

import asyncio
import contextlib

import pytest
from structlog.testing import capture_logs

from benchmarks.faults import fault_run
from benchmarks.load import packets, publisher
from tests.brokers import Aedes, RabbitMQ
from tests.daemon.intake.mqtt.scripted import Outbox, Service
from tests.daemon.outputs.standin import eventually
from tests.servers import Mosquitto, client, free_port, publish, subscriber, wait_for
from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker
from trigg.daemon.intake.mqtt.jetstream import JetStreamLink
from trigg.daemon.intake.mqtt.link import MAX_PAYLOAD, WINDOW, LinkError, Outgoing
from trigg.daemon.intake.mqtt.v5 import Mqtt5Link
from trigg.daemon.intake.mqtt.v311 import Mqtt311Link
from trigg.daemon.service.pipeline import publisher as service_publisher


class Rig:
    """A broker, and links of one kind to it."""

    def __init__(self, port, new_link, stop, start):
        self.port, self.new_link, self.stop, self.start = port, new_link, stop, start

    async def resume(self, memory, last):
        """The new messages up to the `last`, on a new link, and on another if that one asks for it."""
        found = []
        async with asyncio.timeout(60):
            while last not in found:
                async with self.link(memory) as link:
                    try:
                        while last not in found:
                            await link.settle()
                            link.interrupt()
                            batch = await link.receive()
                            found, memory = found + [message[:2] for message in batch.messages], batch.memory
                            await link.acknowledge(batch)
                    except LinkError as error:
                        if error.reason != "probe":
                            raise
        return found

    @contextlib.asynccontextmanager
    async def link(self, memory=b""):
        link = self.new_link(memory)
        try:
            await link.open()
            yield link
        finally:
            await link.close()

    async def subscribe(self):
        async with self.link() as link:
            await link.subscribe(["data/#"])

    async def publish(self, messages, **options):
        await asyncio.to_thread(publish, self.port, messages, **options)


RIGS = ("5", "3.1.1", "websockets", "embedded", "rabbitmq", "aedes")


def without(*names):
    return pytest.mark.parametrize("rig", [name for name in RIGS if name not in names], indirect=True)


@pytest.fixture(scope="module")
def rabbitmq(tmp_path_factory):
    """It is slow to start, so all the tests that need it are in this file."""
    with RabbitMQ(tmp_path_factory.mktemp("rabbitmq")) as broker:
        yield broker


@pytest.fixture
def aedes(tmp_path):
    with Aedes(tmp_path) as broker:
        yield broker


@pytest.fixture(params=RIGS)
async def rig(request, tmp_path):
    if request.param in ("rabbitmq", "aedes"):
        server = request.getfixturevalue(request.param)
        stop, start = (lambda: asyncio.to_thread(server.stop)), (lambda: asyncio.to_thread(server.start))
        with client(server.port, "trigg"):
            pass  # a clean session, in place of an earlier test's
        yield Rig(server.port, lambda memory: Mqtt311Link(Mqtt(url=server.url), memory), stop, start)
        return
    if request.param == "embedded":
        broker = EmbeddedBroker(Mqtt(listen="127.0.0.1:0"), tmp_path / "broker")
        await broker.start()
        port = address_of(broker.mqtt).port
        yield Rig(port, lambda memory: JetStreamLink(broker.mqtt, broker.nats_url, memory), broker.stop, broker.start)
        await broker.stop()
        return
    web = free_port()
    settings = f"allow_anonymous true\nlistener {web} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
    with Mosquitto(tmp_path, settings) as server:
        mqtt = Mqtt(url=f"ws://127.0.0.1:{web}" if request.param == "websockets" else server.url)
        kind = Mqtt5Link if request.param == "5" else Mqtt311Link
        stop, start = (lambda: asyncio.to_thread(server.stop)), (lambda: asyncio.to_thread(server.start))
        yield Rig(server.port, lambda memory: kind(mqtt, memory), stop, start)


# Over WebSockets, Mosquitto 2.0.11 itself stalls on a message of 100 kB.
without_websockets = without("websockets")


async def take(link, count, acknowledge=True):
    """The next `count` new messages as pairs of topic and payload, and the memory to commit with them."""
    found = []
    async with asyncio.timeout(60):
        while len(found) < count:
            batch = await link.receive()
            found += [message[:2] for message in batch.messages]
            if acknowledge:
                await link.acknowledge(batch)
    return found, batch.memory


def numbered(start, stop):
    return [("data/a", b"%d" % number) for number in range(start, stop)]


@without("rabbitmq")  # which has the next test instead
async def test_messages_come_in_order_with_their_topics_unchanged(rig):
    sent = [(topic, b"1") for topic in ("data", "data/a.b/c", "data//x/", "data/чай", "data/./..")] + numbered(0, 200)
    async with rig.link() as link:
        assert not link.resumed
        assert await link.subscribe(["data/#"]) == []
        await rig.publish(sent)
        assert (await take(link, len(sent)))[0] == sent


@pytest.mark.parametrize("rig", ["rabbitmq"], indirect=True)
async def test_rabbitmq_keeps_the_order_but_takes_a_dot_for_a_slash(rig):
    async with rig.link() as link:
        await link.subscribe(["data/+", "all/#"])
        await rig.publish([("data/a.b", b"1"), ("all/a.b", b"2"), ("data/чай", b"3"), *numbered(0, 200)])
        assert (await take(link, 202))[0] == [("all/a/b", b"2"), ("data/чай", b"3"), *numbered(0, 200)]


async def test_qos_0_arrives_once_and_only_while_subscribed(rig):
    async with rig.link() as link:
        await link.subscribe(["old/+", "data/#"])
        await link.unsubscribe(["old/+"])
        await rig.publish([("old/a", b"0"), *numbered(0, 3)], qos=0)
        assert (await take(link, 3))[0] == numbered(0, 3)


@without("aedes", "rabbitmq")  # the sessions of one end with it, and the tests share the other
async def test_what_was_not_committed_comes_again_even_after_the_broker_restarts(rig):
    await rig.subscribe()
    await rig.publish(numbered(0, 10))
    async with rig.link() as link:
        await take(link, 10, acknowledge=False)
    await rig.publish(numbered(10, 15))
    await rig.stop()
    await rig.start()
    async with rig.link() as link:
        assert link.resumed
        assert (await take(link, 15))[0] == numbered(0, 15)


@pytest.mark.parametrize(
    ("rig", "restart"), [*((name, False) for name in RIGS), *((name, True) for name in RIGS[:4])], indirect=["rig"]
)
async def test_a_redelivery_is_recognised_while_equal_sales_stay_apart(rig, restart, request):
    sale, end = ("data/tea", b"1"), ("data/tea", b"end")
    await rig.subscribe()
    async with rig.link() as link:
        await rig.publish([sale] * 5)
        _, memory = await take(link, 5, acknowledge=False)  # committed, but not acknowledged
        await rig.publish([sale] * 3)
        await take(link, 3, acknowledge=False)  # delivered, but not committed
    if restart:
        await rig.stop()
        await rig.start()
    await rig.publish([sale, end])
    found = await rig.resume(memory, end)
    doubled = range(5) if "rabbitmq" in request.node.name else [0]  # there equal sales cannot be told apart
    assert found in [[sale] * (4 + more) + [end] for more in doubled]


async def test_a_redelivery_of_sales_that_differ_is_recognised(rig):
    await rig.subscribe()
    await rig.publish(numbered(0, 3))
    async with rig.link() as link:
        await take(link, 3)
        await rig.publish(numbered(3, 8))
        _, memory = await take(link, 5, acknowledge=False)
    await rig.publish(numbered(8, 10))
    assert await rig.resume(memory, numbered(9, 10)[0]) == numbered(8, 10)


@pytest.mark.parametrize("rig", ["5"], indirect=True)
async def test_a_resumed_queue_longer_than_the_packet_ids_is_counted_once(rig):
    await rig.subscribe()
    with publisher(rig.port) as send:
        send(packets([("data/tea", b"1")] * 140_000 + [("data/end", b"1")]))
    async with rig.link() as link:
        watching = asyncio.create_task(link.watch())
        first, memory = await take(link, 80_000)
        watching.cancel()
    async with rig.link(memory) as link:
        watching = asyncio.create_task(link.watch())
        rest, _ = await take(link, 140_001 - len(first))
        watching.cancel()
    assert first + rest == [("data/tea", b"1")] * 140_000 + [("data/end", b"1")]


async def test_acknowledged_messages_are_forgotten_on_both_sides(rig):
    await rig.subscribe()
    async with rig.link() as link:
        await rig.publish(numbered(0, 50))
        await take(link, 50)
        await link.settle()
        await rig.publish(numbered(50, 51))
        _, memory = await take(link, 1)
        if link.wind_up():
            await link.acknowledge(await link.receive())
        await link.settle()
    assert len(memory) <= 3 * 8  # the last two receipts, and how many are held
    await rig.publish(numbered(51, 52))
    async with rig.link() as link:
        assert (await take(link, 1))[0] == numbered(51, 52)


@without("rabbitmq")  # which answers a round trip ahead of its queue
async def test_a_backlog_is_not_drained_until_it_has_been_taken(rig):
    await rig.subscribe()
    await rig.publish(numbered(0, 1500))
    async with rig.link() as link:
        batch = await link.receive()
        await link.settle()
        assert not link.drained
        await link.acknowledge(batch)
        if len(batch.messages) < 1500:
            await take(link, 1500 - len(batch.messages))
        while not link.drained:
            await link.settle()


@without_websockets
async def test_a_flood_waits_outside_the_link(rig):
    async with rig.link() as link:
        await link.subscribe(["data/#"])
        await rig.publish([("data/a", bytes(2**18))] * 100)
        batch = await link.receive()
        assert batch.size < 10 * 2**20
        assert len(batch.messages) < WINDOW
        await link.acknowledge(batch)
        await take(link, 100 - len(batch.messages))


@without_websockets
async def test_a_huge_payload_is_cut_and_the_next_message_is_whole(rig):
    async with rig.link() as link:
        await link.subscribe(["data/#"])
        await rig.publish([("data/big", b"7" * 3 * 2**20), ("data/a", b"0")])
        assert (await take(link, 2))[0] == [("data/big", b"7" * MAX_PAYLOAD), ("data/a", b"0")]


async def test_published_messages_keep_their_order_and_may_be_retained(rig):
    async with rig.link() as link:
        with subscriber(rig.port, "out/#") as received:
            assert await link.publish([Outgoing("out/a", b"%d" % n, retain=n == 7) for n in range(150)]) == []
            wait_for(lambda: len(received) == 150)
    assert [int(message.payload) for message in received] == list(range(150))
    with subscriber(rig.port, "out/a") as received:  # RabbitMQ sends no retained message to a wildcard
        assert wait_for(lambda: received)[0].payload == b"7"


@without("rabbitmq")  # which the tests share
async def test_a_stopped_broker_fails_the_link_and_the_next_attempt(rig):
    async with rig.link() as link:
        await rig.stop()
        with pytest.raises(LinkError):
            await take(link, 1)
        with pytest.raises(LinkError):
            await link.publish([Outgoing("out/a", b"1")])
    with pytest.raises(LinkError) as caught:
        async with rig.link():
            pass
    assert caught.value.reason == "unreachable"


@pytest.mark.parametrize("name", ["rabbitmq", "aedes"])
def test_kills_lose_nothing_on_other_brokers(request, name):
    assert "none lost" in fault_run(name, 1000, kills=2, restarts=0, running=request.getfixturevalue(name))


async def test_a_user_who_may_only_read_misses_the_events_and_no_message(rabbitmq, monkeypatch):
    monkeypatch.setattr(service_publisher, "HANG_UPS", 1)
    login, outbox = 'client_id = "reader"\nusername = "reader"\npassword = "reader"\nkeep_alive = 2', Outbox("f", "f")
    with capture_logs() as logged:
        async with Service(rabbitmq.url, mqtt=login).running(outbox.send) as service:
            await asyncio.to_thread(rabbitmq.publish, numbered(0, 1000))
            await eventually(lambda: 999 in service.values and outbox.cursor == 2)
    assert (set(service.values), service.dropped) == (set(range(1000)), 2)
    assert "publish_events = false" in str(logged)
    assert "client_id" not in str(logged)
