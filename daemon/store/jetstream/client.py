"""A connection to one of the NATS servers, which moves to the next when that one fails.

nats-py's own reconnection is not used: it waits for a dead line to take what is buffered, and gives up for good on some
errors.
"""

import asyncio
import contextlib
import random
import re
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any

import nats.errors
import structlog
from nats.aio.client import Client, RawCredentials
from nats.aio.msg import Msg

from trigg.daemon.config.cluster import NATS_PORT, Cluster, server_parts
from trigg.daemon.config.text import marked_encoding
from trigg.daemon.config.tls import verifying_context
from trigg.daemon.store.jetstream.replies import Exchange, Inbox
from trigg.daemon.tasks import may_go_unawaited

Handler = Callable[[Msg], Awaitable[None]]
OLDEST_SERVER = (2, 12)  # the first with atomic batches
CONNECT_TIMEOUT = 2
PING, PINGS_UNANSWERED = 0.5, 4
HEADERS_ROOM = 1024
MAX_CREDENTIALS = 2**16
_HUNG_UP = (ConnectionResetError, BrokenPipeError, nats.errors.UnexpectedEOF)
_CREDENTIAL = re.compile(r"-+BEGIN (NATS USER JWT|USER NKEY SEED)-+\s+(\S+)")
log = structlog.get_logger()


class NatsError(OSError):
    """The servers did not answer, or refused. Trying again may help."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


class SilenceError(NatsError):
    """A request got no answer, and may have been carried out."""


class Nats:
    """Subscriptions made with `listen` are kept across connections."""

    def __init__(self, settings: Cluster) -> None:
        self.settings = settings
        self.problem = "not yet connected"
        """Why there is no connection, when there is none."""
        self._turn = random.randrange(len(settings.servers))
        self._client: Client | None = None
        self._inbox = Inbox()
        self._handlers: dict[str, Handler] = {f"{self._inbox.prefix}.*": self._inbox.on_reply}
        self._leave, self._tried, self._closing = asyncio.Event(), asyncio.Event(), set[asyncio.Task[None]]()

    @property
    def client(self) -> Client:
        """Raises NatsError while there is no connection."""
        if self._client is None or not self._client.is_connected:
            raise NatsError(self.problem)
        return self._client

    @property
    def largest(self) -> int:
        """The bytes that a message may have."""
        return min(self.client.max_payload, 2**20) - HEADERS_ROOM

    def listen(self, subject: str, handler: Handler) -> None:
        """Subscribe, before the first connection."""
        self._handlers[subject] = handler

    async def connect(self) -> None:
        """Connect to the next server that answers. Raises NatsError, with each one's fault, if none does."""
        faults = {}
        for _ in self.settings.servers:
            self._turn += 1
            parts = server_parts(self.settings.servers[self._turn % len(self.settings.servers)])
            url = f"{parts.scheme}://{parts.netloc}" + ("" if parts.port else f":{NATS_PORT}")
            try:
                client = await self._open(url)
            except (OSError, nats.errors.Error) as error:
                hung_up = isinstance(error, _HUNG_UP) and parts.scheme == "tls"
                faults[url] = "it hung up. If it wants a certificate, check cert_file" if hung_up else _cause(error)
            else:
                self._discard(self._client)
                self._client, self.problem = client, f"the connection to {url} was lost"
                return
        self.problem = "; ".join(f"{url}: {fault}" for url, fault in sorted(faults.items()))
        raise NatsError(self.problem)

    async def stay_connected(self) -> None:
        """Connect again whenever the connection is lost, or `move_on` is called."""
        while True:
            if self._leave.is_set() or self._client is None or not self._client.is_connected:
                try:
                    await self.connect()
                except NatsError:
                    await asyncio.sleep(0.4)
                self._leave.clear()
                self._tried.set()
            await asyncio.sleep(0.1)

    async def until_tried(self) -> None:
        """Wait until `stay_connected` has been round the servers once."""
        await self._tried.wait()

    def move_on(self) -> None:
        """Try another server: this one may answer, and yet be cut off from the rest."""
        if len(self.settings.servers) > 1:
            self._leave.set()

    async def close(self) -> None:
        self._discard(self._client)
        if self._closing:
            await asyncio.wait(self._closing)

    async def publish(self, subject: str, data: bytes, headers: dict[str, str] | None = None, reply: str = "") -> None:
        with translating():
            await self.client.publish(subject, data, reply, headers)

    @contextlib.asynccontextmanager
    async def asking(
        self, subject: str, data: bytes, timeout: float, headers: dict[str, str] | None = None, *, repeat: bool = False
    ) -> AsyncIterator[Callable[[], Awaitable[Msg]]]:
        """Send a request, and give a function that returns one reply after another, or raises NatsError.

        With `repeat` the request is made again and again until one is answered.
        """
        exchange = Exchange(self._inbox, lambda address: self.publish(subject, data, headers, address), repeat=repeat)

        async def next_reply() -> Msg:
            try:
                async with asyncio.timeout(timeout):
                    reply = await exchange.next_reply()
            except TimeoutError:
                raise SilenceError(f"no answer within {timeout:g} s") from None
            if reply.headers and reply.headers.get("Status") == "503":
                raise NatsError("nothing answers: JetStream is off or full, or has lost most of its servers")
            return reply

        try:
            await exchange.send()
            yield next_reply
        finally:
            exchange.close()

    async def _open(self, url: str) -> Client:
        client, settings = Client(), self.settings
        options: dict[str, Any] = {
            "tls": _tls_context(settings) if url.startswith("tls:") else None,
            "user": settings.username,
            "password": settings.password,
            "token": settings.token,
            "user_credentials": _credentials(settings.credentials_file) if settings.credentials_file else None,
            "ping_interval": PING,
            "max_outstanding_pings": PINGS_UNANSWERED,
        }
        try:
            # nats-py ends a first failure only with a limit on attempts; with no buffer, it refuses while cut off.
            limits: dict[str, Any] = {"allow_reconnect": False, "max_reconnect_attempts": 1, "pending_size": 0}
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await _connect(client, url, name="trigg", **limits, **options)
            version = client.connected_server_version
            if (version.major, version.minor) < OLDEST_SERVER:
                raise NatsError(f"it is nats-server {version.major}.{version.minor}, and a cluster needs 2.12 or later")
            for subject, handler in self._handlers.items():
                await client.subscribe(subject, cb=handler)
        except BaseException:
            self._discard(client)
            raise
        return client

    def _discard(self, client: Client | None) -> None:
        async def close(client: Client) -> None:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.close(), 1)

        if client:
            self._closing.add(task := asyncio.create_task(close(client)))
            task.add_done_callback(self._closing.discard)


@contextlib.contextmanager
def translating() -> Iterator[None]:
    """Raise NatsError in place of nats-py's errors."""
    try:
        yield
    except (nats.errors.Error, TimeoutError) as error:
        raise NatsError(_cause(error)) from None


async def _connect(client: Client, url: str, **options: Any) -> None:
    """Raises the first fault, which nats-py only reports to a callback."""
    fault: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()

    async def on_error(error: Exception) -> None:
        if not fault.done():
            fault.set_result(error)
        elif "permissions violation" in str(error).lower():
            log.error("NATS refused a subject; see the permissions of this user", detail=str(error))

    connecting = asyncio.ensure_future(client.connect(url, error_cb=on_error, **options))
    try:
        await asyncio.wait((connecting, fault), return_when=asyncio.FIRST_COMPLETED)
        if fault.done():
            raise fault.result()
        connecting.result()
    finally:
        fault.cancel()
        connecting.cancel()
        may_go_unawaited(connecting)


def _cause(error: Exception) -> str:
    text = str(error).removeprefix("nats: ").strip("'")
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}). Check ca_file and the host name"
    if isinstance(error, ssl.SSLError):
        return f"the TLS handshake failed ({error.reason}). Check cert_file and key_file"
    if isinstance(error, nats.errors.SecureConnWantedError):
        return "it does not offer TLS"
    if "authorization violation" in text.lower():
        return "it refused the credentials"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    return "no answer" if isinstance(error, TimeoutError) else text or "it hung up"


def _tls_context(settings: Cluster) -> ssl.SSLContext:
    """Read anew for each connection, so that renewed certificates are picked up."""
    what = f"ca_file {settings.ca_file}"
    try:
        context = verifying_context(settings.ca_file)
        if settings.cert_file:
            what = f"cert_file {settings.cert_file} or its key"
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # never prompt
    except OSError as error:
        raise NatsError(f"{what} cannot be used: {error.strerror}") from None
    return context


def _credentials(path: str) -> RawCredentials:
    """In the exact form that nats-py reads. On any other it would loop for ever."""
    try:
        import nkeys

        with Path(path).open("rb") as file:
            data = file.read(MAX_CREDENTIALS)
    except ImportError:
        raise NatsError("credentials_file needs the cluster extra: pip install '.[cluster]'") from None
    except OSError as error:
        raise NatsError(f"credentials_file {path} cannot be read: {error.strerror}") from None
    found = dict(_CREDENTIAL.findall(data.decode(marked_encoding(data) or "utf-8", "replace")))
    try:
        nkeys.from_seed(found["USER NKEY SEED"].encode())
        parts = [(kind, found[kind]) for kind in ("NATS USER JWT", "USER NKEY SEED")]
    except (KeyError, ValueError, nkeys.NkeysError):
        raise NatsError(f"credentials_file {path} does not hold a user's JWT and seed") from None
    return RawCredentials("".join(f"-----BEGIN {kind}-----\n{text}\n------END {kind}------\n" for kind, text in parts))
