"""The HTTP server: health, metrics, the API and the page."""

import asyncio
import contextlib
import errno
import ipaddress
import os
import zlib
from collections.abc import AsyncIterator

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from trigg.daemon.config.web import split_address
from trigg.daemon.outputs.http import access, api, pages
from trigg.daemon.outputs.http.access import Refusal
from trigg.daemon.outputs.http.requests import SOURCE, answer, worth_compressing
from trigg.daemon.outputs.metrics import scrape
from trigg.daemon.outputs.metrics.samples import Sampler
from trigg.daemon.outputs.source import Source, UnavailableError

MAX_BODY = 16 * 1024
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
SAMPLERS = web.AppKey("samplers", dict[int, Sampler])
BOUND = web.AppKey("bound", list[str])


@contextlib.asynccontextmanager
async def serving(source: Source) -> AsyncIterator[str]:
    """Serve on `http.listen`, and give the URL. Raises OSError, with a message for the user, if that cannot be done."""
    runner = web.AppRunner(_application(source), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        listen = source.config.http.listen
        try:
            await web.TCPSite(runner, *split_address(listen)).start()
        except OSError as error:
            raise OSError(_cannot_listen(listen, error)) from None
        runner.app[BOUND].extend(address[0] for address in runner.addresses)
        host, port = runner.addresses[0][:2]
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        await runner.cleanup()


def _cannot_listen(listen: str, error: OSError) -> str:
    mend = "set another address as listen under [http] in trigg.toml"
    if error.errno == errno.EADDRINUSE:
        return f"The HTTP address {listen} is taken. If Trigg is running already, use that one; or {mend}."
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return f"HTTP cannot be served on {listen}: {cause}. Please {mend}."


def _application(source: Source) -> web.Application:
    app = web.Application(middlewares=[_guard], client_max_size=MAX_BODY)
    app[SOURCE], app[SAMPLERS], app[BOUND] = source, {}, []
    app.add_routes([web.get("/healthz", _health), web.get("/readyz", _readiness), web.get("/metrics", _metrics)])
    app.add_routes([*api.routes, *pages.routes])
    app.on_response_prepare.append(_add_headers)
    return app


@web.middleware
async def _guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    bound = request.app[BOUND]  # not the setting, which a reload may have changed since
    loopback = bool(bound) and all(ipaddress.ip_address(host).is_loopback for host in bound)
    try:
        access.check(request, request.app[SOURCE].config.http, loopback=loopback)
        return await handler(request)
    except Refusal as refusal:
        response = _refuse(request, refusal.status, str(refusal))
    except UnavailableError as error:
        response = _refuse(request, 503, str(error))
        response.headers[hdrs.RETRY_AFTER] = "5"
    except web.HTTPClientError as error:
        response = _refuse(request, error.status, f"{error.reason}: {request.method} {request.path}")
        response.headers.extend((name, value) for name, value in error.headers.items() if name == hdrs.ALLOW)
    if response.status == 401:
        response.headers[hdrs.WWW_AUTHENTICATE] = 'Bearer realm="trigg"'
    return response


def _refuse(request: web.Request, status: int, message: str) -> web.Response:
    if "text/html" in request.headers.get(hdrs.ACCEPT, "") and not request.path.startswith("/api/"):
        return pages.refusal(request, status, message)
    return answer({"error": message}, status)


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)


async def _health(_request: web.Request) -> web.Response:
    return web.Response(text="ok\n")


async def _readiness(request: web.Request) -> web.Response:
    problems = list(request.app[SOURCE].problems())
    return answer({"ready": not problems, "problems": problems}, 503 if problems else 200)


async def _metrics(request: web.Request) -> web.StreamResponse:
    response = web.StreamResponse(headers={hdrs.CONTENT_TYPE: "text/plain; version=0.0.4; charset=utf-8"})
    if request.method == hdrs.METH_HEAD:
        return response
    pieces = await scrape(request.app[SOURCE], request.app[SAMPLERS])
    packer = None
    if worth_compressing(request):
        packer, response.headers[hdrs.CONTENT_ENCODING] = zlib.compressobj(1, wbits=31), "gzip"
    with contextlib.suppress(ConnectionError):  # the scraper has given up
        await response.prepare(request)
        for piece in pieces:
            await response.write(await asyncio.to_thread(packer.compress, piece) if packer else piece)
            await asyncio.sleep(0)
        await response.write_eof(packer.flush() if packer else b"")
    return response
