"""Brokers that depart from what MQTT asks, or limit it: the real one where it can be had, and otherwise a script."""

import asyncio
import time

import pytest

from tests.brokers import ActiveMQ
from tests.daemon.intake.mqtt.scripted import FEED, Outbox, Scripted, Service
from tests.daemon.outputs.standin import eventually
from tests.servers import Daemon, Mosquitto
from trigg.daemon.engine.contract.records import SECOND, Observations, Outage, Tick
from trigg.daemon.service.pipeline import publisher
from trigg.daemon.service.pipeline.journal import HEARD

DAY = 86_400


async def deliver_and_read(broker, *feeds, mqtt=""):
    """Publishes an event of each feed, sees that reading goes on, and returns how many events were dropped."""
    outbox = Outbox(*feeds)
    async with Service(broker.url, mqtt=mqtt).running(outbox.send) as service:
        await eventually(lambda: outbox.cursor == len(feeds))
        while not service.values:
            broker.send(5, b"1")
            await asyncio.sleep(0.1)
    return service.dropped


async def test_a_broker_that_hangs_up_on_one_feeds_events_cuts_the_reader_once_and_gets_the_others():
    async with Scripted(refuses="trigg/events/secret") as broker:
        assert await deliver_and_read(broker, "secret", "a", "secret", "b") == 2
    assert broker.published == ["trigg/events/a", "trigg/events/b"]
    assert broker.connects.count("trigg") == 2


async def test_an_event_that_is_never_answered_holds_up_neither_the_next_nor_the_reader(monkeypatch):
    monkeypatch.setattr(publisher, "HANG_UPS", 1)
    async with Scripted() as broker:
        broker.ignores = "trigg/events/secret"
        assert await deliver_and_read(broker, "secret", "a", mqtt="keep_alive = 2") == 1
    assert set(broker.published) == {"trigg/events/a"}


async def test_where_no_second_client_is_allowed_the_reader_is_left_in_peace_between_tries(monkeypatch):
    async with Scripted(refuses="trigg/events/secret", ids=["trigg"]) as broker:
        monkeypatch.setattr(publisher, "REST", 3600)
        async with Service(broker.url).running(Outbox("secret").send) as service:
            await eventually(lambda: broker.connects.count("trigg") == 2 and len(service.of_type(Tick)) > 1)
            assert broker.connects.count("trigg") == 2
        monkeypatch.setattr(publisher, "REST", 0)
        assert await deliver_and_read(broker, "secret", "a") == 1
    assert broker.published == ["trigg/events/a"]


@pytest.mark.parametrize("one_client", [False, True], ids=["two clients", "clients named by their user"])
async def test_an_event_under_which_the_line_fails_is_sent_again(one_client):
    async with Scripted(one_client=one_client) as broker:
        broker.cuts = 1
        assert await deliver_and_read(broker, "a", "b") == 0
    assert broker.published == ["trigg/events/a", "trigg/events/b"]


async def test_with_publish_events_off_nothing_is_published_or_left_waiting():
    async with Scripted(refuses="trigg/") as broker:
        assert await deliver_and_read(broker, "a", mqtt="publish_events = false") == 0
    assert (broker.published, broker.connects) == ([], ["trigg"])


async def test_filters_go_eight_at_a_time():
    feeds = "".join(f'[[feed]]\nname = "f{n}"\ntopic = "t{n:02}"\n' for n in range(20))
    async with Scripted() as broker, Service(broker.url, feeds).running() as service:
        assert broker.filters == [f"t{n:02}" for n in range(20)]
        service.connection.use(service.config.mqtt, ["t00"])
        await eventually(lambda: broker.filters == ["t00"])
    assert broker.connects == ["trigg"]


async def test_a_resend_within_a_connection_counts_once_and_an_equal_sale_counts():
    async with Scripted() as broker, Service(broker.url).running() as service:
        for packet_id, payload, again in ((5, b"1", False), (6, b"1", False), (5, b"1", True), (7, b"2", False)):
            broker.send(packet_id, payload, again=again)
        await eventually(lambda: 7 in broker.acknowledged)
    assert (service.values, broker.acknowledged) == ([1, 1, 2], [5, 6, 7])
    assert service.journal.counts == {"f": {"duplicate": 1}}


@pytest.mark.parametrize("granted", [None, 3600])
async def test_a_session_that_will_expire_is_warned_of(granted):
    async with Scripted(session_expiry_interval=granted) as broker, Service(broker.url).running() as service:
        assert ("expire after 3600 s" in service.warnings) if granted else not service.warnings


def sale(days_ago):
    return b'{"value": 1, "time": %d}' % (time.time() - days_ago * DAY)


async def away_for_three_days(service):
    async with service.running():
        pass
    service.notes[HEARD] = b"%d" % ((time.time() - 3 * DAY) * SECOND)
    service.records.clear()


@pytest.mark.parametrize("grace", ["1h", "4d"])
async def test_a_slow_replay_holds_the_clock_and_is_not_judged_once_live_messages_pass_it(grace):
    async with Scripted() as broker:
        await away_for_three_days(service := Service(broker.url, f'{FEED}grace = "{grace}"'))
        async with service.running():
            packet_id = 1
            while len(service.of_type(Tick)) < 2:
                broker.send(packet_id := packet_id + 1, sale(2.9 - packet_id / 1000))
                await asyncio.sleep(0.1)
            broker.send(1000, sale(-0.001))
            await eventually(lambda: 1000 in broker.acknowledged)
    if grace == "4d":  # no period of the absence closes yet, so the replay will fill them
        assert (service.of_type(Outage), service.warnings) == ([], "")
        return
    (outage,) = service.of_type(Outage)
    assert (outage.feed, round((outage.until - outage.since) / SECOND / DAY)) == ("f", 3)
    assert service.records.index(outage) < max(n for n, x in enumerate(service.records) if type(x) is Observations)
    assert not service.of_type(Tick)[1].drained
    assert "grace" in service.warnings


async def test_a_backlog_that_comes_before_the_live_messages_is_judged():
    async with Scripted() as broker:
        await away_for_three_days(service := Service(broker.url))
        async with service.running():
            for packet_id, days_ago in enumerate((2.5, 1.5, 0.5, -0.001), 2):
                broker.send(packet_id, sale(days_ago))
            await eventually(lambda: len(service.values) == 4)
    assert (service.of_type(Outage), service.warnings) == ([], "")


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
async def test_an_absence_from_a_subscription_at_qos_0_is_an_outage(tmp_path, protocol):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_qos 0") as broker:
        await away_for_three_days(service := Service(broker.url, mqtt=f'protocol = "{protocol}"'))
        assert "QoS 0 for data/+" in service.warnings
        async with service.running():
            pass
    (outage,) = service.of_type(Outage)
    assert (outage.lost, round((outage.until - outage.since) / SECOND / DAY)) == (True, 3)


def test_qos_0_shows_in_the_log_and_the_status_of_a_daemon_that_is_ready(tmp_path):
    with (
        Mosquitto(tmp_path / "broker", "allow_anonymous true\nmax_qos 0") as broker,
        Daemon(tmp_path / "daemon", FEED + 'model = "ses"', broker) as daemon,
    ):
        (warning,) = daemon.get("/api/v1/status")["warnings"]
        assert "QoS 0" in warning
        assert warning in daemon.log()
        assert warning in daemon.command("status").stdout


async def test_a_lost_session_of_mqtt_311_is_still_an_outage(tmp_path):
    with Mosquitto(tmp_path, shipped=False) as broker:
        await away_for_three_days(service := Service(broker.url, mqtt='protocol = "3.1.1"'))
        broker.stop()
        broker.start()
        async with service.running():
            assert ([outage.lost for outage in service.of_type(Outage)], service.warnings) == ([True], "")


async def test_activemq_denies_its_sessions_yet_a_restart_spoils_no_day_and_doubles_nothing(tmp_path):
    with ActiveMQ(tmp_path) as broker:
        service = Service(broker.url)
        async with service.running():
            await asyncio.to_thread(broker.publish, [("data/a", "1")] * 3)
            await eventually(lambda: len(service.values) == 3)
        service.records.clear()
        async with service.running():
            assert [outage.lost for outage in service.of_type(Outage)] == [False]  # it counts only if it was long
            assert "does not say" in service.warnings
            link, commit = service.connection._link, service.commit

            async def die_before_acknowledging(done):
                await commit(done)
                if service.values:
                    link._paho._sock_close()

            service.commit = die_before_acknowledging
            await asyncio.to_thread(broker.publish, [("data/a", "1")] * 20 + [("data/a", "2")])
            await eventually(lambda: 2 in service.values)
    assert service.values == [1] * 20 + [2]
    assert service.journal.counts["f"]["duplicate"]
