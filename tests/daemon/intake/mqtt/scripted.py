"""A broker that behaves as a test tells it to, and the service's connection to it with the store left out."""

import asyncio
import contextlib

import mqtt5

from tests.daemon.outputs.standin import eventually
from trigg.daemon.config.cluster import MAIN, intakes_of
from trigg.daemon.config.load import parse_config
from trigg.daemon.engine.contract.events import Event
from trigg.daemon.engine.contract.records import Observations
from trigg.daemon.intake.mqtt.packets import PacketReader
from trigg.daemon.outputs.self_metrics import SelfMetrics
from trigg.daemon.service.pipeline.connection import Connection
from trigg.daemon.service.pipeline.journal import Journal
from trigg.daemon.service.pipeline.publishing import send_events

FEED = '[[feed]]\nname = "f"\ntopic = "data/{item}"\nperiod = "1d"\naggregate = "sum"\n'


class Scripted:
    """MQTT 5 for clients with any of `ids`. It hangs up on a topic that starts with `refuses`, or on 9 filters."""

    def __init__(self, *, refuses="\0", ids=("trigg", "trigg-events"), one_client=False, **connack):
        self.refuses, self._ids, self._one_client, self._connack = refuses, ids, one_client, connack
        self.connects, self.filters, self.published, self.acknowledged = [], [], [], []
        self.ignores = "\0"
        """The start of the topics whose messages get no answer."""
        self.cuts = 0
        """How many more times the line fails under a message."""
        self._clients = {}

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()

    def send(self, packet_id, payload, topic="data/a", *, again=False):
        packet = mqtt5.PublishPacket(topic, payload, qos=mqtt5.QoS.AT_LEAST_ONCE, packet_id=packet_id, duplicate=again)
        self._clients["trigg"].write(packet.write())

    async def _serve(self, reader, writer):
        packets = PacketReader()
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(65536):
                for packet in packets.feed(data):
                    if answer := self._answer(packet, writer):
                        writer.write(answer.write())

    def _answer(self, packet, writer):
        match packet:
            case mqtt5.ConnectPacket():
                return self._connect(packet, writer)
            case mqtt5.SubscribePacket() if len(packet.topic_filters) <= 8:
                self.filters += [each.pattern for each in packet.topic_filters]
                codes = [mqtt5.SubAckReasonCode.GRANTED_QOS_AT_LEAST_ONCE] * len(packet.topic_filters)
                return mqtt5.SubAckPacket(packet.packet_id, codes)
            case mqtt5.UnsubscribePacket() if len(packet.patterns) <= 8:
                self.filters = [pattern for pattern in self.filters if pattern not in packet.patterns]
                return mqtt5.UnsubAckPacket(packet.packet_id, [mqtt5.UnsubAckReasonCode.SUCCESS] * len(packet.patterns))
            case mqtt5.PublishPacket() if self.cuts:
                self.cuts -= 1
            case mqtt5.PublishPacket() if packet.topic.startswith(self.ignores):
                return None
            case mqtt5.PublishPacket() if not packet.topic.startswith(self.refuses):
                self.published.append(packet.topic)
                return mqtt5.PubAckPacket(packet.packet_id)
            case mqtt5.PubAckPacket():
                return self.acknowledged.append(packet.packet_id)
            case mqtt5.PingReqPacket():
                return mqtt5.PingRespPacket()
        raise ConnectionError

    def _connect(self, packet, writer):
        self.connects.append(packet.client_id)
        if packet.client_id not in self._ids:
            return mqtt5.ConnAckPacket(reason_code=mqtt5.ConnAckReasonCode.NOT_AUTHORIZED)
        name = "trigg" if self._one_client else packet.client_id
        if earlier := self._clients.get(name):
            earlier.close()
        self._clients[name] = writer
        return mqtt5.ConnAckPacket(session_present=earlier is not None, **self._connack)


class Outbox:
    """Has an event of each of these feeds."""

    def __init__(self, *feeds):
        blank = dict.fromkeys(Event.__struct_fields__)
        self.events = [Event(**blank | {"id": str(n), "feed": feed}) for n, feed in enumerate(feeds)]
        self.cursor = 0

    async def pending(self, _destination, limit):
        await eventually(lambda: self.cursor < len(self.events))
        return list(enumerate(self.events, 1))[self.cursor :][:limit]

    async def delivered(self, _destination, position):
        self.cursor = position

    def send(self, through):
        return send_events(self, through)


class Service:
    """Implements journal.Inlet in memory. It may be run several times, as a daemon is started again."""

    def __init__(self, url, feeds=FEED, mqtt=""):
        self.config = parse_config(f'[mqtt]\nurl = "{url}"\n{mqtt}\n{feeds}', check_engine=False)
        self.notes, self.records = {}, []

    def note(self, name):
        return self.notes.get(name, b"")

    async def has_room(self):
        return

    async def commit(self, commit):
        self.notes |= commit.metadata
        self.records += commit.records

    def of_type(self, kind):
        return [record for record in self.records if isinstance(record, kind)]

    @property
    def values(self):
        return [value for record in self.of_type(Observations) for value in record.values.tolist()]

    @property
    def dropped(self):
        return self.metrics.registry.get_sample_value("trigg_delivery_dropped_total", {"receiver": "mqtt"}) or 0

    @property
    def warnings(self):
        return " ".join(self.connection.caveats.sentences)

    @contextlib.asynccontextmanager
    async def running(self, *senders):
        self.journal, self.metrics, stopping = Journal(self), SelfMetrics(), asyncio.Event()
        self.journal.use(self.config.feeds)
        self.connection = Connection(self.config.mqtt, self.journal, self.metrics, senders=senders)
        self.connection.use(self.config.mqtt, intakes_of(self.config.feeds, {})[MAIN].filters)
        task = asyncio.create_task(self.connection.run(stopping))
        try:
            await eventually(lambda: task.done() or self.connection.subscribed.is_set())
            yield self
        finally:
            stopping.set()
            await task
