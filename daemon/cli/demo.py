"""`trigg demo`: the daemon, with real and simulated series published into it at speed."""

import asyncio
import os
import signal
import socket
import tempfile
import time
from typing import Annotated

import typer
from msgspec.structs import replace

from trigg.daemon.config.broker import Mqtt
from trigg.daemon.config.errors import InputError
from trigg.daemon.config.schema import Http, State
from trigg.daemon.demo import feeds
from trigg.daemon.demo.simulation import FAULTS
from trigg.daemon.intake.mqtt.client import publisher
from trigg.daemon.service.run import run
from trigg.daemon.service.single.daemon import Daemon

HOST, HTTP_PORT, MQTT_PORT = "127.0.0.1", 9847, 1883
SETTLING = 15
"""The most seconds to wait for the history to be worked through before going on."""

GUIDE = """
The demo is running. Open  {url}

Its real series are airline passengers (Box and Jenkins), the four US series of the 1979 ORSA/TIMS tournament, and
three US yields watched as a group. The shop is simulated, with these faults planted in it:
{faults}

  Metrics       {url}/metrics
  Events        {url}/api/v1/events
  Your values   mosquitto_pub -p {port} -t data/mine -m 42

Alarms go on appearing below. Ctrl-C stops the demo and deletes its state.
"""


def command(
    http_port: Annotated[int | None, typer.Option(min=0, max=65535, help=f"Of the page. Default: {HTTP_PORT}.")] = None,
    mqtt_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help=f"Of the broker. Default: {MQTT_PORT}.")
    ] = None,
) -> None:
    """Run the daemon with real series and a simulated shop published into it at speed.

    It listens on this machine only, takes free ports if the usual ones are in use, and keeps nothing afterwards.
    """
    http = Http(listen=_address(http_port, HTTP_PORT, "--http-port"))
    mqtt = Mqtt(listen=_address(mqtt_port, MQTT_PORT, "--mqtt-port"))
    print("Starting. The first start on a machine compiles the models, which takes about half a minute.", flush=True)
    with tempfile.TemporaryDirectory(prefix="trigg-demo-", ignore_cleanup_errors=True) as folder:
        config = replace(feeds.configuration(), http=http, mqtt=mqtt, state=State(path=folder))
        run(config, beside=_perform, log_level="warning")
    os._exit(0)  # do not wait for a fit or a compilation that is under way


def _address(asked: int | None, usual: int, flag: str) -> str:
    port = usual if asked is None else asked
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        if asked is not None:
            raise InputError(f"{flag} {port}: {os.strerror(error.errno or 0)}. Give another, or 0 for any.") from None
        print(f"Port {port} is taken, so the demo uses a free one. To choose it yourself, pass {flag}.", flush=True)
        port = 0
    return f"{HOST}:{port}"


async def _perform(daemon: Daemon) -> None:
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.stopping.set)  # its terminal has closed
    print(f"Ready at {daemon.url}. Publishing the history.", flush=True)
    start, port = time.time(), daemon.broker[1]
    async with publisher(Mqtt(url=f"mqtt://{HOST}:{port}"), timeout=300) as client:
        await _settle(daemon, await feeds.publish(client, feeds.history(start)))
        print(GUIDE.format(url=daemon.url, port=port, faults="\n".join(f"  - {each}" for each in FAULTS)), flush=True)
        await feeds.keep_publishing(client, start)


async def _settle(daemon: Daemon, published: int) -> None:
    """Wait for the history's alarms, which would otherwise scroll the guide away."""
    for _ in range(5 * SETTLING):
        await asyncio.sleep(0.2)
        async with daemon.reading() as engine:
            counted = sum(sum(outcomes.values()) for outcomes in (await daemon.observations()).values())
            if counted >= published and not engine.fits_waiting:
                return
