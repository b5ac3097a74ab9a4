"""Apprise's own plugins, pointed at a receiver and a mail server on loopback."""

import contextlib
import email.policy
import json
import re

import msgspec
import pytest
from aiosmtpd.controller import Controller
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.slack import NotifySlack

from tests.commands import trigg
from tests.daemon.outputs.receivers import Alertmanager, Hook
from tests.daemon.outputs.standin import StandIn, eventually, shifted
from tests.daemon.outputs.test_delivery import delivering
from tests.servers import Daemon, Mosquitto, free_port
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import parse_config
from trigg.daemon.engine.contract.records import Command
from trigg.daemon.outputs import delivery
from trigg.daemon.outputs.delivery import notify
from trigg.daemon.outputs.delivery.message import concerns, inert, message_for

HOSTILE = "@everyone <!channel> <@U1> *b* _i_ `c` [x](https://x.example) <b>&amp; :smile:\r\nBcc: x"


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY", 0.01)
    monkeypatch.setattr(notify, "LULL", 0.02)
    monkeypatch.setenv("no_proxy", "*")


class Mailbox(list):
    async def handle_DATA(self, _server, _session, envelope):
        self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@contextlib.contextmanager
def mail_server(port):
    server = Controller(Mailbox(), "127.0.0.1", port, ready_timeout=60)
    server.start()
    try:
        yield server.handler
    finally:
        server.stop()


def mail(port):
    return f'[[notify]]\nurl = "mailto://127.0.0.1:{port}?from=trigg@example.org&to=ops@example.org"\n'


def to_json(hook, more="", path=""):
    return f'[[notify]]\nurl = "{hook.url.replace("http", "json")}/{path}"\n{more}\n'


async def deliver_all(source):
    async with delivering(source):
        await eventually(lambda: not any(map(source.undelivered, delivery.destinations(source.config))))


async def test_an_alarm_and_its_end_each_come_with_a_link_through_failures():
    with Hook(500, 429) as hook:
        source = StandIn(to_json(hook), http='url = "https://trigg.example.org"')
        source.feed(shifted(30))
        await deliver_all(source)
        source.apply(Command("accept", source.id(0)))
        await deliver_all(source)
    (alarm,), link = source.of_type("alarm"), f"https://trigg.example.org/series/{source.id(0)}"
    first, second = hook.taken
    assert (first["title"], first["message"], first["type"]) == (
        "Alarm: f, item=0",
        f"{alarm.summary}\n{link}",
        "warning",
    )
    assert (second["title"], second["type"]) == ("Resolved, accepted as normal: f, item=0", "info")
    assert second["message"].endswith(link)


async def test_a_burst_is_one_digest_and_each_receiver_gets_only_its_own(monkeypatch):
    monkeypatch.setattr(notify, "BATCH", 16)
    other = '[[feed]]\nname = "g"\ntopic = "g"\n'
    with Hook() as everything, Hook() as two, Hook() as nothing:
        tables = (
            to_json(everything)
            + to_json(two, 'labels.item = ["3", "33"]', "?format=markdown")
            + to_json(nothing, 'feeds = ["g"]')
        )
        source = StandIn(tables + other)
        for item in range(40):
            source.feed_labelled({"item": str(item)}, shifted(30)[0])
        await deliver_all(source)
    (digest,), (pair,) = everything.taken, two.taken
    assert digest["title"] == "40 alarms in f"
    assert digest["message"].splitlines()[15:] == ["and 25 more", "http://127.0.0.1:9847/"]
    assert re.findall(r"item=(\d+)", pair["message"]) == ["3", "33"]
    assert pair["message"].endswith("\n\n[Open in Trigg](http://127.0.0.1:9847/)")
    assert nothing.taken == []


async def test_a_label_is_no_mention_or_markup_in_slack_discord_or_mail(monkeypatch):
    port = free_port()
    with Hook() as slack, Hook() as discord, mail_server(port) as mailbox:
        slack.answer = b"ok"
        monkeypatch.setattr(NotifySlack, "webhook_url", slack.url)
        monkeypatch.setattr(NotifyDiscord, "notify_url", discord.url)
        urls = ["slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", f"discord://{'1' * 24}/{'t' * 64}"]
        source = StandIn("".join(f'[[notify]]\nurl = "{url}"\n' for url in urls) + mail(port))
        source.feed_labelled({"item": HOSTILE}, shifted(30)[0])
        await deliver_all(source)
    (letter,) = mailbox
    assert (letter["To"], letter["Bcc"]) == ("ops@example.org", None)
    texts = [
        slack.taken[0]["attachments"][0],
        discord.taken[0]["content"],
        letter["Subject"] + letter.get_body().get_content(),
    ]
    for text in (json.dumps(each, ensure_ascii=False) for each in texts):
        assert "(at)everyone" in text
        assert f"http://127.0.0.1:9847/series/{source.id(HOSTILE)}" in text
        assert not re.search(r"@|<[!b]|\*b|_i|`|\[x|://x|&amp|:smile:", text), text


async def test_a_cohorts_alarm_reaches_whoever_has_asked_for_one_of_its_members():
    with Hook() as hook:
        source = StandIn(to_json(hook, 'labels.item = "3"'))
        source.feed(shifted(*[30] * 12))
        await deliver_all(source)
    (message,) = hook.taken
    assert message["title"] == "Alarm: f (12 series)"
    assert "12 of 12 series; most in " in message["message"]


def test_ordinary_labels_and_summaries_are_left_as_they_are():
    text = "instance=db_1.example.org:9100, path=/var/lib, shop=Köln-Süd (2): 5% up since 14:05:30"
    assert inert(text, 200) == text


def test_a_digest_fits_a_small_limit_and_puts_the_whole_feed_first():
    source = StandIn()
    for item in range(20):
        source.feed_labelled({"item": str(item)}, shifted(30)[0])
    alarms = source.of_type("alarm")
    whole = msgspec.structs.replace(alarms[0], id="whole", labels={}, series=None)
    body = message_for([*alarms, whole], "http://h/", 400).body(markdown=False)
    assert len(body) <= 400
    assert body.startswith("Alarm: f (whole feed): ")
    assert body.endswith(f"and {21 - body.count('Alarm')} more\nhttp://h/")
    assert (concerns(whole, {"item": "1"}), concerns(alarms[0], {"shop": "1"})) == (True, False)


def test_an_alarm_waits_through_a_restart_for_the_mail_server_and_no_url_is_logged(tmp_path):
    port = free_port()
    with Hook(*[404] * 100) as hook, Mosquitto(tmp_path / "broker") as broker:
        feed = '[[feed]]\nname = "f"\ntopic = "f"\nmodel = "ses"\nseason = 1\n'
        with Daemon(tmp_path, mail(port) + to_json(hook, path="s3cret") + feed, broker) as daemon:
            broker.publish([("f", value) for value in [*(100 + n * 7 % 5 for n in range(40)), 30]])
            daemon.wait_for(lambda: daemon.log().count("delivery failed") >= 2, "both to fail")
            daemon.kill()
            with mail_server(port) as mailbox:
                daemon.start()
                daemon.wait_for(lambda: mailbox, "the mail")
            shown = daemon.log() + daemon.request("/metrics")[1]
    assert mailbox[0]["Subject"] == "Alarm: f"
    assert "it answered with status 404" in shown
    assert not re.search(f"s3cret|example.org|:{hook.server_port}|apprise", shown)


def test_the_command_tries_every_receiver_and_says_which_failed(tmp_path):
    port, config = free_port(), tmp_path / "trigg.toml"
    with Hook() as chat, Hook(403) as refusing, Hook() as hook, Alertmanager(tmp_path, hook) as alertmanager:
        others = f'[[webhook]]\nurl = "{chat.url}"\n[alertmanager]\nurls = ["{alertmanager.url}"]\n'
        config.write_text(mail(port) + to_json(chat) + to_json(refusing, path="s3cret") + others)
        with mail_server(port) as mailbox:
            ran = trigg("notify", config)
        assert [alert["labels"]["alertname"] for alert in alertmanager.active()] == ["TriggTest"]
    assert (ran.status, ran.out.count(": sent")) == (1, 4)
    assert "notify/json-2: failed: it answered with status 403" in ran.out
    assert "s3cret" not in ran.out + ran.err
    assert sorted(body["type"] for body in chat.taken) == ["info", "test"]
    assert mailbox[0]["Subject"] == "Test from Trigg"


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ("url = 's3cret'", "an Apprise URL"),
        ("url = 'nosuch://s3cret'", "Apprise cannot use"),
        ("url = 'json://127.0.0.1/s3cret'\nfeeds = ['defualt']", 'Did you mean "default"'),
        ("url = 'json://127.0.0.1/s3cret'\nlabels.topik = 'a'", 'Did you mean "topic"'),
    ],
)
def test_a_table_that_cannot_work_is_refused_without_its_url(table, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        parse_config(f"[[notify]]\n{table}")
    assert "s3cret" not in str(refusal.value)
