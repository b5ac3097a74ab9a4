"""Range queries over Prometheus' HTTP API, which VictoriaMetrics, Thanos and Mimir also serve."""

import asyncio
import base64
import ssl
from types import TracebackType
from typing import Self
from urllib.parse import unquote, urlencode, urlsplit

import aiohttp
import msgspec

from trigg.daemon.config.prometheus import Prometheus
from trigg.daemon.config.tls import verifying_context
from trigg.daemon.config.web import read_token
from trigg.daemon.engine.contract.records import SECOND
from trigg.daemon.http_errors import cause_of
from trigg.daemon.intake.faults import quoted

MAX_ANSWER = 256 * 2**20
_LONGEST_GET = 2000  # characters. Some proxies allow only GET, and most limit a URL's length
# VictoriaMetrics would move the instants to suit its cache. It and Thanos would answer without a store that is down.
_EXACT = {"nocache": "1", "deny_partial_response": "1", "partial_response": "false"}
_ADVICE = {
    401: "Check the token, or the username and password, and the headers under [prometheus]",
    403: "Check the token, or the username and password, and the headers under [prometheus]",
    404: "Check url under [prometheus]: it is what comes before /api/v1",
}


class QueryError(Exception):
    """A request has failed. The text is the cause, without secrets."""


class TooMuchError(QueryError):
    """A request for fewer instants might succeed."""


class RefusedError(TooMuchError):
    """The server is well, and will not evaluate this query at these instants."""


class Result(msgspec.Struct, gc=False):
    """One series of an answer: its labels, and its samples as seconds and a value."""

    metric: dict[str, str] = {}
    values: list[tuple[float, str]] = []


class _Data(msgspec.Struct):
    result: list[Result] | None = None


class _Answer(msgspec.Struct):
    status: str
    data: _Data | None = None
    error: str = ""
    partial: bool = msgspec.field(default=False, name="isPartial")


_answers = msgspec.json.Decoder(_Answer)


class Client:
    """Asks one server, inside an `async with` block."""

    def __init__(self, server: Prometheus) -> None:
        self.server = server
        parts = urlsplit(server.url)
        self._url = f"{server.address}{parts.path.rstrip('/').removesuffix('/api/v1')}/api/v1/query_range"
        self._own_parameters = f"{parts.query}&" if parts.query else ""
        self._user = server.username or unquote(parts.username or "")
        self._password = server.password or unquote(parts.password or "")
        self._tls: ssl.SSLContext | None = None

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),  # or queries that hang would hold up the others
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(self.server.timeout_seconds),
        )
        return self

    async def __aexit__(self, _kind: object, _error: object, _trace: TracebackType | None) -> None:
        await self._session.close()

    async def query_range(self, query: str, start: int, end: int, step: int) -> list[Result]:
        """The query's results at `start` and every `step` after it, up to `end`. Raises QueryError."""
        times = {"start": start, "end": end, "step": step}
        form = {"query": query, **{name: f"{time / SECOND:.3f}".removesuffix(".000") for name, time in times.items()}}
        try:
            status, body = await self._request(form | _EXACT)
        except TimeoutError:
            raise TooMuchError(f"no answer within {self.server.timeout_seconds:g} s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            self._tls = None  # the certificates may have been renewed
            raise QueryError(cause_of(error)) from None
        return await asyncio.to_thread(_results, status, body)

    async def _request(self, form: dict[str, str]) -> tuple[int, bytearray]:
        short = len(encoded := urlencode(form)) <= _LONGEST_GET
        async with self._session.request(
            "GET" if short else "POST",
            f"{self._url}?{self._own_parameters}{encoded if short else ''}",
            data=None if short else form,
            headers=self._headers(),
            ssl=self._tls_context() if self._url.startswith("https") else True,
            allow_redirects=False,
        ) as response:
            body = bytearray()
            async for piece in response.content.iter_any():
                body += piece
                if len(body) > MAX_ANSWER:
                    raise TooMuchError(f"its answer is over {MAX_ANSWER >> 20} MiB. Ask for fewer series")
            return response.status, body

    def _headers(self) -> dict[str, str]:
        server = self.server
        try:  # anew each time, since Kubernetes replaces the file
            token = read_token(None, server.token_file) if server.token_file else server.token
        except ValueError as error:
            raise QueryError(str(error).rstrip(".")) from None
        basic = base64.b64encode(f"{self._user}:{self._password}".encode()).decode()
        authorization = f"Bearer {token}" if token else f"Basic {basic}" if self._user else ""
        return server.headers | ({"Authorization": authorization} if authorization else {})

    def _tls_context(self) -> ssl.SSLContext:
        if self._tls is None:
            server, what = self.server, f"ca_file {self.server.ca_file}"
            try:
                context = verifying_context(server.ca_file)
                if server.cert_file:
                    what = f"cert_file {server.cert_file} or its key"
                    context.load_cert_chain(server.cert_file, server.key_file, password="")  # never prompt
            except OSError as error:
                raise QueryError(f"{what} cannot be used: {error.strerror}") from None
            if not server.verify:
                context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            self._tls = context
        return self._tls


def _results(status: int, body: bytearray) -> list[Result]:
    try:
        answer = _answers.decode(body)
    except (ValueError, RecursionError):
        answer = _Answer("unreadable")
    if status in _ADVICE:
        raise QueryError(f"it answered with status {status}. {_ADVICE[status]}")
    if status in (400, 422) and answer.error:
        raise RefusedError(f"it refused the query: {quoted(answer.error, 400)}")
    if status >= 400:
        said = f": {quoted(answer.error, 400)}" if answer.error else ""
        kind = TooMuchError if answer.error or status in (400, 413, 422, 504) else QueryError
        raise kind(f"it answered with status {status}{said}")
    if status != 200 or answer.status != "success" or answer.data is None:
        raise QueryError(f"its answer, with status {status}, is not that of a Prometheus API. {_ADVICE[404]}")
    if answer.partial:
        raise QueryError("it has answered for only a part of its data")
    return answer.data.result or []
