"""/api/v1. docs/api.md describes each route."""

import re
from typing import Any

import msgspec
import structlog
from aiohttp import web

from trigg.daemon.engine.engine import Engine
from trigg.daemon.engine.groups.views import GroupView
from trigg.daemon.engine.views import FeedView
from trigg.daemon.outputs import groups, series
from trigg.daemon.outputs.alarms import count_open, open_alarms
from trigg.daemon.outputs.http import actions
from trigg.daemon.outputs.http.access import Refusal
from trigg.daemon.outputs.http.requests import SOURCE, answer, feed_asked_for, group_asked_for, series_asked_for, whole
from trigg.daemon.outputs.links import linked
from trigg.daemon.outputs.source import read
from trigg.daemon.outputs.status import status

DEFAULT_LIMIT, MAX_LIMIT = 100, 10_000

routes = web.RouteTableDef()
log = structlog.get_logger()


def _limit(request: web.Request) -> int:
    return min(whole(request, "limit", least=1) or DEFAULT_LIMIT, MAX_LIMIT)


@routes.get("/api/v1/status")
async def _status(request: web.Request) -> web.Response:
    return answer(await status(request.app[SOURCE]))


@routes.get("/api/v1/series")
async def _series_list(request: web.Request) -> web.Response:
    """The cursor is the feed's position and the row to go on from. Rows stay put as series come and go."""
    feed, limit, query = feed_asked_for(request), _limit(request), request.query.get("q", "")
    if not (cursor := re.fullmatch(r"([0-9]{1,9})-([0-9]{1,18})", request.query.get("cursor") or "0-0")):
        raise Refusal(400, '"cursor" must be the "next" of an earlier answer.')
    first_feed, first_row = map(int, cursor.groups())

    def page(engine: Engine) -> dict[str, Any]:
        found: list[dict[str, Any]] = []
        for place, view in enumerate(engine.feeds.values()):
            if place >= first_feed and feed in (None, view.name):
                rows = series.search(view, query)
                for row in rows[rows >= (first_row if place == first_feed else 0)][: limit + 1].tolist():
                    if len(found) == limit:
                        return {"series": found, "next": f"{place}-{row}"}
                    found.append(series.brief(view, row))
        return {"series": found, "next": None}

    return answer(await read(request.app[SOURCE], page))


@routes.get("/api/v1/series/{id}")
async def _one_series(request: web.Request) -> web.Response:
    return await read(request.app[SOURCE], lambda engine: answer(_in_full(*series_asked_for(request, engine))))


def _in_full(view: FeedView, row: int) -> dict[str, Any]:
    shown = series.detail(view, row)
    times, *numbers = shown.forecast
    leads = zip(view.periods.texts(times), *(column.tolist() for column in numbers), strict=True)
    return {
        **series.brief(view, row),
        **_present(shown),
        "inventory": shown.inventory,
        "history": [{"time": step["time"], **step.pop("labels"), **step} for step in shown.history],
        "forecast": [dict(zip(("time", "value", "lower", "upper"), lead, strict=True)) for lead in leads],
    }


@routes.get("/api/v1/groups")
async def _group_list(request: web.Request) -> web.Response:
    start = whole(request, "cursor") or 0
    end = start + _limit(request)

    def page(engine: Engine) -> dict[str, Any]:
        every = groups.every(engine)
        shown = [groups.brief(*place) for place in every[start:end]]
        return {"groups": shown, "next": str(end) if end < len(every) else None}

    return answer(await read(request.app[SOURCE], page))


@routes.get("/api/v1/groups/{id}")
async def _one_group(request: web.Request) -> web.Response:
    return await read(request.app[SOURCE], lambda engine: answer(_group_in_full(*group_asked_for(request, engine))))


def _group_in_full(view: GroupView, row: int) -> dict[str, Any]:
    shown = groups.detail(view, row)
    history, names = shown.history, ("time", "t2", "limit", "score", "state", "shares")
    numbers = (history.t2.tolist(), history.limit.tolist(), history.score.tolist())
    periods = zip(view.periods.texts(history.times), *numbers, history.state, history.shares.tolist(), strict=True)
    return {
        **groups.brief(view, row),
        **_present(shown),
        "members": [member._asdict() for member in shown.members],
        "history": [dict(zip(names, period, strict=True)) for period in periods],
    }


def _present(shown: series.Detail | groups.GroupDetail) -> dict[str, Any]:
    return {
        "description": shown.description,
        "muted_until": shown.muted_until,
        "alarms": [trouble for trouble in shown.troubles if trouble.id],
        "signals": shown.signals,
    }


@routes.post("/api/v1/{what:series|groups}/{id}/{action}")
async def _act(request: web.Request) -> web.Response:
    source, body = request.app[SOURCE], await request.read()
    asked_for = series_asked_for if request.match_info["what"] == "series" else group_asked_for
    periods = await read(source, lambda engine: asked_for(request, engine)[0].periods)
    command = actions.command(request.match_info["action"], request.match_info["id"], body, periods)
    try:
        await source.submit(command)
    except OSError:
        raise Refusal(503, "Trigg cannot write its state, so nothing was changed. /readyz has the cause.") from None
    log.info("operator's action", action=command.action, series=command.series, client=request.remote)
    return answer({"action": command.action, "series": command.series})


@routes.get("/api/v1/events")
async def _events(request: web.Request) -> web.Response:
    limit, cursor = _limit(request), whole(request, "cursor")
    stored = await request.app[SOURCE].events(
        limit=limit + 1, cursor=cursor, feed=feed_asked_for(request), series=request.query.get("series") or None
    )
    page = stored[:limit]
    reached = str(page[-1][0] if page else cursor or 0)
    return answer(
        {"events": [event for _, event in page], "next": reached if len(stored) > limit else None, "cursor": reached}
    )


@routes.get("/api/v1/alarms")
async def _alarms(request: web.Request) -> web.Response:
    source, limit = request.app[SOURCE], _limit(request)
    alarms, total = await read(source, lambda engine: (open_alarms(engine, limit), sum(count_open(engine).values())))
    return answer({"alarms": [linked(source, alarm) for alarm in alarms], "total": total})


@routes.get("/api/v1/rejections")
async def _rejections(request: web.Request) -> web.Response:
    rejections = request.app[SOURCE].rejections()[: _limit(request)]
    return answer({"rejections": [msgspec.to_builtins(each) | {"time": each.arrival} for each in rejections]})
