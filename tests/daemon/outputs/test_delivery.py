import asyncio
import contextlib
import socket

import pytest
import structlog

from tests.daemon.outputs.receivers import Alertmanager, Hook
from tests.daemon.outputs.standin import StandIn, eventually, shifted
from tests.servers import Daemon, free_port
from trigg.daemon.engine.contract.records import Command
from trigg.daemon.outputs import delivery
from trigg.daemon.outputs.delivery import alertmanager, receiver


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY", 0.01)
    monkeypatch.setattr(delivery, "LAST_RETRY", 0.1)


@contextlib.asynccontextmanager
async def delivering(source):
    task = asyncio.create_task(delivery.deliver(source))
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def webhook(url, more="", name="ops"):
    return f'[[webhook]]\nname = "{name}"\nurl = "{url}"\n{more}\n'


def to_alertmanagers(*servers, hold=0):
    return StandIn(f"[alertmanager]\nurls = {[each.url for each in servers]}\nhold_seconds = {hold}\nlabels.team = 'a'")


def counted(source, name):
    return source.self_metrics.registry.get_sample_value(f"trigg_delivery_{name}_total", {"receiver": "webhook/ops"})


async def test_a_webhook_gets_every_event_once_and_in_order_through_failures():
    with Hook(500, 200, 401, 302, 429) as hook:
        source = StandIn(webhook(hook.url, 'token = "s3cret"'))
        source.feed(shifted(20, 30, 40))
        source.apply(Command("accept", source.id(1)))
        async with delivering(source):
            await eventually(lambda: not source.undelivered("webhook/ops"))
    assert [body["id"] for body in hook.taken] == [event.id for _, event in source.stored]
    assert hook.taken[-1]["url"] == f"http://127.0.0.1:9847/series/{source.id(1)}"
    assert hook.headers[0]["Authorization"] == "Bearer s3cret"
    assert hook.headers[0]["Idempotency-Key"] == hook.taken[0]["id"]
    assert counted(source, "failures") == 4


async def test_a_webhook_gets_only_the_types_it_asks_for():
    with Hook() as hook:
        source = StandIn(webhook(hook.url, 'types = ["resolved"]'))
        source.feed(shifted(20))
        source.apply(Command("accept", source.id(0)), Command("refit", source.id(0)))
        async with delivering(source):
            await eventually(lambda: not source.undelivered("webhook/ops"))
    assert [body["type"] for body in hook.taken] == ["resolved"]


async def test_an_event_that_is_refused_for_good_does_not_block_the_next():
    with Hook(400) as hook:
        source = StandIn(webhook(hook.url))
        source.feed(shifted(20, 30))
        async with delivering(source):
            await eventually(lambda: not source.undelivered("webhook/ops"))
    assert [body["id"] for body in hook.taken] == [source.stored[1][1].id]
    assert counted(source, "dropped") == 1


async def test_a_receiver_that_hangs_delays_no_other(monkeypatch):
    monkeypatch.setattr(receiver, "TIMEOUT", 3600)
    with socket.create_server(("127.0.0.1", 0)) as mute, Hook() as hook:
        source = StandIn(webhook(f"http://127.0.0.1:{mute.getsockname()[1]}", name="mute") + webhook(hook.url))
        async with delivering(source):
            source.feed(shifted(20, 30))
            await eventually(lambda: len(hook.taken) == 2)
    assert source.undelivered("webhook/mute") == 2


async def test_no_secret_of_a_url_reaches_the_log_or_a_metric():
    url = f"http://me:s3cret@127.0.0.1:{free_port()}/s3cret"
    source = StandIn(f'[alertmanager]\nurls = ["{url}"]\n' + webhook(f"{url}?key=s3cret"))
    source.feed(shifted(20))
    with structlog.testing.capture_logs() as lines:
        async with delivering(source):
            await eventually(lambda: len({line["receiver"] for line in lines}) == 2)
    assert {line["cause"] for line in lines} == {"Connection refused"}
    assert "s3cret" not in repr(
        [lines, list(source.self_metrics.registry.collect()), delivery.destinations(source.config)]
    )


def test_an_alarm_that_could_not_be_delivered_survives_a_kill_of_the_daemon(tmp_path):
    with Hook(*[503] * 100) as hook, Daemon(tmp_path, webhook(hook.url)) as daemon:
        daemon.publish(("data/a", str(value)) for value in shifted(50)[0, :-4])
        daemon.wait_for(lambda: daemon.metric("trigg_delivery_failures_total"), "a failed delivery")
        assert daemon.metric("trigg_undelivered_events", receiver="webhook/ops") > 0
        daemon.kill()
        hook.statuses.clear()
        daemon.start()
        daemon.wait_for(lambda: hook.taken, "the delivery")
        assert hook.taken[0].pop("url").startswith(f"{daemon.url}/series/")
        assert hook.taken[0] == next(event for event in daemon.get_all("events") if event["type"] == "alarm")


async def test_every_alertmanager_passes_an_alarm_on_firing_and_then_resolved(tmp_path):
    with Hook() as hook, Alertmanager(tmp_path / "a", hook) as first, Alertmanager(tmp_path / "b", hook) as second:
        source = to_alertmanagers(first, second)
        async with delivering(source):
            source.feed(shifted(-40))
            await eventually(lambda: len(hook.alerts("firing")) == 2)
            assert not hook.alerts("resolved")
            source.apply(Command("accept", source.id(0)))
            await eventually(lambda: len(hook.alerts("resolved")) == 2)
    alarm, firing = source.of_type("alarm")[0], hook.alerts("firing")[0]
    own = {"alertname": "TriggAlarm", "alarm_id": alarm.id, "kind": alarm.kind}
    assert firing["labels"] == hook.alerts("resolved")[0]["labels"] == {**own, "feed": "f", "item": "0", "team": "a"}
    assert firing["generatorURL"].endswith(f"/series/{source.id(0)}")
    assert firing["annotations"]["onset"] == "2024-03-16T00:00:00+00:00"


async def test_a_cohorts_alert_has_its_shared_labels_and_leads_to_its_page(tmp_path):
    with Hook() as hook, Alertmanager(tmp_path, hook) as server:
        source = to_alertmanagers(server)
        async with delivering(source):
            source.feed(shifted(*[-40] * 12))
            (firing,) = await eventually(lambda: hook.alerts("firing"))
    assert firing["labels"].keys() == {"alertname", "alarm_id", "kind", "feed", "team"}
    assert firing["generatorURL"].endswith(f"/cohorts/{source.engine.cohorts['f'].id_of({})}")


async def test_an_alertmanager_that_restarts_is_told_again(tmp_path, monkeypatch):
    monkeypatch.setattr(alertmanager, "RESEND", 0.2)
    with Hook() as hook, Alertmanager(tmp_path, hook) as server:
        source = to_alertmanagers(server)
        async with delivering(source):
            source.feed(shifted(-40))
            await eventually(server.active)
            server.kill()
            server.start()
            assert len(await eventually(server.active)) == 1


async def test_an_episode_that_ended_before_it_could_be_sent_still_reaches_the_receiver(tmp_path):
    with Hook() as hook, Alertmanager(tmp_path, hook) as server:
        source = to_alertmanagers(server, hold=3)
        source.feed(shifted(-40))
        source.apply(Command("accept", source.id(0)))
        async with delivering(source):
            await eventually(lambda: hook.alerts("resolved"))
    assert [body["status"] for body in hook.taken] == ["firing", "resolved"]


@pytest.mark.parametrize("resolved_meanwhile", [False, True])
async def test_an_alert_keeps_its_identity_across_a_new_diagnosis_and_a_restart(tmp_path, resolved_meanwhile):
    with Hook() as hook, Alertmanager(tmp_path, hook) as server:
        source, values = to_alertmanagers(server), shifted(-40)
        async with delivering(source):
            source.feed(values[:, :-4])
            await eventually(lambda: hook.alerts("firing"))
        source.feed(values[:, -4:], first=76)
        if resolved_meanwhile:
            source.apply(Command("accept", source.id(0)))
        async with delivering(source):
            if not resolved_meanwhile:
                await eventually(lambda: any("since" in each["annotations"]["summary"] for each in server.active()))
                source.apply(Command("accept", source.id(0)))
            await eventually(lambda: hook.alerts("resolved"))
            assert server.active() == []
    assert [source.of_type(what)[0].kind for what in ("alarm", "resolved")] == ["outlier", "level_shift"]
    assert len(hook.alerts("firing")) == 1
