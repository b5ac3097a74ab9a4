"""TLS, client certificates, passwords and the choice of protocol, against real brokers."""

import asyncio
import os
import ssl
import subprocess

import pytest

from tests.servers import Mosquitto, free_port, make_certificates, program
from trigg.daemon.config.broker import Mqtt, address_of
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.load import parse_config
from trigg.daemon.intake.mqtt.connect import connect
from trigg.daemon.intake.mqtt.embedded import EmbeddedBroker, server_program
from trigg.daemon.intake.mqtt.link import LinkError, Outgoing

links = pytest.mark.parametrize(("scheme", "protocol"), [("mqtts", "5"), ("mqtts", "3.1.1"), ("wss", "auto")])


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """The folder of the certificates, and the ports by scheme and whether a client certificate is required."""
    folder = tmp_path_factory.mktemp("tls")
    make_certificates(folder)
    ports = {(scheme, required): free_port() for scheme in ("mqtts", "wss") for required in (False, True)}
    settings = "allow_anonymous true\n" + "".join(
        f"listener {port} 127.0.0.1\nprotocol {'websockets' if scheme == 'wss' else 'mqtt'}\nsocket_domain ipv4\n"
        f"cafile ca.crt\ncertfile server.crt\nkeyfile server.key\nrequire_certificate {str(required).lower()}\n"
        for (scheme, required), port in ports.items()
    )
    with Mosquitto(folder, settings):
        yield folder, ports


async def works(mqtt, embedded=None):
    """Connects, publishes, and returns the link's name."""
    link = await connect(mqtt, embedded, b"")
    try:
        assert await link.subscribe(["data/#"]) == []
        assert await link.publish([Outgoing("out", b"1")]) == []
    finally:
        await link.close()
    return link.protocol


async def fails(mqtt):
    with pytest.raises(LinkError) as caught:
        await works(mqtt)
    return caught.value


@links
async def test_the_brokers_certificate_and_name_are_verified_by_default(secure, scheme, protocol):
    folder, ports = secure
    url, ca = f"{scheme}://127.0.0.1:{ports[scheme, False]}", str(folder / "ca.crt")
    assert "not trusted" in str(await fails(Mqtt(url=url, protocol=protocol)))
    misnamed = Mqtt(url=url.replace("127.0.0.1", "localhost"), protocol=protocol, ca_file=ca)
    assert (await fails(misnamed)).reason == "tls"
    await works(Mqtt(url=url, protocol=protocol, ca_file=ca))
    await works(Mqtt(url=url, protocol=protocol, verify=False))


@links
async def test_a_client_certificate_opens_a_listener_that_requires_one(secure, scheme, protocol):
    folder, ports = secure
    settings = {"url": f"{scheme}://127.0.0.1:{ports[scheme, True]}", "protocol": protocol}
    settings["ca_file"] = str(folder / "ca.crt")
    await fails(Mqtt(**settings))
    assert "missing.crt" in str(await fails(Mqtt(**settings, cert_file="missing.crt")))
    await works(Mqtt(**settings, cert_file=str(folder / "client.crt"), key_file=str(folder / "client.key")))


async def test_certificates_made_by_mosquittos_recipe_are_trusted_where_python_is_strict(tmp_path, monkeypatch):
    def as_in_python_313(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -new -x509 {key} -extensions v3_ca -subj /CN=ca -keyout ca.key -out ca.crt",
        f"req -new -x509 {key} -extensions v3_ca -subj /CN=other -keyout other.key -out other.crt",
        f"req -new {key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ):
        subprocess.run([program("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    create, ca = ssl.create_default_context, str(tmp_path / "ca.crt")
    monkeypatch.setattr(ssl, "create_default_context", as_in_python_313)
    with Mosquitto(tmp_path, "allow_anonymous true\ncertfile server.crt\nkeyfile server.key") as broker:
        url = f"mqtts://localhost:{broker.port}"
        with pytest.raises(ssl.SSLCertVerificationError):
            await asyncio.open_connection("localhost", broker.port, ssl=as_in_python_313(cafile=ca))
        await works(Mqtt(url=url, ca_file=ca))
        assert (await fails(Mqtt(url=url, ca_file=str(tmp_path / "other.crt")))).reason == "tls"
        assert (await fails(Mqtt(url=url.replace("localhost", "127.0.0.1"), ca_file=ca))).reason == "tls"


@pytest.mark.parametrize(
    ("version", "taken"), [("v2.9.10", False), ("v2.10.0", True), ("v3.0.0-beta", True), ("", False)]
)
def test_a_nats_server_on_the_path_gives_way_to_the_pinned_one_if_it_is_old(tmp_path, monkeypatch, version, taken):
    pinned, other = server_program(), tmp_path / "nats-server"
    other.write_text(f"#!/bin/sh\necho nats-server: {version}\n")
    other.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert server_program() == (str(other) if taken else pinned)


async def test_mqtt_5_is_the_default_where_the_broker_speaks_it(tmp_path):
    with Mosquitto(tmp_path) as broker:
        assert await works(Mqtt(url=broker.url)) == "MQTT 5"


async def test_the_embedded_broker_asks_for_its_password_and_leaves_it_nowhere(tmp_path):
    password = '$pä"ss\\word #1'
    broker = EmbeddedBroker(Mqtt(listen="127.0.0.1:0", username="shop", password=password), tmp_path)
    await broker.start()
    try:
        url = str(address_of(broker.mqtt))
        assert await works(broker.mqtt, broker) == "embedded"
        assert await works(Mqtt(url=url, client_id="a", username="shop", password=password)) == "MQTT 3.1.1"
        assert (await fails(Mqtt(url=url, client_id="b"))).reason == "credentials"
        assert (await fails(Mqtt(url=url, client_id="c", username="shop", password="guess"))).reason == "credentials"
        assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"word #1" in path.read_bytes()]
    finally:
        await broker.stop()


@pytest.mark.parametrize(
    ("lines", "advice"),
    [
        ('listen = "0.0.0.0:1883"', "needs a username and a password"),
        ('listen = ":1883"\nusername = "a"', "needs a username and a password"),
        ('url = "mqtt://a:hunter2/x@host"', "under its own key"),
        ('url = "http://a:hunter2@host"', "mqtts://"),
        ('url = "mqtt://host"\npassword = "hunter2"', "needs a username"),
        ('url = "mqtt://a:hunter2@host"\nca_file = "ca.crt"', "apply only to"),
    ],
)
def test_unsafe_or_unclear_settings_are_refused_without_showing_a_secret(lines, advice):
    with pytest.raises(InputError, match=advice) as caught:
        parse_config(f"[mqtt]\n{lines}", check_engine=False)
    assert "hunter2" not in str(caught.value)
