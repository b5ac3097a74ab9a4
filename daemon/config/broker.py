"""The [mqtt] table, and where it says the broker is. No message repeats a value: a URL may hold a password."""

import ipaddress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import unquote, urlsplit

from msgspec import Meta

from trigg.daemon.config.section import FilePath, Section
from trigg.daemon.config.text import marked_encoding

MAX_CREDENTIAL = 16_000
PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Mqtt(Section, frozen=True, kw_only=True):
    """The broker. With no `url`, an embedded one listens on `listen`."""

    url: str | None = None
    listen: str = "127.0.0.1:1883"
    client_id: Annotated[str, Meta(min_length=1, max_length=1000)] = "trigg"
    username: str | None = None
    password: str | None = None
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    verify: bool = True
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keep_alive: Annotated[int, Meta(ge=1, le=65535)] = 15
    publish_events: bool = True

    def __post_init__(self) -> None:
        _check(self)


@dataclass(frozen=True)
class Address:
    """A broker's address, and the credentials that its URL holds."""

    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @property
    def tls(self) -> bool:
        return self.scheme in ("mqtts", "wss")

    @property
    def websocket(self) -> bool:
        return self.scheme in ("ws", "wss")

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def address_of(mqtt: Mqtt) -> Address:
    """The broker at `url`, or else the embedded one."""
    if mqtt.url is None:
        listen = f"0.0.0.0{mqtt.listen}" if mqtt.listen.startswith(":") else mqtt.listen
        return _parse(f"mqtt://{listen}", 'listen must be a host and a port, as in "127.0.0.1:1883"')
    return _parse(
        mqtt.url,
        'url must look like "mqtt://host:1883", or start with mqtts://, ws:// or wss://. '
        "Give a password under its own key",
    )


def credentials_of(mqtt: Mqtt) -> tuple[str | None, str | None]:
    """The user and the password. The password's file is read anew each time, and may raise OSError."""
    address = address_of(mqtt)
    password = mqtt.password or address.password
    if mqtt.password_file:
        with Path(mqtt.password_file).open("rb") as file:
            data = file.read(MAX_CREDENTIAL)
        password = data.decode(marked_encoding(data) or "utf-8", "replace").rstrip("\r\n")
    return mqtt.username or address.username, password or None


def _check(mqtt: Mqtt) -> None:
    """Raise ValueError if the keys contradict each other, or would leave the embedded broker open to the network."""
    address = address_of(mqtt)
    has_password = bool(mqtt.password or mqtt.password_file or address.password)
    texts = (mqtt.client_id, mqtt.username, mqtt.password, address.username, address.password)
    if any(text and (len(text) > MAX_CREDENTIAL or "\0" in text) for text in texts):
        raise ValueError(f"client_id, username and password have up to {MAX_CREDENTIAL:,} characters, and no null")
    if mqtt.password and mqtt.password_file:
        raise ValueError("give password or password_file, not both")
    if has_password and not (mqtt.username or address.username):
        raise ValueError("a password needs a username")
    if mqtt.key_file and not mqtt.cert_file:
        raise ValueError("key_file needs its certificate in cert_file")
    if not address.tls and (mqtt.ca_file or mqtt.cert_file or not mqtt.verify):
        raise ValueError("ca_file, cert_file and verify apply only to a url that starts with mqtts:// or wss://")
    if mqtt.protocol == "5" and (mqtt.url is None or address.websocket):
        raise ValueError("WebSockets and the embedded broker use MQTT 3.1.1. Leave protocol out")
    if mqtt.url is None and not has_password and (mqtt.username or not address.loopback):
        raise ValueError(
            "the embedded broker needs a username and a password (or password_file) to listen beyond this machine. "
            "Set both, or neither and listen on 127.0.0.1"
        )


def _parse(url: str, complaint: str) -> Address:
    try:
        parts = urlsplit(url.strip())
        port = PORTS[parts.scheme] if parts.port is None else parts.port
        (parts.hostname or "").encode("idna")
    except (KeyError, ValueError):
        raise ValueError(complaint) from None
    path = parts.path + (f"?{parts.query}" if parts.query else "")
    stray = parts.fragment or "@" in parts.path or (path.strip("/") and not parts.scheme.startswith("ws"))
    if parts.scheme not in PORTS or not parts.hostname or stray:
        raise ValueError(complaint)
    username, password = (unquote(part) if part else None for part in (parts.username, parts.password))
    return Address(parts.scheme, parts.hostname, port, path, username, password)
