"""/api/v1. docs/api.md describes each route."""

import asyncio
import re
from collections.abc import Mapping
from typing import Any

import msgspec
import structlog
from aiohttp import web

from trigg.daemon.engine.time.periods import Periods
from trigg.daemon.outputs import cohorts, groups, series
from trigg.daemon.outputs.alarms import worst_alarms, worst_first
from trigg.daemon.outputs.hints import series_hint
from trigg.daemon.outputs.http import actions
from trigg.daemon.outputs.http.access import Refusal
from trigg.daemon.outputs.http.requests import SOURCE, answer, asked_for, feed_asked_for, whole
from trigg.daemon.outputs.links import linked
from trigg.daemon.outputs.source import UnavailableError
from trigg.daemon.outputs.status import status
from trigg.numeric.arrays import Ints, Table

DEFAULT_LIMIT, MAX_LIMIT = 100, 10_000
_FEED_OF = {"series": series.feed_of, "groups": groups.feed_of, "cohorts": cohorts.feed_of}

routes = web.RouteTableDef()
log = structlog.get_logger()


def _limit(request: web.Request) -> int:
    return min(whole(request, "limit", least=1) or DEFAULT_LIMIT, MAX_LIMIT)


@routes.get("/api/v1/status")
async def _status(request: web.Request) -> web.Response:
    return answer(await status(request.app[SOURCE]))


@routes.get("/api/v1/series")
async def _series_list(request: web.Request) -> web.Response:
    """The cursor is the partition, the feed's position and the row to go on from."""
    source, limit = request.app[SOURCE], _limit(request)
    feed, words = feed_asked_for(request), request.query.get("q", "")
    if not (cursor := re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})-([0-9]{1,18})", request.query.get("cursor") or "0-0-0")):
        raise Refusal(400, '"cursor" must be the "next" of an earlier answer.')
    first, start = int(cursor[1]), (int(cursor[2]), int(cursor[3]))
    found: list[dict[str, Any]] = []
    for partition in range(first, source.partitions):
        query = series.page_of(feed, words, start if partition == first else (0, 0), limit + 1 - len(found))
        for (place, row), brief in (await source.ask(query, partition=partition))[0]:
            if len(found) == limit:
                return answer({"series": found, "next": f"{partition}-{place}-{row}"})
            found.append(brief)
    return answer({"series": found, "next": None})


@routes.get("/api/v1/series/{id}")
async def _one_series(request: web.Request) -> web.Response:
    _, shown = await asked_for(request, "series", series.in_detail)
    return await asyncio.to_thread(lambda: answer(_in_full(shown)))


def _in_full(shown: series.Detail) -> dict[str, Any]:
    return {
        "id": shown.id,
        "feed": shown.feed.name,
        **_present(shown),
        "item": shown.item,
        "inventory": shown.inventory,
        "hint": series_hint(shown.feed, shown.labels, shown.history.value),
        "history": [{"time": step["time"], **step.pop("labels"), **step} for step in shown.history],
        "forecast": _by_period(shown.history.periods, shown.forecast.times, shown.forecast._asdict()),
    }


@routes.get("/api/v1/groups")
async def _group_list(request: web.Request) -> web.Response:
    start = whole(request, "cursor") or 0
    end = start + _limit(request)
    every = [brief for briefs in await request.app[SOURCE].ask(groups.first_of(end + 1)) for brief in briefs]
    return answer({"groups": every[start:end], "next": str(end) if end < len(every) else None})


@routes.get("/api/v1/groups/{id}")
async def _one_group(request: web.Request) -> web.Response:
    _, shown = await asked_for(request, "groups", groups.in_detail)
    return await asyncio.to_thread(lambda: answer(_group_in_full(shown)))


def _group_in_full(shown: groups.GroupDetail) -> dict[str, Any]:
    history, names = shown.history, ("time", "t2", "limit", "score", "state", "shares")
    numbers = (history.t2.tolist(), history.limit.tolist(), history.score.tolist())
    periods = zip(shown.periods.texts(history.times), *numbers, history.state, history.shares.tolist(), strict=True)
    return {
        "id": shown.id,
        "name": shown.name,
        "feed": shown.feed,
        **_present(shown),
        "members": [member._asdict() for member in shown.members],
        "history": [dict(zip(names, period, strict=True)) for period in periods],
    }


@routes.get("/api/v1/cohorts")
async def _cohort_list(request: web.Request) -> web.Response:
    """The cursor is the feed's position and the row to go on from."""
    limit = _limit(request)
    if not (cursor := re.fullmatch(r"([0-9]{1,9})-([0-9]{1,18})", request.query.get("cursor") or "0-0")):
        raise Refusal(400, '"cursor" must be the "next" of an earlier answer.')
    query = cohorts.page_of(feed_asked_for(request), (int(cursor[1]), int(cursor[2])), limit + 1)
    (found,) = await request.app[SOURCE].ask(query, partition=cohorts.PARTITION)
    following = "{}-{}".format(*found[limit][0]) if len(found) > limit else None
    return answer({"cohorts": [brief for _, brief in found[:limit]], "next": following})


@routes.get("/api/v1/cohorts/{id}")
async def _one_cohort(request: web.Request) -> web.Response:
    limit = _limit(request)
    _, own = await asked_for(request, "cohorts", cohorts.own_part)
    shown = await cohorts.gathered(request.app[SOURCE], own, limit, limit)
    return await asyncio.to_thread(lambda: answer(_cohort_in_full(shown)))


def _cohort_in_full(shown: cohorts.CohortDetail) -> dict[str, Any]:
    own = shown.own
    return {
        **own.brief,
        "total": "sum" if own.summed else "mean",
        "muted_until": own.muted_until,
        "alarms": [diagnosis for diagnosis in own.diagnoses if diagnosis.id],
        "history": _by_period(own.periods, shown.history.times, shown.history._asdict() | {"score": shown.scores}),
        "forecast": _by_period(own.periods, shown.forecast.times, shown.forecast._asdict()),
        "top": shown.top,
        "part_of": shown.family.wider,
        "parts": [brief for kind in shown.family.narrower for brief in kind.first],
    }


def _by_period(periods: Periods, times: Ints, columns: Mapping[str, Table]) -> list[dict[str, Any]]:
    cells = {"time": periods.texts(times)} | {name: each.tolist() for name, each in columns.items() if name != "times"}
    return [dict(zip(cells, period, strict=True)) for period in zip(*cells.values(), strict=True)]


def _present(shown: series.Detail | groups.GroupDetail) -> dict[str, Any]:
    return {
        "labels": shown.labels,
        "state": shown.state,
        "model": shown.model,
        "description": shown.description,
        "muted_until": shown.muted_until,
        "alarms": [diagnosis for diagnosis in shown.diagnoses if diagnosis.id],
        "signals": shown.signals,
    }


@routes.post("/api/v1/{what:series|groups|cohorts}/{id}/{action}")
async def _act(request: web.Request) -> web.Response:
    source, body = request.app[SOURCE], await request.read()
    what = request.match_info["what"]
    partition, name = await asked_for(request, what, _FEED_OF[what])
    if (what, request.match_info["action"]) == ("cohorts", "refit"):
        raise Refusal(400, "A cohort has no model to refit: its forecast is its members'. Refit those, or accept.")
    feed = next(feed for feed in source.config.feeds if feed.name == name)
    periods = Periods.of(feed)
    command = actions.command(request.match_info["action"], request.match_info["id"], body, periods)
    try:
        await source.submit(command, partition)
    except UnavailableError:
        raise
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
    answers = await source.ask(worst_alarms(limit))
    alarms, total = worst_first(ranked for ranked, _ in answers)[:limit], sum(count for _, count in answers)
    return answer({"alarms": [linked(source, alarm) for alarm in alarms], "total": total})


@routes.get("/api/v1/rejections")
async def _rejections(request: web.Request) -> web.Response:
    rejections = request.app[SOURCE].rejections()[: _limit(request)]
    return answer({"rejections": [msgspec.to_builtins(each) | {"time": each.arrival} for each in rejections]})
