"""An aiomqtt client for the configured broker, with its TLS and credentials."""

import contextlib
import logging
import socket
import ssl
import uuid
from collections.abc import AsyncIterator
from typing import Any

import aiomqtt

from trigg.daemon.config.broker import Mqtt, address_of, credentials_of
from trigg.daemon.config.errors import RunError
from trigg.daemon.config.tls import verifying_context
from trigg.daemon.intake.mqtt.link import LinkError

_SILENT = logging.Logger("mqtt", logging.CRITICAL)  # every fault that paho logs also reaches us as an error


def tls_context(mqtt: Mqtt) -> ssl.SSLContext | None:
    """The TLS settings, read from their files each time so that renewed certificates are picked up."""
    if not address_of(mqtt).tls:
        return None
    try:
        context = verifying_context(mqtt.ca_file)
    except OSError as error:
        raise LinkError("tls", f"ca_file {mqtt.ca_file} cannot be used: {error.strerror}") from None
    try:
        if mqtt.cert_file:
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")  # never prompt
    except OSError as error:
        raise LinkError("tls", f"cert_file {mqtt.cert_file} or its key cannot be used: {error.strerror}") from None
    if not mqtt.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context


def credentials(mqtt: Mqtt) -> tuple[str | None, str | None]:
    """The user and the password. Raises LinkError."""
    try:
        return credentials_of(mqtt)
    except OSError as error:
        raise LinkError("credentials", f"password_file {error.filename} cannot be read: {error.strerror}") from None


def new_client(mqtt: Mqtt, client_id: str, *, persistent: bool = False, **options: Any) -> aiomqtt.Client:
    """An MQTT 3.1.1 client, not yet connected. Raises LinkError."""
    address = address_of(mqtt)
    username, password = credentials(mqtt)
    client = aiomqtt.Client(
        {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address.host, address.host),
        address.port,
        identifier=client_id,
        username=username,
        password=password,
        clean_session=not persistent,
        transport="websockets" if address.websocket else "tcp",
        websocket_path=(address.path or "/mqtt") if address.websocket else None,
        tls_context=tls_context(mqtt),
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_SILENT,
        **{"max_inflight_messages": 100, **options},
    )
    client.pending_calls_threshold = 2**16
    return client


@contextlib.asynccontextmanager
async def publisher(mqtt: Mqtt, client_id: str | None = None, **options: Any) -> AsyncIterator[aiomqtt.Client]:
    """A connected client with no lasting session, and by default an id of its own. Raises RunError."""
    try:
        async with new_client(mqtt, client_id or f"trigg-{uuid.uuid4().hex[:12]}", **options) as client:
            yield client
    except (aiomqtt.MqttError, LinkError) as error:
        hint = " Is `trigg run` running?" if mqtt.url is None else ""
        raise RunError(f"The broker at {address_of(mqtt)}: {error}.{hint}") from None
