"""Passwords, tokens, credentials files and TLS, against real NATS servers."""

import base64
import binascii
import json
import os

import nkeys
import pytest

from tests.clusters import Nats
from tests.servers import free_port, make_certificates
from trigg.daemon.config.cluster import Cluster
from trigg.daemon.config.errors import RunError
from trigg.daemon.store.jetstream.store import ClusterStore


async def works(*servers, **settings):
    async with ClusterStore.opened(Cluster(servers=servers, **settings)) as store:
        await store.create()
        await store.stream.put("key.test", b"1")
        return (await store.stream.latest("key.test")).data == b"1"


async def refusal(*servers, **settings):
    with pytest.raises(RunError) as raised:
        await works(*servers, **settings)
    assert "s3cret" not in str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize(
    ("server", "right", "wrong"),
    [
        ('user: u, password: "s3cret"', {"username": "u", "password": "s3cret"}, {"username": "u", "password": "x"}),
        ('token: "s3cret"', {"token": "s3cret"}, {"token": "s3cret2"}),
    ],
)
async def test_a_password_or_a_token_is_used_and_a_wrong_one_is_named(tmp_path, server, right, wrong):
    with Nats(tmp_path, f"authorization {{ {server} }}") as nats:
        assert await works(nats.url, **right)
        assert f"{nats.url}: it refused the credentials" in await refusal(nats.url, **wrong)
        assert "it refused the credentials" in await refusal(nats.url)


async def test_tls_verifies_the_server_and_shows_a_certificate(tmp_path):
    make_certificates(tmp_path)
    ca = str(tmp_path / "ca.crt")
    own = {"cert_file": str(tmp_path / "client.crt"), "key_file": str(tmp_path / "client.key")}
    with Nats(tmp_path, "tls { cert_file: server.crt, key_file: server.key, ca_file: ca.crt, verify: true }") as nats:
        url = nats.url.replace("nats:", "tls:")
        assert await works(url, ca_file=ca, **own)
        assert "its certificate is not trusted" in await refusal(url, **own)
        assert "cert_file" in await refusal(url, ca_file=ca)
        assert "ca_file /nowhere cannot be used" in await refusal(url, ca_file="/nowhere")


async def test_nothing_is_sent_to_a_server_without_tls_and_the_next_server_is_tried(tmp_path):
    dead = f"nats://127.0.0.1:{free_port()}"
    with Nats(tmp_path) as nats:
        assert "it does not offer TLS" in await refusal(nats.url.replace("nats:", "tls:"))
        assert f"{dead}: nothing listens there" in await refusal(dead)
        assert await works(dead, nats.url, dead)


async def test_a_server_without_jetstream_is_named(tmp_path):
    with Nats(tmp_path, "jetstream: disabled") as nats:
        assert "JetStream" in await refusal(nats.url)


def key_pair(prefix):
    raw = bytes([nkeys.PREFIX_BYTE_SEED | prefix >> 5, (prefix & 31) << 3]) + os.urandom(32)
    seed = base64.b32encode(raw + binascii.crc_hqx(raw, 0).to_bytes(2, "little")).rstrip(b"=")
    return nkeys.from_seed(seed), seed.decode()


def claim(issuer, subject, kind, **more):
    def text(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    names = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode(), "name": kind, "iat": 1}
    parts = ({"typ": "JWT", "alg": "ed25519-nkey"}, {**names, "nats": {"type": kind, "version": 2, **more}})
    signed = b".".join(text(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + text(issuer.sign(signed))).decode()


async def test_a_credentials_file_is_read_as_windows_saves_it_and_one_that_is_not_is_refused(tmp_path):
    kinds = (nkeys.PREFIX_BYTE_OPERATOR, nkeys.PREFIX_BYTE_ACCOUNT, nkeys.PREFIX_BYTE_ACCOUNT, nkeys.PREFIX_BYTE_USER)
    (operator, _), (system, _), (account, _), (user, seed) = map(key_pair, kinds)
    unlimited = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = unlimited | dict.fromkeys(("conn", "mem_storage", "disk_storage", "streams", "consumer"), -1)
    accounts = {
        system.public_key.decode(): claim(operator, system, "account", limits=unlimited),
        account.public_key.decode(): claim(operator, account, "account", limits=limits),
    }
    settings = (
        f'operator: "{claim(operator, operator, "operator")}"\nsystem_account: {system.public_key.decode()}\n'
        f"resolver: MEMORY\nresolver_preload: {json.dumps(accounts)}"
    )
    path, parts = tmp_path / "user.creds", {"NATS USER JWT": claim(account, user, "user", **unlimited)}
    text = "".join(
        f"-----BEGIN {name}-----\n{value}\n------END {name}------\n\n"
        for name, value in (parts | {"USER NKEY SEED": seed}).items()
    )
    with Nats(tmp_path, settings) as nats:
        for encoding, end in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")):
            path.write_text(text, encoding, newline=end)
            assert await works(nats.url, credentials_file=str(path))
        for damaged in ("", text[:200], text.replace(seed, seed[:20])):
            path.write_text(damaged)
            assert "does not hold a user's JWT and seed" in await refusal(nats.url, credentials_file=str(path))
