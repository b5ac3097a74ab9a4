"""Reading a request's parameters, and answering in JSON."""

import re
from collections.abc import Callable
from typing import TypeVar

import msgspec
from aiohttp import web

from trigg.daemon.outputs.http.access import Refusal
from trigg.daemon.outputs.queries import Query
from trigg.daemon.outputs.source import Source
from trigg.numeric.naming import unknown

T = TypeVar("T")
SOURCE: web.AppKey[Source] = web.AppKey("source")
_GONE = {
    "series": "There is no series with this id. It may have been forgotten, or dropped when idle.",
    "groups": "There is no group with this id. Its members may have gone, or its setting changed.",
    "cohorts": "There is no cohort with this id. It may have been forgotten, or its members may have gone.",
}


def answer(body: object, status: int = 200) -> web.Response:
    """JSON, in which a number that is not finite is null."""
    return web.Response(body=msgspec.json.encode(body) + b"\n", status=status, content_type="application/json")


def worth_compressing(request: web.Request) -> bool:
    """Whether the client takes gzip, and is far enough away to gain by it."""
    return "gzip" in request.headers.get("Accept-Encoding", "") and request.remote not in ("127.0.0.1", "::1")


def whole(request: web.Request, name: str, least: int = 0) -> int | None:
    """A parameter that is a whole number. An empty one counts as not given."""
    if not (given := request.query.get(name)):
        return None
    if not re.fullmatch(r"[0-9]{1,18}", given) or int(given) < least:
        raise Refusal(400, f'"{name}" must be a whole number of at least {least}.')
    return int(given)


def feed_asked_for(request: web.Request) -> str | None:
    """The parameter `feed`, if it is given."""
    name, known = request.query.get("feed"), [feed.name for feed in request.app[SOURCE].config.feeds]
    if name and name not in known:
        raise Refusal(404, unknown("feed", name, known))
    return name or None


async def asked_for(request: web.Request, what: str, about: Callable[[str], Query[T | None]]) -> tuple[int, T]:
    """The partition of the one among "series", "groups" or "cohorts" whose id is in the path, and the answer."""
    if found := await request.app[SOURCE].find(about(request.match_info["id"])):
        return found
    raise Refusal(404, _GONE[what])
